"""A box that a policy keeps by switching between levels, as a float switch keeps a tank.

What the policy sees is within `noise` of the true state, and is cut into cells. For each cell, and
each choice of levels that the policy may make there, interval arithmetic shows that the limits hold
and that the next state is in the box by more than that noise. So all that the policy sees after
that is in the box too. Unlike a feedback that is rounded, this needs no input to spare.
"""

import itertools

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.whole import WholePlant
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, function
from plantguard.trusted.symbolic.intervals import Interval, enclose
from plantguard.trusted.terminal.ending import Ending
from plantguard.trusted.terminal.standstill import box_step, in_box

MOST_STATES, _MOST_CHOICES, _CELLS = 3, 16, 4096
_ROUNDING = 1e-12


def can_switch(model: WholePlant, errors: ErrorBounds) -> bool:
    """The policy must act at once, on a whole measurement."""
    plant = model.plant
    is_direct = not (errors.delay or errors.dropouts or len(model.rated) or plant.angles.indices)
    is_bounded = np.isfinite([*plant.state_bounds, errors.noise]).all()
    choices = np.prod([len(each) for each in plant.levels])
    is_small = plant.n <= MOST_STATES and 0 < choices <= _MOST_CHOICES
    return bool(is_direct and is_bounded and is_small and not model.is_opaque)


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

    def ending(self, box: Array) -> Ending | None:
        """None if there is no proof. `box` has the lower and the upper corner."""
        model, n = self._model, self._model.plant.n
        if not (can_switch(model, self._errors) and np.all(box[0] < box[1])):
            return None
        noise = self._errors.noise + _ROUNDING * (self._errors.noise + np.abs(box).max(axis=0))
        inwards = np.outer([1, -1], noise + _ROUNDING * (noise + np.abs(box).max(axis=0)))
        edges = np.linspace(
            box[0] - inwards[0], box[1] - inwards[1], int(_CELLS ** (1 / n) + 0.5) + 1
        )
        places = np.array(list(np.ndindex(*[len(edges) - 1] * n)))
        seen = np.stack([edges[places + side, np.arange(n)] for side in (0, 1)], axis=1)
        lowest, highest = self._chosen(seen.reshape(len(seen), -1))
        true, inner = np.clip(seen - inwards, *box).reshape(len(seen), -1), box + inwards
        for choice in self._choices:
            following, least = self._step(true, choice)
            stays = (following[:, :n] >= inner[0]) & (following[:, n:] <= inner[1])
            is_other = np.any((choice < lowest) | (choice > highest), axis=1)
            if not np.all(is_other | (stays.all(axis=1) & np.all(least >= 0, axis=1))):
                return None
        return in_box(model, self._errors, box, self._policy, noise)


def choices_of(model: WholePlant) -> Array:
    return np.array(list(itertools.product(*model.plant.levels)))
