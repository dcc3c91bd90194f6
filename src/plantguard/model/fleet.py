"""The description of a fleet."""

import copy
from collections.abc import Sequence
from typing import Self

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import ModelError
from plantguard.model.arena import read_arena
from plantguard.model.arrays import Array, describe, frozen, read_array, read_count, read_number
from plantguard.model.braking import Braking
from plantguard.model.kernel import Function, function, sparse
from plantguard.model.obstacles import read_obstacles
from plantguard.model.plant import Bounds, Plant

_MOST_ROBOTS = 100_000


class Fleet:
    """Robots of one kind that must keep apart, inside an arena and clear of obstacles.

    States and commands have one row per robot.

    Args:
        robot: A plant that its equilibrium input stops at once, or that has a `brake`. Its own
            limits hold for every robot.
        size: The number of robots, at most 100,000.
        separation: The least distance from centre to centre, or with `radii`, from rim to rim.
        arena: `(lower, upper)`, the corners of a box, or the corners `[x, y]` of a convex
            polygon in order. Without one there are no walls.
        wall_margin: The least distance from a centre, or a rim, to a wall or an obstacle.
        between_samples: Keep the straight paths between samples clear too, so that fast robots
            cannot pass through each other or through an obstacle.
        radii: One per robot.
        obstacles: Each is a disc `[x, y, radius]`, a ball `[x, y, z, radius]`, a box
            `(lower, upper)` in `x` and `y`, or the corners `[x, y]` of a convex polygon in order.
            In 3-D, flat shapes have no top or bottom.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        robot: Plant,
        size: int,
        separation: float,
        arena: Bounds | ArrayLike | None = None,
        wall_margin: float = 0.0,
        between_samples: bool = True,
        *,
        radii: ArrayLike | None = None,
        obstacles: Sequence[ArrayLike] = (),
    ) -> None:
        _check_robot(robot)
        if not isinstance(between_samples, bool | np.bool_):
            raise ModelError(f"between_samples must be True or False, got {between_samples!r}.")
        self._robot, self._braking = robot, Braking(robot)
        self._size = read_count("size", size, _MOST_ROBOTS, ModelError)
        self._separation = read_number("separation", separation, zero=radii is not None)
        self._radii = _read_radii(radii, self._size)
        self._widest = self._separation + 2 * float(self._radii.max())
        self._wall_margin = read_number("wall_margin", wall_margin, zero=True)
        self._between_samples, dimensions = bool(between_samples), len(robot._position)
        self._arena = None if arena is None else read_arena(arena, dimensions)
        margin = self._wall_margin + self._radii.max()
        if self._arena and self._arena.clearance(np.zeros(dimensions)) <= margin:
            raise ModelError(
                f"wall_margin, with the radius {margin:g}, leaves no room in the arena. Lower it."
            )
        self._obstacles = read_obstacles(obstacles, dimensions)
        self._limits, self._limit_names = self._gather_limits()
        self._limited = robot._limited | self._braking.speeds
        self._limited[robot._position] = True
        self._rest = frozen(np.tile(robot.equilibrium[1], (self._size, 1)))
        self._step = robot._step.map(self._size)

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
        """The box around the arena."""
        return self._arena.box if self._arena else None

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
        if walls := self._arena:
            inside = sparse(walls.normals) @ x[self._robot._position]
            rows.append(inside - (walls.offsets + self._wall_margin))
            names += walls.names
        return function([x, p], [ca.vertcat(*rows)]), names

    def _alone(self) -> Self:
        """The same world with one robot in it, as wide as the widest."""
        fleet = copy.copy(self)
        fleet._size, fleet._rest, fleet._step = 1, self._rest[:1], self._robot._step
        fleet._radii = self._radii.max(keepdims=True)
        return fleet


def robot_of(system: Plant | Fleet) -> Plant:
    """The plant itself, or one robot of the fleet."""
    if not isinstance(system, Plant | Fleet):
        raise ModelError(f"system must be a Plant or a Fleet, got {describe(system)}.")
    return system.robot if isinstance(system, Fleet) else system


def _read_radii(given: ArrayLike | None, size: int) -> Array:
    if given is None:
        return np.zeros(size)
    radii = read_array(
        "radii", [given] * size if np.isscalar(given) else given, (size,), ModelError
    )
    if not np.all(np.isfinite(radii) & (radii > 0)):
        raise ModelError("radii must be finite and above zero.")
    return radii


def _check_robot(robot: Plant) -> None:
    if not isinstance(robot, Plant):
        raise ModelError(
            f"robot must be a Plant, such as plants.unicycle(), got {describe(robot)}."
        )
    if len(robot._position) < 2:
        raise ModelError("robot needs at least two states for its position.")
    if not np.isfinite(robot.input_bounds).all():
        raise ModelError("robot needs finite input_bounds: they decide which robots can meet.")
    if np.isfinite(robot._max_change).any():
        raise ModelError(
            "robot: a fleet takes no max_input_rate. Make the speed a state, and give the robot "
            "a brake, as plants.dynamic_unicycle() does."
        )
