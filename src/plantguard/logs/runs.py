"""A log as unbroken runs, for a model that has to be simulated to be compared with it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import casadi as ca
import numpy as np

from plantguard.logs.log import Log
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array, Indices
from plantguard.trusted.model.angles import whole_turns
from plantguard.trusted.problem.outputs import read_states
from plantguard.trusted.symbolic.functions import Function, function


class Run(NamedTuple):
    """By step: what acted, what was read before and after that, and the row of the first."""

    acting: Array
    loads: Array
    before: Array
    after: Array
    rows: Indices

    def taken(self, which: Any) -> Self:
        return type(self)(*(part[which] for part in self))

    @classmethod
    def joined(cls, runs: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*runs, strict=True)))


def runs_of(log: Log, delay: int) -> list[Run]:
    """A row with no reading at all breaks a run. One that lacks some does not."""
    is_read = np.asarray(np.isfinite(log.states).any(axis=1))
    is_driven = np.asarray(np.isfinite(np.hstack([log.inputs, log.loads])).all(axis=1))
    is_whole = log.follows & is_read[1:] & is_read[:-1] & is_driven[:-1]
    edges = np.flatnonzero(np.diff(np.concatenate([[0], is_whole, [0]]))).reshape(-1, 2)
    return [
        Run(
            log.inputs[first : end - delay],
            log.loads[at],
            log.states[at],
            log.states[1:][at],
            log.rows[at],
        )
        for first, end in edges
        if end - first > delay
        for at in [slice(first + delay, end)]
    ]


def split(runs: list[Run], count: int) -> Iterator[Run]:
    """Their first steps, so many in all."""
    for run in runs:
        if count > 0:
            yield run.taken(slice(count))
        count -= len(run.rows)


class Sensed:
    """A plant's step together with what is read after it.

    Attributes:
        loads: The places of the logged parameters among all of them.
        read: By reading, the state that it simply is, or an index beyond the states.
        step: From `(x, u, p)` to the next state.
        reading: From that state, and the same `u` and `p`.
    """

    def __init__(self, plant: PlantModel, loads: list[int]) -> None:
        self.plant, self.loads, self.step = plant, loads, plant.parametric
        x, u, p = plant.parametric.sx_in()
        self.reading = plant.outputs.values if plant.outputs else function([x, u, p], [x])
        self.read = read_states(plant) if plant.outputs else np.arange(plant.n)
        self.is_free = plant.driving_parameters & ~np.isin(np.arange(p.numel()), loads)

    def parameters(self, values: Array, loads: Array) -> Array:
        """With the same leading axes as `loads`."""
        whole = np.tile(values, (*loads.shape[:-1], 1)).copy()
        whole[..., self.loads] = loads
        return whole

    def misses(self, read: Array, expected: Array) -> Array:
        """The short way round for an angle."""
        errors = read - expected
        turning = np.isin(self.read, self.plant.angles.indices)
        errors[..., turning] -= whole_turns(errors[..., turning])
        return errors

    def corrected(self, states: Array, readings: Array) -> Array:
        """With the readings in place of those states that are read as they are."""
        result, own = np.array(states), self.read < self.plant.n
        at, read = self.read[own], readings[..., own]
        result[..., at] = np.where(np.isfinite(read), read, result[..., at])
        return result


def linearised(given: Function) -> Function:
    """Its value, and the rows of its Jacobian by the state."""
    x, u, p = given.sx_in()
    return function([x, u, p], [given(x, u, p), ca.vec(ca.jacobian(given(x, u, p), x).T)])
