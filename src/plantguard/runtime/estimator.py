"""Boxes that surely hold the true state, from every measurement and input so far.

A box is its lower corner and then its upper. Each step moves it through the model, widens it by the
disturbance, and cuts it to what the new measurement allows. If nothing is left, a promised bound
was exceeded. Part of the trusted core.
"""

import math
from typing import NamedTuple

import numpy as np

from plantguard.design.boxes import intersect_measurement
from plantguard.model.arrays import Array
from plantguard.model.kernel import Function, Kernel
from plantguard.model.plant import PlantModel
from plantguard.model.uncertainty import ErrorBounds


class Belief(NamedTuple):
    """The box at the present, and the inputs that are on their way, the oldest first."""

    box: Array
    queue: Array


class Estimator:
    """For one plant, or for a fleet with one row per robot, as the shape of `rest` says."""

    def __init__(
        self,
        plant: PlantModel,
        errors: ErrorBounds,
        step: Function,
        rest: Array,
        turning: list[int],
    ) -> None:
        """A measurement may differ by whole turns in the states that are `turning`."""
        self._names, self._noise = plant.state_names, errors.noise
        self._resting = np.broadcast_to(rest, (errors.delay, *rest.shape))
        rows, n = rest.shape[:-1], plant.n
        box, state = (*rows, 2 * n), (*rows, n)
        self._step = Kernel(step.map(math.prod(rows)), [box, rest.shape, box])
        cut = intersect_measurement(errors.noise, turning).map(math.prod(rows))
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
