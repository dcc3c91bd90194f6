"""A plant and a fleet, seen alike by the parts of the loop."""

import copy
from collections import deque
from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple, Self

import numpy as np

from plantguard.errors import OptionError
from plantguard.model.fleet import Fleet, FleetModel, fleet_model, system_model
from plantguard.model.plant import Plant
from plantguard.model.states import find_each
from plantguard.model.traced import PlantModel
from plantguard.reading.arrays import clip, describe, real_array
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import jacobian_at, stacked
from plantguard.uncertainty import Uncertainty, delay_range

System = Plant | Fleet


class Parts(NamedTuple):
    """The plant or one robot, the resting command, and the shape of the state."""

    robot: PlantModel
    rest: Array
    shape: tuple[int, ...]


def parts(system: System) -> Parts:
    model = system_model(system)
    if isinstance(model, FleetModel):
        return Parts(model.robot, model.rest, (model.size, model.robot.n))
    return Parts(model, model.equilibrium[1], (model.n,))


def linearised(plant: PlantModel) -> tuple[Array, Array]:
    """`A` and `B` at the equilibrium."""
    point = np.concatenate(plant.equilibrium)
    both = jacobian_at(stacked(plant.dynamics), point, np.maximum(np.abs(point), 1))
    return both[:, : plant.n], both[:, plant.n :]


def heading_state(fleet: Fleet) -> int | None:
    """The state that turns a robot, if it has one."""
    model = fleet_model(fleet)
    return next(iter(model.turning), None)


def find_states(argument: str, keys: Sequence[int | str], plant: PlantModel) -> list[int]:
    found = find_each(argument, keys, plant.state_names, OptionError)
    if not 0 < len(found) == len(set(found)):
        raise OptionError(f"{argument} must name at least one state, and none twice.")
    return found


def read_numbers(name: str, value: object) -> Array:
    array = real_array(value)
    if array is None:
        raise OptionError(f"{name} must be real numbers, got {describe(value)}.")
    return array


def fitted(name: str, value: object, shape: tuple[int, ...]) -> Array:
    """One number for all, one row for every robot, or the whole of `shape`."""
    array = read_numbers(name, value)
    if array.shape not in ((), shape[-1:], shape):
        rows = f", or {shape[0]} such rows" * (len(shape) == 2)
        raise OptionError(
            f"{name} must be one number, or a list of {shape[-1]}{rows}, got shape {array.shape}."
        )
    return np.broadcast_to(array, shape)


def read_seed(seed: object) -> int:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise OptionError(f"seed must be a whole number, zero or more, got {seed!r}.")
    return int(seed)


def last_inputs(inputs: Array, count: int) -> list[Array]:
    """The oldest of `inputs` is taken to have been held before."""
    return [inputs[max(k, 0)] for k in range(len(inputs) - count, len(inputs))]


class Model:
    """The model's next state. A command saturates, and acts `delay` steps after it is sent.

    Attributes:
        acted: The input of the step that has just ended.
    """

    def __init__(self, system: System, delay: int = 0) -> None:
        robot, rest, _ = parts(system)
        self._rest = robot.at_levels(rest)
        self._system, self._bounds = system, robot.input_bounds
        self._delay = delay_range(Uncertainty(delay=delay))[1]
        self.reset()

    def reset(self, inputs: Array | None = None) -> None:
        """`inputs` were sent last, the oldest first. By default, the system has been at rest."""
        rows = self._rest[None] if inputs is None else inputs
        self._on_the_way = deque(last_inputs(rows, self._delay))
        self.acted: Array = rows[0]

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._on_the_way = self._on_the_way.copy()
        return twin

    def send(self, u: Array, early: int = 0) -> Array:
        """Queue `u`, and return the input that acts now, which may come so many steps early."""
        self._on_the_way.append(np.array(u))
        self.acted = self._on_the_way[early]
        self._on_the_way.popleft()
        return self.acted

    def step(self, x: Array, u: Array) -> Array:
        return self._system.step(x, clip(self.send(u), *self._bounds))
