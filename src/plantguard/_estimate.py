"""Boxes that surely hold the true state, from every measurement and input so far.

A box is its lower corner and then its upper. Each step moves it through the model, widens it by the
disturbance, and cuts it to what the new measurement allows. If nothing is left, a promised bound
was exceeded. Part of the trusted core.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard._arrays import Array, Mask
from plantguard._intervals import Interval, enclose, exactly
from plantguard._kernel import Function, Kernel, function, value_at
from plantguard._states import TURN
from plantguard.plant import Plant

_ROUNDING = 1e-15  # Of a state's size. Added to each state that moves.
_FORGIVEN = 1e-9  # Of a state's size, or absolute below 1. A smaller miss is no surprise.


class ErrorBounds(NamedTuple):
    """An `Uncertainty` with one value for each state."""

    disturbance: Array
    noise: Array
    slip: Array
    delay: int
    dropouts: int = 0


class Belief(NamedTuple):
    """The box at the present, and the inputs that are on their way, the oldest first."""

    box: Array
    queue: Array


def box_step(
    plant: Plant, errors: ErrorBounds, travel: Function | None = None, exact: Mask | None = None
) -> Function:
    """From a box and an input to the next box. `travel(box, u)` bounds the distance that slips.

    The `exact` states are measured anew at each step, so they are not widened for rounding.
    """
    box, u = ca.SX.sym("box", 2 * plant._n), ca.SX.sym("u", plant._m)
    now = Interval(*ca.vertsplit_n(box, 2))
    following = enclose(plant._step, now, exactly(u))
    moved = ca.logic_or(following.low != now.low, following.high != now.high)
    if exact is not None:
        moved *= ~exact
    growth = errors.disturbance + ca.if_else(moved, _ROUNDING * following.size(), 0)
    if travel is not None:
        growth += errors.slip * travel(box, u)
    return function([box, u], [ca.vertcat(following.low - growth, following.high + growth)])


class Estimator:
    """For one plant, or for a fleet with one row per robot, as the shape of `rest` says."""

    def __init__(
        self, plant: Plant, errors: ErrorBounds, step: Function, rest: Array, turning: list[int]
    ) -> None:
        """A measurement may differ by whole turns in the states that are `turning`."""
        self._names, self._noise = plant._state_names, errors.noise
        self._resting = np.broadcast_to(rest, (errors.delay, *rest.shape))
        rows, n = rest.shape[:-1], plant._n
        box, state = (*rows, 2 * n), (*rows, n)
        self._step = Kernel(step.map(math.prod(rows)), [box, rest.shape, box])
        cut = _cut(errors.noise, turning).map(math.prod(rows))
        self._cut = Kernel(cut, [box, state, box, state])

    def first(self, measured: Array) -> Belief:
        box = np.concatenate([measured - self._noise, measured + self._noise], axis=-1)
        return Belief(box, self._resting)

    def next(self, belief: Belief, decided: Array, measured: Array | None) -> tuple[Belief, str]:
        """One step after the input `decided` was sent, and what was outside its bounds."""
        inputs = np.concatenate([belief.queue, decided[None]])
        (box,) = self._step(belief.box, inputs[0])
        if measured is None:
            return Belief(box.copy(), inputs[1:]), ""
        box, missed = self._cut(box, measured)
        surprise = ""
        if np.count_nonzero(missed):
            *robot, state = np.argwhere(missed)[0]
            surprise = self._names[state] + "".join(f" of robot {index}" for index in robot)
        return Belief(box.copy(), inputs[1:]), surprise

    def ahead(self, belief: Belief) -> Array:
        """The boxes from the present to when the next input acts."""
        boxes = np.empty((len(belief.queue) + 1, *belief.box.shape))
        boxes[0] = belief.box
        for k, u in enumerate(belief.queue):
            (boxes[k + 1],) = self._step(boxes[k], u)
        return boxes


def _cut(noise: Array, turning: list[int]) -> Function:
    """From a box and a measurement to the part that both allow, and the states that missed."""
    box, measured = ca.SX.sym("box", 2 * len(noise)), ca.SX.sym("y", len(noise))
    low, high = map(ca.SX, ca.vertsplit_n(box, 2))
    for i in turning:
        shift = TURN * ca.floor((measured[i] - (low[i] + high[i]) / 2) / TURN + 0.5)
        narrow = high[i] - low[i] + 2 * noise[i] < TURN
        low[i] = ca.if_else(narrow, low[i] + shift, -math.inf)
        high[i] = ca.if_else(narrow, high[i] + shift, math.inf)
    least, most = measured - noise, measured + noise
    forgiven = _FORGIVEN * (1 + ca.fabs(measured))
    missed = ca.logic_or(low > most + forgiven, high < least - forgiven)
    # A side that is NaN says nothing, and fmin and fmax then take the measurement's.
    both = ca.vertcat(ca.fmin(ca.fmax(low, least), most), ca.fmax(ca.fmin(high, most), least))
    return function(
        [box, measured], [ca.if_else(ca.mmax(missed), ca.vertcat(least, most), both), missed]
    )


def turning_states(plant: Plant, limited: Mask) -> list[int]:
    """The declared angles, and the states that act like one and that are not `limited`."""
    rng, found = np.random.default_rng(0), set(plant._angles.indices)
    x, u = (centre + rng.uniform(0.01, 0.1, len(centre)) for centre in plant.equilibrium)
    for i in np.flatnonzero(~limited).tolist():
        shifts = np.outer([0, 1, TURN], np.arange(plant._n) == i)
        here, elsewhere, turned = (value_at(plant._step, x + s, u) - s for s in shifts)
        if np.abs(turned - here).max() < 1e-12 < np.abs(elsewhere - here).max():
            found.add(i)
    return sorted(found)
