"""What it adds to a plant's errors that a gateway reads and writes it through registers.

A scan starts at each multiple of the period. Within a `share` of the period it reads the sensors,
and then writes the inputs. Up to `missed` scans in a row do neither, or write late.

The model says nothing of the time between samples, so the plant is taken to move steadily within a
period: in a share of it, the state goes that share of a step, and an input has that share of its
effect. Then:

- A reading is off by its register's rounding, and by that share of the most that it can change.
- A missed scan is a lost measurement. It leaves a load's measurement that much older.
- An input is off by its register's rounding. That is a disturbance, by the step's steepest slope.
- The input that acts in a period is a mean of the last `missed + 2` decisions. That is a delay that
  varies. With a rate limit, or with no scan to miss, it is a small error of the input instead: at
  most `missed + share` times the largest change in a step.
"""

from dataclasses import replace
from typing import Generic, NamedTuple

import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.model.plant import AnyModel, ErrorBounds, Model
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, function
from plantguard.trusted.symbolic.operations import is_elementary
from plantguard.trusted.symbolic.sizes import change_of, largest, steepest, times

_SAMPLES, _MARGIN, _NUDGE = 1000, 1.2, 1e-3


class Scanning(NamedTuple):
    """The arrays are the most that rounding does to each reading, parameter and input."""

    share: float
    missed: int
    readings: Array
    parameters: Array
    inputs: Array


class Scanned(NamedTuple, Generic[AnyModel]):
    """`plant` has the limits that see an input narrowed by what that may be off."""

    plant: AnyModel
    errors: ErrorBounds
    is_proved: bool


def is_late_by_delay(plant: Model, missed: int) -> bool:
    return bool(missed and np.isinf(plant.max_change).all())


def scanned(plant: AnyModel, errors: ErrorBounds, scan: Scanning) -> Scanned[AnyModel]:
    sizes, (x, u, p) = _Sizes(plant, errors), plant.parametric.sx_in()
    by_delay = is_late_by_delay(plant, scan.missed)
    span = np.ptp(plant.input_bounds, axis=0)
    change = np.minimum(plant.max_change + 2 * scan.inputs, span) * (not by_delay)
    at_samples = scan.inputs + np.minimum(scan.missed * change, span)
    on_average = scan.inputs + np.minimum((scan.missed + scan.share) * change, span)
    push = errors.disturbance + sizes.effect(plant.parametric, 1, on_average)
    drift = np.abs(errors.drift).max(axis=0)

    read = plant.outputs.values if plant.outputs else function([x, u, p], [x])
    moved = function([x, u, p], [read(plant.parametric(x, u, p), u, p) - read(x, u, p)])
    motion = sizes.largest(moved if plant.outputs else change_of(plant.parametric))
    motion += sizes.effect(read, 0, push + plant.integration_error) + sizes.effect(read, 2, drift)
    direct = sizes.effect(read, 1, at_samples)
    if plant.outputs:
        lower, upper = plant.outputs.bounds
        plant = replace(
            plant, outputs=plant.outputs._replace(bounds=(lower + direct, upper - direct))
        )
    if plant.input_labels:
        kept = plant.input_constraints(x, u, p) - sizes.effect(
            plant.input_constraints, 1, at_samples
        )
        plant = replace(plant, input_constraints=function([x, u, p], [kept]))
    age, steps = (scan.parameters > 0) * (scan.missed + scan.share), by_delay * (scan.missed + 1)
    widened = errors._replace(
        disturbance=push,
        noise=errors.noise + scan.readings + scan.share * motion + direct,
        parameters=errors.parameters + scan.parameters + age * drift,
        dropouts=errors.dropouts + scan.missed,
        delay=errors.delay + steps,
        jitter=errors.jitter + steps,
    )
    return Scanned(plant, widened, sizes.is_proved)


class _Sizes:
    """Bounds within the limits. They are sampled where intervals find none, and for a model that
    is only sampled anyway."""

    def __init__(self, plant: Model, errors: ErrorBounds) -> None:
        self._plant, declared = plant, plant.parameters
        self._boxes = [
            np.clip(plant.start_bounds, *plant.state_bounds),
            np.array(plant.input_bounds),
            np.array([declared.lower - errors.beyond, declared.upper + errors.beyond]),
        ]
        if plant.start_spread is not None:
            self._boxes[0] += np.outer([-1, 1], plant.start_spread @ errors.disturbance)
        self.is_proved = is_elementary(plant.parametric) and not plant.integration_error.any()

    def largest(self, given: Function) -> Array:
        if self.is_proved and np.isfinite(found := largest(given, self._boxes)).all():
            return found
        return _most(RowEvaluator(given)(*self._samples())[0])

    def effect(self, given: Function, argument: int, errors: Array) -> Array:
        """The most that these errors of one argument change each result."""
        if not errors.any():
            return np.zeros(given.numel_out(0))
        wider = list(self._boxes)
        wider[argument] = wider[argument] + np.outer([-1, 1], errors * (argument != 1))
        found = times(steepest(given, wider, argument), errors) if self.is_proved else None
        if found is not None and np.isfinite(found).all():
            return found
        rows, at, total = self._samples(), RowEvaluator(given), np.zeros(given.numel_out(0))
        here, own = at(*rows)[0].copy(), rows[argument]
        for i in np.flatnonzero(errors):
            inwards = np.sign(own[:, i].mean() - own[:, i])[:, None] * (np.arange(len(errors)) == i)
            nudge = min(errors[i], _NUDGE * np.ptp(own[:, i]))
            rows[argument] = own + nudge * inwards
            total += _most(at(*rows)[0] - here) * errors[i] / max(nudge, 1e-300)
        return total

    def _samples(self) -> list[Array]:
        """Half of them are corners. A side with no bound lies at that state's natural size."""
        self.is_proved, plant, rng = False, self._plant, np.random.default_rng(0)
        rest = np.concatenate(plant.equilibrium)
        near = np.hsplit(rest + np.outer([-1, 1], plant.region.sizes(rest)), [plant.n])
        rows = []
        for box, instead in zip(self._boxes, [*near, self._boxes[2]], strict=True):
            low, high = np.where(np.isfinite(box), box, instead)
            shares = rng.random((_SAMPLES, len(low)))
            shares[::2] = shares[::2].round()
            rows.append(low + shares * (high - low))
        return rows


def _most(values: Array) -> Array:
    return np.asarray(_MARGIN * np.fmax.reduce(np.abs(values), axis=0))
