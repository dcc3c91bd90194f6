"""The weights of a tube's LQR and of its observer, and the search for the best ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from plantguard.design.lqr import lqr
from plantguard.design.model import ScaledModel
from plantguard.design.tube.drift import following
from plantguard.design.tube.sources import fed_back_noise
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.problem.sources import Sources

_DECADES = 6.0
_STRIDES = (1.0, 0.3)
_SHIFTS = (-4, -3, -2, -1, 0, 1, 2, 4)
_TRUSTS = (0.0, -1.5, -3.0, -4.5, -6.0)
_LONGEST_LAG, _HASTE = 1000, 4.0  # The first is in steps.


class Gains(NamedTuple):
    """As `pg_tube_settings` and `pg_hints` have them. `feedback` is the scaled K at rest.

    Attributes:
        choice: The logarithms of the weights on the states and the input axes and, with an
            observer, of its trust in the sensors.
        lag: The steps in which the slowest error falls by a factor of e.
    """

    choice: Array
    weights: Array
    cost: Array
    feedback: Array
    observer: Array | None
    lag: float

    @property
    def has_feedback(self) -> bool:
        return len(self.choice) > 0


def input_axes(model: ScaledModel) -> Array:
    """Orthonormal rows along which the scaled inputs act apart, as thrust and torques do."""
    return np.asarray(linalg.qr(model.b.T, pivoting=True)[0].T)


def gains_for(model: ScaledModel, sources: Sources, choice: Array) -> Gains | None:
    """None if they do not make every error die out."""
    moves = ~model.is_constant
    a, b = model.a * np.outer(moves, moves), model.b * moves[:, None]
    on_states, on_axes, trust = np.split(10**choice, [model.n, model.n + model.m])
    axes = input_axes(model)
    q, r = np.diag(on_states), axes.T * on_axes @ axes
    observer = None
    try:
        cost, feedback = lqr(a, b, q, r)
        loops = [a + b @ feedback]
        if len(trust):
            _, is_drifting, is_followed = following(model, sources)
            seen = model.a * np.outer(moves | is_followed, moves | is_drifting)
            read = sources._replace(noise=fed_back_noise(model, sources))
            scaled = _brisk_observer(seen, read, model.scale, trust[0], is_followed)
            observer = scaled * model.scale[:, None] / model.scale
            loops.append(seen - seen @ scaled)
        slowest = np.abs(np.linalg.eigvals(loops)).max()
    except (np.linalg.LinAlgError, ValueError):
        return None
    if not slowest < 1 - 1e-9:
        return None
    return Gains(choice, np.append(on_states, r), cost, feedback, observer, 1 / (1 - slowest))


def no_gains(model: ScaledModel) -> Gains | None:
    """For a tube with no feedback. None unless the plant settles by itself."""
    moves = ~model.is_constant
    a = model.a * np.outer(moves, moves)
    if not (slowest := np.abs(np.linalg.eigvals(a)).max()) < 1 - 1e-6:
        return None
    weights, cost = (
        np.append(np.ones(model.n), np.eye(model.m)),
        linalg.solve_discrete_lyapunov(a.T, np.eye(model.n)),
    )
    return Gains(np.zeros(0), weights, cost, np.zeros((model.m, model.n)), None, 1 / (1 - slowest))


def hidden_states(model: ScaledModel, sources: Sources) -> Mask:
    """Those that an observer has to estimate."""
    return np.isinf(sources.noise) & (~model.is_constant | following(model, sources).is_followed)


def _brisk_observer(a: Array, sources: Sources, scale: Array, trust: float, follows: Mask) -> Array:
    """The best estimate of a slow load takes longer to settle than a proof can follow. So that
    load is taken to be faster than it is, for as long as that helps."""

    def lag(gain: Array) -> float:
        return float(1 / max(1 - np.abs(np.linalg.eigvals(a - a @ gain)).max(), 1e-12))

    gain = _kalman_gain(a, sources, scale, trust)
    while follows.any() and lag(gain) > _LONGEST_LAG:
        pushes = sources.disturbance / scale
        faster = np.where(follows, _HASTE * np.maximum(pushes, 1e-3 * pushes.max()), pushes)
        sources = sources._replace(disturbance=faster * scale)
        if not lag(brisker := _kalman_gain(a, sources, scale, trust)) < lag(gain) / 2:
            break
        gain = brisker
    return gain


def _kalman_gain(a: Array, sources: Sources, scale: Array, trust: float) -> Array:
    seen = np.eye(len(a))[np.isfinite(sources.noise)]
    pushes, noise = (
        sources.disturbance / scale,
        seen @ np.nan_to_num(sources.noise / scale),
    )
    least = 1e-3 * max(pushes.max(), noise.max(initial=0))
    q, r = (np.diag((np.maximum(bound, least) / least) ** 2) for bound in (pushes, noise))
    covariance = linalg.solve_discrete_are(a.T, seen.T, trust * q, r)
    return np.asarray(np.linalg.solve(seen @ covariance @ seen.T + r, seen @ covariance).T @ seen)


def plain_gains(model: ScaledModel, sources: Sources, *, has_dropouts: bool) -> list[Gains]:
    """From bold to gentle, with equal weights on all states. It is empty if nothing stabilises.

    While measurements are lost, an observer is fed its own prediction. Only a slow one bears that.
    """
    trusts: list[list[float]] = [[]]
    if hidden_states(model, sources).any():
        trusts = [[trust] for trust in (_TRUSTS if has_dropouts else _TRUSTS[:1])]
    choices = ([0.0] * model.n + [shift] * model.m + trust for shift in _SHIFTS for trust in trusts)
    return [gains for choice in choices if (gains := gains_for(model, sources, np.array(choice)))]


def tune(
    model: ScaledModel, sources: Sources, cost: Callable[[Gains], float], start: Gains, trials: int
) -> Gains:
    """The gains of the least cost that a local search finds."""
    size = len(start.choice)
    inputs = np.isin(np.arange(size), range(model.n, model.n + model.m))

    def cost_of(choice: Array) -> float:
        gains = gains_for(model, sources, choice)
        return np.inf if gains is None else cost(gains)

    # Inputs tend to act alike, and so do states with the same errors. They also move together.
    traits = np.column_stack([sources.disturbance, sources.noise, model.scale])
    alike = np.unique((traits[:, None] == traits).all(axis=2), axis=0)
    groups = np.vstack([inputs, np.pad(alike, ((0, 0), (0, size - model.n)))])
    alone = np.eye(size)[np.append(~model.is_constant, np.ones(size - model.n, dtype=bool))]
    axes = np.vstack([groups[groups.sum(axis=1) > 1], alone])
    return gains_for(model, sources, _compass_search(cost_of, start.choice, axes, trials)) or start


def _compass_search(cost: Callable[[Array], float], best: Array, axes: Array, trials: int) -> Array:
    """Walks along each axis while it pays, in ever shorter strides. The cost has cliffs."""
    lowest = cost(best)

    def walk(step: Array) -> bool:
        nonlocal best, lowest, trials
        start = lowest
        while (trials := trials - 1) > 0:
            trial = np.clip(best + step, -_DECADES, _DECADES)
            if not (value := cost(trial)) < 0.999 * lowest:
                break
            best, lowest = trial, value
        return lowest < start

    for stride in _STRIDES:
        before = np.inf
        while lowest < 0.99 * before:
            before, origin = lowest, best
            for axis in axes:
                if not walk(stride * axis):
                    walk(-stride * axis)
            walk((best - origin) / 2)  # This follows a valley.
    return best
