"""What RViz is shown: the fence, the plans, and the limit that binds."""

import math
from typing import NamedTuple

import numpy as np

from plantguard.adapters._ros2._gate import Tick
from plantguard.decision import Status
from plantguard.model.fleet import FleetModel
from plantguard.model.obstacles import distances_to_sides
from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.header import LimitKind

Colour = tuple[float, float, float]
_BLUE, _GREEN, _AMBER, _RED = (0.2, 0.4, 0.9), (0.1, 0.7, 0.3), (1.0, 0.7, 0.0), (0.9, 0.1, 0.1)
# Messages are encoded in Python, so what is drawn while the loop runs has to be small.
_MOST_BLOCKS, _MOST_NEAR, _MOST_SEGMENTS = 1000, 200, 8
_PART = 1200  # Segments. A message may have 64 kB.
_FAR = 100.0  # Metres. A wall with no end is drawn this long.
_NOTHING = np.zeros((0, 2, 2))


class Drawing(NamedTuple):
    """Line segments, each from one `[x, y]` to another, or with `text`, a label at one point."""

    name: str
    colour: Colour
    points: Array
    text: str = ""
    part: int = 0


class Painter:
    def __init__(self, world: FleetModel) -> None:
        self._world, self._walls = world, _walls(world)

    def fence(self) -> list[Drawing]:
        """In parts that each fit into a message."""
        things = self._world.obstacles
        outlines = map(self._obstacle, range(len(things.radii) if things else 0))
        drawings = [Drawing("fence", _BLUE, np.vstack([self._walls, *outlines]))]
        for each in self._world.maps:
            size = np.array(each.blocked.shape[::-1])
            blocks = each.outlines(
                each.in_metres(size / 2), size.max() * each.resolution, _MOST_BLOCKS
            )
            drawings.append(Drawing(each.name, _BLUE, _sides(blocks)))
        return [
            whole._replace(points=whole.points[first : first + _PART], part=first // _PART)
            for whole in drawings
            for first in range(0, len(whole.points), _PART)
        ]

    def moment(self, tick: Tick) -> list[Drawing]:
        """What is empty replaces what was there."""
        colour = {Status.PASSED: _GREEN, Status.RECOVERING: _RED}.get(tick.status, _AMBER)
        if tick.plan is None:
            return [Drawing("plan", colour, _NOTHING), Drawing("limit", _RED, _NOTHING)]
        count = max(1, _MOST_SEGMENTS // tick.plan.shape[1])
        ways = tick.plan[np.linspace(0, len(tick.plan) - 1, count + 1).astype(int), :, :2]
        kind, index, robot = tick.limit
        end = ways[-1, max(robot, 0)]
        return [
            Drawing("plan", colour, np.stack([ways[:-1], ways[1:]], axis=2).reshape(-1, 2, 2)),
            Drawing("limit", _RED, self._limit(tick, LimitKind(kind), index, end)),
            Drawing("reason", colour, end, f"{tick.status}: {tick.reason}"),
        ]

    def _limit(self, tick: Tick, kind: LimitKind, index: int, end: Array) -> Array:
        world = self._world
        match kind:
            case LimitKind.STATE_LIMIT if index >= len(world.robot.limit_names):
                return self._walls[[index - len(world.robot.limit_names)]]
            case LimitKind.OBSTACLE:
                return self._obstacle(index)
            case LimitKind.MAP:
                reach = 1.5 * (world.wall_margin + (world.widest - world.separation) / 2) + 0.1
                return _nearest(world.maps[index].outlines(end, reach, _MOST_NEAR), end)
            case LimitKind.SEPARATION | LimitKind.NEIGHBOUR:
                other = tick.odometry[index + (kind is LimitKind.NEIGHBOUR), :2]
                return np.array([[end, other]]) if np.isfinite(other).all() else _NOTHING
        return _NOTHING

    def _obstacle(self, index: int) -> Array:
        assert self._world.obstacles
        things = self._world.obstacles
        corners = things.corners[index, : things.counts[index], :2]
        if len(corners) == 1:
            turns = np.linspace(0, math.tau, 16, endpoint=False)
            corners = corners + things.radii[index] * np.column_stack(
                [np.cos(turns), np.sin(turns)]
            )
        return _sides(corners)


def _sides(polygons: Array) -> Array:
    return np.stack([polygons, np.roll(polygons, -1, axis=-2)], axis=-2).reshape(-1, 2, 2)


def _nearest(rectangles: Array, point: Array) -> Array:
    """The sides of the one that is nearest to `point`."""
    if not len(rectangles):
        return _NOTHING
    return _sides(rectangles[distances_to_sides(point, rectangles).argmin()])


@np.errstate(all="ignore")
def _walls(world: FleetModel) -> Array:
    """One segment for each wall of the arena, as far as the other walls let it go.

    A floor and a ceiling get one of no length.
    """
    if not world.arena:
        return _NOTHING
    normals, offsets = world.arena.normals[:, :2], world.arena.offsets
    feet, ways = offsets[:, None] * normals, normals[:, ::-1] * [1, -1]
    slopes = ways @ normals.T
    meets = (offsets - feet @ normals.T) / slopes
    first = np.max(np.where(slopes > 1e-9, meets, -np.inf), axis=1, initial=-np.inf)
    last = np.min(np.where(slopes < -1e-9, meets, np.inf), axis=1, initial=np.inf)
    ends = np.nan_to_num([first, last], posinf=_FAR, neginf=-_FAR)
    return np.asarray(feet[:, None] + ends.T[..., None] * ways[:, None])
