"""The description of a fleet."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import ModelError
from plantguard.maps.files import read_maps
from plantguard.maps.grid import OccupancyMap
from plantguard.model.arena import clearance, read_arena
from plantguard.model.brakes import require_a_way_to_rest, speeds_of
from plantguard.model.footprint import half_width, read_footprint
from plantguard.model.interrupts import interruptible
from plantguard.model.obstacles import read_obstacles
from plantguard.model.plant import Bounds, Plant, plant_model
from plantguard.model.traced import PlantModel
from plantguard.reading.arrays import describe, read_array, read_count, read_number
from plantguard.trusted.arrays import Array, Mask, frozen
from plantguard.trusted.model.robots import Robots
from plantguard.trusted.symbolic.functions import Function

_MOST_ROBOTS = 100_000


@dataclass(frozen=True, eq=False)
class FleetModel(Robots):
    """A `Fleet` once it is read: the robots in their world, and what no proof needs."""

    robot: PlantModel
    maps: tuple[OccupancyMap, ...]

    @property
    def size(self) -> int:
        return len(self.radii)

    @property
    def limit_names(self) -> list[str]:
        return self.robot.limit_names + (self.arena.names if self.arena else [])

    @cached_property
    def rest(self) -> Array:
        """The resting input, with one row per robot."""
        return frozen(np.tile(self.robot.equilibrium[1], (self.size, 1)))

    @cached_property
    def dynamics(self) -> Function:
        """From `(x, u)` to the next state, with one column per robot."""
        return self.robot.dynamics.map(self.size)

    def alone(self) -> Self:
        """The same world with one robot in it, as wide as the widest."""
        return replace(self, radii=self.radii.max(keepdims=True))


class Fleet:
    """Robots of one kind that must keep apart, inside an arena and clear of obstacles.

    States have the shape `(size, n)` and commands `(size, m)`. Lengths are in the unit of the
    robot's position, which with a map must be metres.

    Args:
        robot: A plant that can come to rest anywhere. Its own limits hold for every robot.
        size: The number of robots, at most 100,000.
        separation: The least distance from centre to centre, or with `radii` or a `footprint`,
            from rim to rim.
        arena: `(lower, upper)`, the corners of a box, or the corners `[x, y]` of a convex
            polygon in order. Without one there are no walls.
        wall_margin: The least distance from a centre, or a rim, to a wall or an obstacle.
        between_samples: Keep the straight paths between samples clear too, so that fast robots
            cannot pass through each other or through an obstacle.
        radii: One per robot.
        footprint: The corners `[x, y]` of a convex polygon in order, in the robot's own frame,
            with `x` ahead and `y` to the left. It is the rim of every robot, widened by any radius.
        obstacles: Each is a disc `[x, y, radius]`, a ball `[x, y, z, radius]`, a box
            `(lower, upper)` in `x` and `y`, or the corners `[x, y]` of a convex polygon in order.
            In 3-D, flat shapes have no top or bottom.
        map: The YAML file of a ROS `map_server` map. Its occupied cells are walls.
        keep_out: Another such file. Only its occupied cells count.
        unknown: Whether the map's unknown cells, and all that lies beyond its image, are
            `"blocked"` or `"free"`.
    """

    @interruptible()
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
        map: str | PathLike[str] | None = None,
        keep_out: str | PathLike[str] | None = None,
        unknown: str = "blocked",
        footprint: ArrayLike | None = None,
    ) -> None:
        model, speeds = _read_robot(robot)
        outline = read_footprint(footprint, model, speeds)
        if not isinstance(between_samples, bool | np.bool_):
            raise ModelError(f"between_samples must be True or False, got {between_samples!r}.")
        dimensions = len(model.position)
        size = read_count("size", size, _MOST_ROBOTS, ModelError)
        separation = read_number("separation", separation, zero=radii is not None or bool(outline))
        rims = _read_radii(radii, size)
        wall_margin = read_number("wall_margin", wall_margin, zero=True)
        walls = None if arena is None else read_arena(arena, dimensions)
        margin = wall_margin + rims.max()
        if walls and clearance(walls, np.zeros(dimensions)) <= margin:
            raise ModelError(
                f"wall_margin, with the radius {margin:g}, leaves no room in the arena. Lower it."
            )
        if walls and outline and clearance(walls, np.zeros(2)) <= margin + half_width(outline):
            raise ModelError("footprint, with wall_margin, does not fit into the arena.")
        self._robot = robot
        self._model = FleetModel(
            robot=model,
            separation=separation,
            wall_margin=wall_margin,
            between_samples=bool(between_samples),
            radii=rims,
            arena=walls,
            obstacles=read_obstacles(obstacles, dimensions),
            maps=read_maps(map, keep_out, unknown),
            speeds=speeds,
            footprint=outline,
        )

    @property
    def robot(self) -> Plant:
        return self._robot

    @property
    def size(self) -> int:
        return self._model.size

    @property
    def separation(self) -> float:
        return self._model.separation

    @property
    def arena(self) -> tuple[Array, Array] | None:
        """The box around the arena."""
        return self._model.arena.box if self._model.arena else None

    @property
    def wall_margin(self) -> float:
        return self._model.wall_margin

    @property
    def between_samples(self) -> bool:
        return self._model.between_samples

    def step(self, x: ArrayLike, u: ArrayLike) -> Array:
        """The model's next state, for simulation. No limit is applied."""
        model = self._model
        state = read_array("x", x, (model.size, model.robot.n))
        command = read_array("u", u, model.rest.shape)
        following: Array = model.dynamics(state.T, command.T).full().T.copy()
        return following


