"""A box that a policy keeps by switching between levels, as a float switch keeps a tank.

The box is cut into cells. When an input acts, the true state is in one of them, and what the policy
saw when it chose that input is within some `blur` of that cell. For each choice of levels that the
policy may make there, interval arithmetic shows that the limits hold and that the next state is in
the box. Unlike a feedback that is rounded, this needs no input to spare.

The blur is the estimate's error, and the way that both the plant and its prediction can go during
the longest delay. So the delay may vary as it likes.
"""

import itertools

import casadi as ca
import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from plantguard.trusted.arrays import Array, Indices
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.whole import WholePlant
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, function
from plantguard.trusted.symbolic.intervals import Interval, enclose
from plantguard.trusted.symbolic.operations import affine_rows
from plantguard.trusted.symbolic.sizes import change_of, largest, steepest, times
from plantguard.trusted.terminal.ending import Ending
from plantguard.trusted.terminal.standstill import box_step, in_box

MOST_STATES, _MOST_CHOICES, _CELLS = 3, 16, 4096
_ROUNDING = 1e-9
_REACHES = (0.1, 0.3, 1.0)  # Of a state's range: how far beyond its bounds a prediction may lie.


def can_switch(model: WholePlant, errors: ErrorBounds) -> bool:
    """The policy needs a sensor for each state, and must be free to take any level."""
    plant = model.plant
    is_free = not (len(model.rated) or plant.angles.indices)
    is_bounded = np.isfinite([*plant.state_bounds, errors.noise]).all()
    choices = np.prod([len(each) for each in plant.levels])
    is_small = plant.n <= MOST_STATES and 0 < choices <= _MOST_CHOICES
    return bool(is_free and is_bounded and is_small and not model.is_opaque)


def is_estimate_bounded(model: WholePlant) -> bool:
    """Whether it is proved how fast the estimator's box grows while measurements are lost."""
    x, u = model.symbols()
    return bool(affine_rows(model.step(x, u), ca.vertcat(x, u)).all())


class SwitchingProof:
    """The policy takes the choice of levels whose `costs` entry is the least at what it sees."""

    def __init__(self, model: WholePlant, errors: ErrorBounds, costs: Function) -> None:
        self._model, self._errors, self._step = model, errors, RowEvaluator(box_step(model, errors))
        self._choices, n = choices_of(model), model.plant.n
        x, cell = model.symbols()[0], ca.SX.sym("cell", 2 * n)
        values, least, u = costs(x[:n]), np.inf, ca.DM(self._choices[0])
        for value, choice in zip(ca.vertsplit(values), self._choices, strict=True):
            u, least = ca.if_else(value < least, choice, u), ca.fmin(value, least)
        self._policy = function([x], [u])
        own = function([x[:n]], [u])
        self._chosen = RowEvaluator(
            function([cell], [*enclose(own, Interval(*ca.vertsplit_n(cell, 2)))])
        )
        self._noise, self._blur = _blurs(model, errors)

    def ending(self, box: Array) -> Ending | None:
        """None if there is no proof. `box` has the lower and the upper corner."""
        model, n = self._model, self._model.plant.n
        is_sound = np.all(box[0] < box[1]) and np.isfinite(self._blur).all()
        if not (can_switch(model, self._errors) and is_sound):
            return None
        counts = np.full(n, int(_CELLS ** (1 / n) + 0.5))
        size = (box[1] - box[0]) / counts
        cells = np.clip(
            _cells(box[0], size, counts, _ROUNDING * np.abs(box).max(axis=0)), *np.tile(box, 2)
        )
        lowest, highest = self._choices_near(box[0], size, counts)
        for choice in self._choices:
            following, least = self._step(cells, choice)
            stays = (following[:, :n] >= box[0]) & (following[:, n:] <= box[1])
            is_other = np.any((choice < lowest) | (choice > highest), axis=1)
            if not np.all(is_other | (stays.all(axis=1) & np.all(least >= 0, axis=1))):
                return None
        ending = in_box(model, self._errors, box, self._policy, self._noise)
        return ending._replace(
            record=ending.record.changed(switches=True), covers_losses=is_estimate_bounded(model)
        )

    def _choices_near(self, corner: Array, size: Array, counts: Indices) -> tuple[Array, Array]:
        """By cell, the lowest and the highest input for anything within the blur of it.

        Intervals are too loose for a wide cell, so the blur is covered by neighbouring ones.
        """
        more = np.minimum(self._blur // size, counts).astype(int)
        seen = _cells(corner - more * size, size, counts + 2 * more, self._blur - more * size)
        ends = [end.reshape(*counts + 2 * more, -1) for end in self._chosen(seen)]
        inner, window = tuple(map(slice, more, more + counts)), (*2 * more + 1, 1)
        low, high = minimum_filter(ends[0], window)[inner], maximum_filter(ends[1], window)[inner]
        return low.reshape(counts.prod(), -1), high.reshape(counts.prod(), -1)


def _cells(corner: Array, size: Array, counts: Indices, margin: Array) -> Array:
    """A grid, with a row for each cell: its lower corner, and then its upper one."""
    lower = corner + size * np.array(list(np.ndindex(*counts)))
    return np.hstack([lower - margin, lower + size + margin])


def choices_of(model: WholePlant) -> Array:
    return np.array(list(itertools.product(*model.plant.levels)))


def _blurs(model: WholePlant, errors: ErrorBounds) -> tuple[Array, Array]:
    """The most that the estimate may be off, which the kernel checks, and the blur for that."""
    plant, bounds = model.plant, np.array(model.plant.state_bounds)
    rounding = _ROUNDING * (errors.noise + np.abs(bounds).max(axis=0))
    if not (errors.delay or errors.dropouts):
        return errors.noise + rounding, errors.noise + 4 * rounding
    push = errors.disturbance + plant.integration_error + rounding
    misread = np.outer([-1, 1], np.nan_to_num(errors.parameters, posinf=0))
    others = [np.array([model.lower, model.upper]), model.box[:, model.moving :] + misread]
    for share in _REACHES:
        reach = share * np.ptp(bounds, axis=0)
        boxes = [bounds + np.outer([-1, 1], reach), *others]
        noise = errors.noise + rounding
        by_state, *slopes = (steepest(plant.parametric, boxes, i) for i in range(3))
        spread = sum(times(a, np.ptp(b, axis=0) / 2) for a, b in zip(slopes, others, strict=True))
        for _ in range(errors.dropouts):
            noise = np.fmax(noise, times(by_state, noise) + spread + push)
        way = errors.delay * (largest(change_of(plant.parametric), boxes) + push)
        if np.all(noise + way <= reach):
            return noise, noise + 2 * way + 3 * rounding
    return errors.noise, np.full(plant.n, np.inf)
