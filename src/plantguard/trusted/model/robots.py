"""A fleet as its user stated it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.model.blocks import BlockMap
from plantguard.trusted.model.plant import Model, turning_states
from plantguard.trusted.symbolic.functions import Function, function, sparse


class Arena(NamedTuple):
    """Inside, `normals @ position >= offsets`. `box` holds it."""

    box: tuple[Array, Array]
    normals: Array
    offsets: Array
    names: list[str]


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Each is the convex hull of some corners, plus a radius. Each array runs by obstacle.

    Attributes:
        corners, sides: Its corners and its sides' normals, repeated to one length.
        counts: How many corners it has before they repeat.
        axes: Which axes it is bounded along. In 3-D, a flat shape has no top or bottom.
        radii: Its own, around its hull, without the margin that robots keep from it.
    """

    corners: Array
    sides: Array
    counts: list[int]
    axes: Array
    radii: Array


class Footprint(NamedTuple):
    """A convex polygon around a robot's position, and the state that turns it, if one does."""

    corners: Array
    heading: int | None

    @property
    def radius(self) -> float:
        return (1 + 1e-15) * float(np.linalg.norm(self.corners, axis=1).max())


@dataclass(frozen=True, eq=False)
class Robots:
    """Robots of one kind in their world.

    Attributes:
        radii: One for each, which may be zero.
        speeds: The states that keep a robot moving when its input is at rest.
    """

    robot: Model
    separation: float
    wall_margin: float
    between_samples: bool
    radii: Array
    arena: Arena | None
    obstacles: Obstacles | None
    maps: tuple[BlockMap, ...]
    speeds: Mask
    footprint: Footprint | None

    @property
    def widest(self) -> float:
        """The distance from centre to centre that suffices for any pair."""
        outline = self.footprint.radius if self.footprint else 0
        return self.separation + 2 * (float(self.radii.max()) + outline)

    @cached_property
    def limits(self) -> Function:
        """A robot's own limits and then the walls, as `limits(x, p) >= 0`, but for its radius."""
        x, p = self.robot.limits.sx_in()
        rows = [self.robot.limits(x, p)]
        if walls := self.arena:
            inside = sparse(walls.normals) @ x[self.robot.position]
            rows.append(inside - (walls.offsets + self.wall_margin))
        return function([x, p], [ca.vertcat(*rows)])

    @cached_property
    def pose(self) -> list[int]:
        """The states that say where a robot is: its position, and any that turns its footprint."""
        heading = self.footprint.heading if self.footprint else None
        return self.robot.position + ([] if heading is None else [heading])

    @cached_property
    def limited(self) -> Mask:
        """The states of a robot that a limit, the separation or braking sees."""
        limited = self.robot.limited | self.speeds
        limited[self.pose] = True
        return limited

    @cached_property
    def turning(self) -> list[int]:
        """The states whose readings may jump by whole turns."""
        limited = self.robot.limited | self.speeds
        limited[self.robot.position] = True
        return turning_states(self.robot, limited)
