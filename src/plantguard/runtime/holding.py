"""The range in which a filter lets each limited state or output be held. It is found by trial.

A copy of the filter is shown a plant that rests ever nearer to a limit, with true readings, and is
given the command that holds it there.
"""

import copy
from collections.abc import Iterator

import casadi as ca
import numpy as np

from plantguard.decision import Status
from plantguard.errors import StateError
from plantguard.runtime.step import Runtime
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import function, jacobian_of, value_at

_HALVINGS, _DOUBLINGS, _NEWTON_STEPS = 10, 6, 12
_CALLS, _CALLS_TO_ESTIMATE = 2, 6
_MOST_LINES, _WORK = 8, 20_000  # The second is lines times the instructions of a step.
_NARROW = 0.01  # Of a range. A speed, which is zero wherever the plant rests, gets no line.


@np.errstate(all="ignore")
def describe_held_ranges(runtime: Runtime) -> list[str]:
    plant = runtime.design.about.robot
    if not plant.rests:
        return []
    most = np.clip(_WORK // (plant.parametric.n_instructions() + 1), 1, _MOST_LINES)
    return [line for _, line in zip(range(most), _Trials(runtime).lines(), strict=False)]


class _Trials:
    """The signals are the outputs, if there are any, and then the states."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime, about = copy.deepcopy(runtime), runtime.design.about
        self._runtime.core.adjust("", deadline=0.0)
        self._runtime.core.signals.budget = 0
        self._runtime.core.is_stale[:] = 0
        self._plant = plant = about.robot
        self._values = runtime.core.parameters.copy()
        point = ca.SX.sym("z", plant.n + plant.m)
        x, u = point[: plant.n], point[plant.n :]
        outputs = plant.outputs.values(x, u, self._values) if plant.outputs else ca.SX(0, 1)
        self._both = function(
            [point], [ca.vertcat(plant.parametric(x, u, self._values) - x, outputs, x)]
        )
        self._jacobian = jacobian_of(self._both)
        self._sizes = np.append(
            about.state_scale, plant.region.sizes(np.concatenate(plant.equilibrium))[plant.n :]
        )
        errors = runtime.design.problem.plant.errors
        self._calls = _CALLS_TO_ESTIMATE if np.isinf(errors.noise).any() else _CALLS
        # A state with no sensor is known about as well as those that have one.
        shares = np.nan_to_num(errors.noise / runtime.design.hints.state_scale, posinf=0)
        self._error = about.state_scale * shares.max() / 2

    def lines(self) -> Iterator[str]:
        plant, home = self._plant, np.concatenate(self._plant.equilibrium)
        names = [*(plant.outputs.names if plant.outputs else ()), *plant.state_names]
        bounds = np.hstack(
            [plant.outputs.bounds if plant.outputs else np.zeros((2, 0)), plant.state_bounds]
        )
        for i, (name, limits) in enumerate(zip(names, bounds.T, strict=True)):
            if name in names[:i] or np.isinf(limits).all():
                continue
            here = value_at(self._both, home)[plant.n + i]
            if (start := self._resting(home, i, here)) is None:
                continue
            span = np.abs(limits - here)[np.isfinite(limits)].sum()
            low, high = (self._farthest(start, i, here, limit, span) for limit in limits)
            if high - low > _NARROW * span and self._passes(start):
                yield _sentence(name, (low, high), limits, span)

    def _farthest(self, point: Array, signal: int, good: float, bad: float, span: float) -> float:
        halvings = _HALVINGS
        if np.isinf(bad):
            if self._resting(point, signal, good + 1e-3 * (abs(good) + 1)) is None:
                return good
            # A constraint may stand where there is no bound.
            far = good + np.sign(bad) * 2**_DOUBLINGS * span
            found = self._resting(point, signal, far) if self._plant.labels else None
            if found is None or self._passes(found):
                return bad
            bad, halvings = far, _HALVINGS + _DOUBLINGS
        for _ in range(halvings):
            middle = (good + bad) / 2
            found = self._resting(point, signal, middle)
            if found is not None and self._passes(found):
                good, point = middle, found
            else:
                bad = middle
        return good

    def _resting(self, point: Array, signal: int, value: float) -> Array | None:
        """An equilibrium near `point` with the signal at this value, by Newton's method."""
        n, region = self._plant.n, self._plant.region
        rows, wanted = [*range(n), n + signal], np.append(np.zeros(n), value)
        for _ in range(_NEWTON_STEPS):
            jacobian = self._jacobian(point, self._sizes)[rows] * self._sizes
            units = np.linalg.norm(jacobian, axis=1) + 1e-9 * np.append(self._sizes[:n], 1)
            residual = (value_at(self._both, point)[rows] - wanted) / units
            if not np.abs(residual).max() > 1e-11:
                return point if np.isfinite(residual).all() else None
            is_free = (point > region.lower) & (point < region.upper)
            change = np.linalg.lstsq(jacobian * is_free / units[:, None], residual)[0]
            point = np.clip(point - self._sizes * change, region.lower, region.upper)
        return None

    def _passes(self, point: Array) -> bool:
        """Levels can hold a plant only on average, so then a certified step is enough."""
        plant, (x, u) = self._plant, np.split(point, [self._plant.n])
        self._runtime.reset(x, self._error, u)
        try:
            for _ in range(self._calls):
                decision = self._runtime.filter(plant.reading(x, u, self._values), u, None, u)
        except StateError:
            return False
        return decision.certified if plant.half_gaps.any() else decision.status == Status.PASSED


def _sentence(name: str, held: tuple[float, float], limits: Array, span: float) -> str:
    """Each end is rounded inwards, to about a thousandth of the range."""
    digits = max(int(np.ceil(2.5 - np.log10(span))), 0)
    low, high = (
        f"{inwards(end * 10**digits) / 10**digits + 0.0:.{digits}f}"
        for inwards, end in zip((np.ceil, np.floor), held, strict=True)
    )
    if np.isfinite(limits).all():
        lower, upper = limits
        return f"{name} can be held from {low} to {high}. Its limits are {lower:g} and {upper:g}."
    if np.isfinite(held).all():
        return f"{name} can be held from {low} to {high}."
    end, way, limit = (
        (low, "above", limits[0]) if np.isfinite(limits[0]) else (high, "below", limits[1])
    )
    return f"{name} can be held at {end} or {way}. Its limit is {limit:g}."