def fleet_model(fleet: Fleet) -> FleetModel:
    return fleet._model


def with_robot(fleet: Fleet, robot: Plant, further_apart: float = 0.0) -> Fleet:
    """The same world for another kind of robot."""
    given, changed = fleet_model(fleet), copy.copy(fleet)
    own, speeds = _read_robot(robot)
    outline = given.footprint and read_footprint(given.footprint.corners, own, speeds)
    separation = given.separation + further_apart
    changed._robot = robot
    changed._model = replace(
        given, robot=own, speeds=speeds, footprint=outline, separation=separation
    )
    return changed


def system_model(system: Plant | Fleet) -> PlantModel | FleetModel:
    """The record of whichever a user gave."""
    if not isinstance(system, Plant | Fleet):
        raise ModelError(f"system must be a Plant or a Fleet, got {describe(system)}.")
    return fleet_model(system) if isinstance(system, Fleet) else plant_model(system)


def robot_of(system: PlantModel | FleetModel) -> PlantModel:
    """The plant itself, or one robot of the fleet."""
    return system.robot if isinstance(system, FleetModel) else system


def _read_radii(given: ArrayLike | None, size: int) -> Array:
    if given is None:
        return np.zeros(size)
    radii = read_array(
        "radii", [given] * size if np.isscalar(given) else given, (size,), ModelError
    )
    if not np.all(np.isfinite(radii) & (radii > 0)):
        raise ModelError("radii must be finite and above zero.")
    return radii


def _read_robot(given: Plant) -> tuple[PlantModel, Mask]:
    """With the states that keep it moving."""
    if not isinstance(given, Plant):
        raise ModelError(
            f"robot must be a Plant, such as plants.unicycle(), got {describe(given)}."
        )
    robot = plant_model(given)
    if len(robot.position) < 2:
        raise ModelError("robot needs at least two states for its position.")
    if not np.isfinite(robot.input_bounds).all():
        raise ModelError("robot needs finite input_bounds: they decide which robots can meet.")
    if not robot.rests:
        raise ModelError("robot: no equilibrium was found, and a fleet's plans end at rest.")
    if robot.input_labels or np.any(np.equal(*robot.input_bounds)):
        raise ModelError(
            "robot: a fleet takes no input_constraints and no pinned input. Choose inputs that "
            "each have a range of their own, such as the speeds of the wheels."
        )
    if robot.outputs or robot.half_gaps.any():
        raise ModelError("robot: outputs and input_levels are for one plant, and not for a fleet.")
    speeds = speeds_of(robot)
    require_a_way_to_rest(robot, speeds)
    return robot, speeds
