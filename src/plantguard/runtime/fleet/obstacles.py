"""Keeping clear of obstacles, fixed or moving. Part of the trusted core."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from plantguard.errors import StateError
from plantguard.model.arrays import Array, Indices, describe, lengths, real_array
from plantguard.model.obstacles import MOST_OBSTACLES, Obstacles
from plantguard.model.rounding import INHERITED, ROUNDING
from plantguard.runtime.fleet.distances import nearest_gaps
from plantguard.runtime.fleet.motions import REACH, TINY, Contacts, Layout, Paths
from plantguard.runtime.fleet.neighbours import near_things
from plantguard.runtime.fleet.world import RowMaker

_STILL = 1e-14  # A robot that moves no farther in a step is at rest.
# The least distance from a centre to an obstacle, and its share of the obstacle's coordinates.
_SKIN, _RELATIVE_SKIN = 1e-9, 1e-13


class _Near(NamedTuple):
    """Each entry is a robot, an obstacle, and the way between two samples."""

    robots: Indices
    things: Indices
    starts: Indices
    ends: Indices


class ObstacleHazard:
    """A way is clear if both its ends are beyond one plane that bounds the obstacle.

    The best plane is along a side of the obstacle or faces one of its corners, so all are tried.

    A centre never touches an obstacle, even with no margin and no radius. On a thin wall or in a
    seam it would be beyond a plane on either side, and so could go through.

    Args:
        margin: What robots keep from each obstacle.
        growth: For moving obstacles, how far each may get in a step. A robot at rest is excused.
    """

    def __init__(
        self,
        obstacles: Obstacles,
        margin: float,
        *,
        swept: bool,
        growth: Array | None = None,
    ) -> None:
        corners, radii = obstacles.corners, obstacles.radii
        skins = _SKIN + _RELATIVE_SKIN * (np.abs(corners).max(axis=(1, 2)) + radii)
        radii, self._lacking = radii + margin, np.maximum(skins - margin, 0)
        self._corners, self._radii = corners, radii
        self._sides, self._axes = obstacles.sides, obstacles.axes
        self._swept, self._growth = swept, growth
        self._centres = corners[:, :, :2].mean(axis=1)
        spans = np.linalg.norm(corners[:, :, :2] - self._centres[:, None], axis=2).max(axis=1)
        self._sizes = radii + self._lacking + spans

    def _near(self, paths: Paths, reach: float | None) -> _Near | None:
        """What to look at. With `reach`, for any paths that are so near these."""
        start, steps = paths.low[:, :1], paths.low.shape[1] - 1
        travel = np.maximum(np.abs(paths.low - start), np.abs(paths.high - start)).max()
        extent = 1.5 * travel + paths.radii.max() + (reach or 0)
        grown = 0 if self._growth is None else self._growth * (paths.lead + steps)
        robots, things = near_things(
            start[:, 0, :2], self._centres, 1.000001 * (self._sizes + grown + extent)
        )
        if not len(robots):
            return None
        # Once a robot rests, its later samples say nothing new. A changed plan may rest later.
        moving = paths.moves() > (0 if self._growth is None else _STILL)
        if reach is not None:
            moving = np.hstack([np.ones((len(moving), 3), dtype=bool), moving])[:, :steps] | moving
            # A moving obstacle is nearest at the last step that moves at all, however little.
            moving |= self._growth is not None
        present = np.full((len(moving), 1), self._growth is None and reach is None)
        which, ends = np.nonzero(np.hstack([present, moving])[robots])
        starts = np.maximum(ends - 1, 0) if self._swept else ends
        return _Near(robots[which], things[which], starts, ends) if len(ends) else None

    def _contacts(self, near: _Near, paths: Paths) -> Contacts:
        robots, samples = near.robots[:, None], np.column_stack([near.starts, near.ends])
        low, high = (side[robots, samples] * self._axes[near.things, None] for side in paths[:2])
        centres, halves, corners = (low + high) / 2, (high - low) / 2, self._corners[near.things]
        gaps = nearest_gaps(
            centres[:, :1] - corners,
            centres[:, 1:] - centres[:, :1],
            None if paths.low is paths.high else (halves[:, :1], halves[:, 1:] - halves[:, :1]),
        )
        sizes = lengths(gaps)[..., None]
        facing = np.where(sizes > TINY, gaps / sizes, np.eye(1, gaps.shape[-1]))
        normals = np.concatenate([facing, self._sides[near.things]], axis=1)
        beyond = normals @ centres.mT - np.abs(normals) @ halves.mT
        beyond -= (normals @ corners.mT).max(axis=2, keepdims=True)
        each, best = np.arange(len(samples)), beyond.min(axis=2).argmax(axis=1)
        rims = np.maximum(paths.radii[near.robots], self._lacking[near.things])
        slack = beyond[each, best] - (self._radii[near.things] + rims)[:, None]
        if self._growth is not None:
            slack -= (self._growth[near.things] * (paths.lead + near.ends))[:, None]
            slack[paths.moves()[near.robots, near.ends - 1] <= _STILL] = np.inf
        robots, things = np.repeat(near.robots, 2), np.repeat(near.things, 2)
        facing = np.repeat(normals[each, best], 2, axis=0)
        return Contacts(robots, samples.ravel(), things, facing, slack.ravel())

    def breach(self, paths: Paths, *, stored: bool, braking: bool) -> str:
        if (near := self._near(paths, None)) is None:
            return ""
        found = self._contacts(near, paths)
        forgiven = np.where((found.samples == 0) | stored, INHERITED, ROUNDING)
        for i in np.flatnonzero(~(found.slack >= -forgiven)):
            kind = "obstacle" if self._growth is None else "moving obstacle"
            return f"the clearance of {kind} {found.things[i]} for robot {found.robots[i]}"
        return ""

    def rows(self, layout: Layout, braked: Callable[[], Array]) -> RowMaker | None:
        motions = braked()
        paths = layout.paths(motions)
        if (near := self._near(paths, motions[..., REACH].max())) is None:
            return None
        slack = self._contacts(near, paths).slack
        return lambda motions: layout.contact_rows(
            motions, self._contacts(near, layout.paths(motions)), slack
        )

    def pushes(self, paths: Paths, within: float) -> tuple[Indices, Array, Array]:
        if (near := self._near(paths, within)) is None:
            return np.zeros(0, dtype=np.intp), paths.low[:0, 0], np.zeros(0)
        found = self._contacts(near, paths)
        return found.robots, found.normals, found.slack


def read_moving(
    given: Any, dimensions: int, margin: float, dt: float
) -> tuple[ObstacleHazard | None, str]:
    """The obstacles, or a fault if one is not known."""
    rows = None if given is None else real_array(given)
    if given is None or (rows is not None and not rows.size):
        return None, ""
    if rows is None or rows.ndim != 2 or rows.shape[1] != dimensions + 2:
        form = ", ".join([*"xyz"[:dimensions], "radius", "max_speed"])
        raise StateError(
            f"moving must have one row [{form}] per obstacle, "
            f"got {describe(given if rows is None else rows)}."
        )
    if len(rows) > MOST_OBSTACLES:
        raise StateError(f"moving has {len(rows):,} rows, and the limit is {MOST_OBSTACLES:,}.")
    if np.any(rows[:, -2:] < 0):
        raise StateError("moving must have radii and speeds of zero or more.")
    if not np.isfinite(rows).all():
        return None, "a moving obstacle is not finite"
    centres, axes = rows[:, None, :dimensions], np.ones((len(rows), dimensions))
    balls, growth = Obstacles(centres, centres[:, :0], axes, rows[:, -2]), dt * rows[:, -1]
    return ObstacleHazard(balls, margin, swept=True, growth=growth), ""
