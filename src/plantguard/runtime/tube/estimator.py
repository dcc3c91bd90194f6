"""Boxes that surely hold the true state, from every measurement and input so far.

A box is its lower corner and then its upper. Each step moves it through the model, widens it by the
disturbance, and cuts it to what the new measurement allows. If nothing is left, a promised bound
was exceeded. Part of the trusted core.
"""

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
    def __init__(self, plant: PlantModel, errors: ErrorBounds, step: Function) -> None:
        self._names, self._noise = plant.state_names, errors.noise
        self._resting = np.tile(plant.equilibrium[1], (errors.delay, 1))
        box, state = (2 * plant.n,), (plant.n,)
        self._step = Kernel(step, [box, (plant.m,), box])
        cut = intersect_measurement(errors.noise, plant.angles.indices)
        self._cut = Kernel(cut, [box, state, box, state])

    def first(self, measured: Array) -> Belief:
        box = np.concatenate([measured - self._noise, measured + self._noise])
        return Belief(box, self._resting)

    def next(self, belief: Belief, decided: Array, measured: Array | None) -> tuple[Belief, str]:
        """One step after the input `decided` was sent, and what was outside its bounds."""
        inputs = np.concatenate([belief.queue, decided[None]])
        (box,) = self._step(belief.box, inputs[0])
        if measured is None:
            return Belief(box.copy(), inputs[1:]), ""
        box, missed = self._cut(box, measured)
        surprise = self._names[missed.argmax()] if np.count_nonzero(missed) else ""
        return Belief(box.copy(), inputs[1:]), surprise

    def ahead(self, belief: Belief) -> Array:
        """The boxes from the present to when the next input acts."""
        boxes = np.empty((len(belief.queue) + 1, *belief.box.shape))
        boxes[0] = belief.box
        for k, u in enumerate(belief.queue):
            (boxes[k + 1],) = self._step(boxes[k], u)
        return boxes
