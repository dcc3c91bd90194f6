"""A fleet as its user stated it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca

from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.model.blocks import BlockMap
from plantguard.trusted.model.plant import Model
from plantguard.trusted.symbolic.functions import Function, function, seen_by, sparse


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


@dataclass(frozen=True, eq=False)
class Robots:
    """Robots of one kind in their world. `radii` has one for each, which may be zero."""

    robot: Model
    separation: float
    wall_margin: float
    between_samples: bool
    radii: Array
    arena: Arena | None
    obstacles: Obstacles | None
    maps: tuple[BlockMap, ...]

    @property
    def widest(self) -> float:
        """The distance from centre to centre that suffices for any pair."""
        return self.separation + 2 * float(self.radii.max())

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
    def speeds(self) -> Mask:
        """The states that the brake reads."""
        return seen_by(self.robot.brake)

    @cached_property
    def limited(self) -> Mask:
        """The states of a robot that a limit, the separation or the brake sees."""
        limited = self.robot.limited | self.speeds
        limited[self.robot.position] = True
        return limited
