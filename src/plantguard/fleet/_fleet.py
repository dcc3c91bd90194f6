"""The description of a fleet."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from plantguard._arrays import (
    Array,
    describe,
    frozen,
    read_array,
    read_bounds,
    read_count,
    read_number,
)
from plantguard._kernel import Function, function
from plantguard.errors import ModelError
from plantguard.plant import Bounds, Plant

DIMENSIONS = 2
"""A robot's position is this many of its first states."""

_MOST_ROBOTS = 1000


class Fleet:
    """Identical robots that must keep apart, inside an arena.

    States and commands have one row per robot.

    Args:
        robot: A plant whose first two states are its position, and which its equilibrium
            input stops at once from any state. Its own limits hold for every robot.
        size: The number of robots, at most 1,000.
        separation: The least distance from centre to centre.
        arena: `(lower, upper)`, the corners of a box. Without one there are no walls.
        wall_margin: The least distance from a centre to a wall.
        between_samples: Keep the straight paths between samples apart too, so that fast
            robots cannot pass through each other.
    """

    def __init__(
        self,
        robot: Plant,
        size: int,
        separation: float,
        arena: Bounds | None = None,
        wall_margin: float = 0.0,
        between_samples: bool = True,
    ) -> None:
        _check_robot(robot)
        if not isinstance(between_samples, bool | np.bool_):
            raise ModelError(f"between_samples must be True or False, got {between_samples!r}.")
        self._robot = robot
        self._size = read_count("size", size, _MOST_ROBOTS, ModelError)
        self._separation = read_number("separation", separation)
        self._wall_margin = read_number("wall_margin", wall_margin, zero=True)
        self._arena = None if arena is None else _read_arena(arena, self._wall_margin)
        self._between_samples = bool(between_samples)
        self._rest = frozen(np.tile(robot.equilibrium[1], (self._size, 1)))
        self._step = robot._step.map(self._size)
        self._limits, self._limit_names = self._gather_limits()
        self._limited = robot._limited | (np.arange(robot._n) < DIMENSIONS)

    @property
    def robot(self) -> Plant:
        return self._robot

    @property
    def size(self) -> int:
        return self._size

    @property
    def separation(self) -> float:
        return self._separation

    @property
    def arena(self) -> tuple[Array, Array] | None:
        return self._arena

    @property
    def wall_margin(self) -> float:
        return self._wall_margin

    @property
    def between_samples(self) -> bool:
        return self._between_samples

    def step(self, x: ArrayLike, u: ArrayLike) -> Array:
        """The model's next state, for simulation. No limit is applied."""
        state = read_array("x", x, (self._size, self._robot._n))
        command = read_array("u", u, self._rest.shape)
        following: Array = self._step(state.T, command.T).full().T.copy()
        return following

    def _gather_limits(self) -> tuple[Function, list[str]]:
        """What limits one robot alone, the walls included, as values that must stay `>= 0`."""
        x, p = self._robot._limits.sx_in()
        rows, names = [self._robot._limits(x, p)], list(self._robot._limit_names)
        for sign, walls in zip((1, -1), self._arena or (), strict=False):
            for axis in map(int, np.flatnonzero(np.isfinite(walls))):
                rows.append(sign * (x[axis] - (walls[axis] + sign * self._wall_margin)))
                names.append(f"the wall at {'xy'[axis]} = {walls[axis]:g}")
        return function([x, p], [ca.vertcat(*rows)]), names


def _read_arena(arena: Bounds, wall_margin: float) -> tuple[Array, Array]:
    lower, upper = read_bounds("arena", arena)
    if len(lower) not in (1, DIMENSIONS):
        raise ModelError(f"arena must be ([x, y], [x, y]), got corners of length {len(lower)}.")
    if not np.all(upper - lower > 2 * wall_margin):
        raise ModelError(f"wall_margin {wall_margin:g} leaves no room in the arena. Lower it.")
    return frozen(np.resize(lower, DIMENSIONS)), frozen(np.resize(upper, DIMENSIONS))


def _check_robot(robot: Plant) -> None:
    if not isinstance(robot, Plant):
        raise ModelError(
            f"robot must be a Plant, such as plants.unicycle(), got {describe(robot)}."
        )
    if robot._n < DIMENSIONS:
        raise ModelError("robot needs at least two states: the first two are its position.")
    if not np.isfinite(robot.input_bounds).all():
        raise ModelError("robot needs finite input_bounds: they decide which robots can meet.")
    if np.isfinite(robot._max_change).any():
        raise ModelError("robot must stop at once, which its max_input_rate forbids. Leave it out.")
    # This is for a clear message only. The verifier checks each plan's own end state.
    centre, rest = robot.equilibrium
    for offset in np.random.default_rng(0).uniform(-1, 1, (20, robot._n)):
        state = np.clip(centre + offset, *robot.state_bounds)
        if not np.array_equal(robot.step(state, rest), state):
            raise ModelError(
                f"robot must stop at once, but its resting input {rest} moves the state {state}. "
                "Use a model that is commanded by velocity, such as plants.unicycle()."
            )
