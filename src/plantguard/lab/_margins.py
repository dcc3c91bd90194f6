"""How far true states are from each limit, judged apart from the kernel, at the samples."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.spatial import cKDTree

from plantguard.lab._system import System
from plantguard.maps.grid import OccupancyMap
from plantguard.model.fleet import FleetModel, system_model
from plantguard.model.footprint import placed
from plantguard.model.obstacles import distances_to_sides
from plantguard.model.traced import PlantModel
from plantguard.reading.arrays import lengths
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.symbolic.functions import RowEvaluator

ROUNDING = 1e-9  # A limit is broken once it is missed by more.
SEPARATION, WALLS, OBSTACLES = "separation", "walls", "obstacles"
_NEAREST = 16  # Cells, by their centres. The one with the nearest edge is among them.
_BATCH, _MOST_PARTS = 4096, 200
_FAR = 1e100


@np.errstate(all="ignore")
def margins(system: System, path: Array) -> dict[str, Array]:
    """By limit, the room left at each sample, and in a fleet for each robot.

    A state that is not finite has no room at all.
    """
    model = system_model(system)
    found = _fleet(model, path) if isinstance(model, FleetModel) else _own(model, path)
    lost = ~np.isfinite(path).all(axis=-1)
    return {name: np.where(lost | np.isnan(room), -np.inf, room) for name, room in found.items()}


def least_margins(system: System, path: Array) -> Array:
    """The least of `margins` over the limits."""
    none = np.full(path.shape[:-1], np.inf)
    return np.asarray(np.min([none, *margins(system, path).values()], axis=0))


def output_margins(plant: PlantModel, states: Array, acted: Array) -> Array:
    """By sample and bound on an output. `acted` has the input that led to each state."""
    rooms = plant.region.room(np.hstack([states, acted]))
    return rooms[:, len(plant.labels + plant.input_labels) :]


def _own(plant: PlantModel, path: Array) -> dict[str, Array]:
    if not plant.limit_names:
        return {}
    rows, slack = path.reshape(-1, plant.n).copy(), RowEvaluator(plant.slack)
    plant.angles.wrap(rows)
    values = np.vstack([slack(rows[i : i + _BATCH])[0].copy() for i in range(0, len(rows), _BATCH)])
    found: dict[str, Array] = {}
    for name, room in zip(plant.limit_names, values.T, strict=True):
        found[name] = np.minimum(found.get(name, np.inf), room.reshape(path.shape[:-1]))
    return found


def _fleet(fleet: FleetModel, path: Array) -> dict[str, Array]:
    found, positions = _own(fleet.robot, path), path[..., fleet.robot.position]
    if fleet.footprint:
        return found | _of_footprints(fleet, placed(fleet.footprint, fleet.robot.position, path))
    if fleet.size > 1:
        found[SEPARATION] = np.array([_gaps(fleet, p) for p in positions]) - fleet.separation
    kept = fleet.radii + fleet.wall_margin
    if (arena := fleet.arena) and arena.names:
        found[WALLS] = (positions @ arena.normals.T - arena.offsets).min(axis=-1) - kept
    if things := fleet.obstacles:
        least = np.full(path.shape[:-1], np.inf)
        radii = things.radii + fleet.wall_margin
        shapes = zip(things.corners, things.sides, things.axes, radii, strict=True)
        for corners, sides, axes, radius in shapes:
            least = np.minimum(least, _distances(positions * axes, corners, sides) - radius)
        found[OBSTACLES] = least - fleet.radii
    for each in fleet.maps:
        room = _distances_to_map(each, positions[..., :2]) - kept
        found[OBSTACLES] = np.minimum(found.get(OBSTACLES, np.inf), room)
    return found


def _of_footprints(fleet: FleetModel, corners: Array) -> dict[str, Array]:
    """`corners` go by sample, robot and corner."""
    found, kept = {}, fleet.radii + fleet.wall_margin
    if fleet.size > 1:
        found[SEPARATION] = np.array([_gaps_of_footprints(fleet, each) for each in corners])
    if (arena := fleet.arena) and arena.names:
        found[WALLS] = (corners @ arena.normals.T - arena.offsets).min(axis=(-2, -1)) - kept
    rooms = []
    if things := fleet.obstacles:
        rooms += [
            _between(corners, each) - radius
            for each, radius in zip(things.corners, things.radii, strict=True)
        ]
    sides = np.roll(corners, -1, axis=-2) - corners
    for each in fleet.maps:
        # A cell's corner could hide between two of these points by an eighth of a cell.
        count = min(int(4 * np.nanmax(lengths(sides)) / each.resolution) + 1, _MOST_PARTS)
        for share in np.arange(count) / count:
            rooms.append(_distances_to_map(each, corners + share * sides).min(axis=-1))
        rooms.append(_covered_cells(each, corners))
    return found | ({OBSTACLES: np.min(rooms, axis=0) - kept} if rooms else {})


def _covered_cells(given: OccupancyMap, corners: Array) -> Array:
    """Less the depth of the deepest blocked cell under each footprint, and infinite with none."""
    cells = np.clip(np.nan_to_num(given.in_cells(corners), nan=_FAR), -_FAR, _FAR) + 1
    cells, rim = cells.reshape(-1, *corners.shape[-2:]), _rims(given)[1][0]
    centres, found = cells.mean(axis=1), np.full(len(cells), np.inf)
    is_near = lengths(cells - centres[:, None]).max(axis=1) > rim.query(centres)[0]
    for i in np.flatnonzero(is_near & (np.abs(cells).max(axis=(1, 2)) < _FAR)):
        near = rim.data[rim.query_ball_point(centres[i], lengths(cells[i] - centres[i]).max())]
        sides = np.roll(cells[i], -1, axis=0) - cells[i]
        depth = _distances(near, cells[i], sides[:, ::-1] * [1, -1] / lengths(sides)[:, None]).min()
        found[i] = depth if depth < 0 else np.inf
    return np.asarray((given.resolution * found).reshape(corners.shape[:-2]))


def _gaps_of_footprints(fleet: FleetModel, corners: Array) -> Array:
    """Beyond the separation. Exact wherever that is less than the width of two robots."""
    centres = np.clip(np.nan_to_num(corners.mean(axis=1), nan=_FAR), -_FAR, _FAR)
    tree = cKDTree(centres)
    nearest = np.column_stack([np.arange(fleet.size), tree.query(centres, [2])[1][:, 0]])
    pairs = np.vstack(
        [
            nearest[np.ptp(nearest, axis=1) > 0],
            tree.query_pairs(2 * fleet.widest, output_type="ndarray"),
        ]
    )
    gaps = np.full(fleet.size, np.inf)
    between = _between(*corners[pairs.T]) - fleet.radii[pairs].sum(axis=1)
    np.minimum.at(gaps, pairs, between[:, None])
    return np.asarray(gaps - fleet.separation)


def _between(a: Array, b: Array) -> Array:
    """Between two convex polygons. Where they overlap, it is less the depth of that."""
    outside, parted = [], []
    for own, other in ((a, b), (b, a)):
        outside.append(distances_to_sides(other, own[..., None, :, :]).min(axis=-1))
        sides = np.roll(own, -1, axis=-2) - own
        normals = sides[..., ::-1] * [1, -1] / lengths(sides)[..., None]
        beyond = np.vecdot(other[..., None, :, :] - own[..., None, :], normals[..., None, :]).min(
            axis=-1
        )
        parted.append(np.nan_to_num(beyond, nan=-np.inf).max(axis=-1))
    gap = np.maximum(*parted)
    return np.asarray(np.where(gap > 0, np.minimum(*outside), gap))


def _distances_to_map(given: OccupancyMap, positions: Array) -> Array:
    """To the nearest blocked cell, and negative inside one."""
    cells = np.clip(np.nan_to_num(given.in_cells(positions), nan=_FAR), -_FAR, _FAR) + 1
    blocked, rims = _rims(given)
    column, row = np.moveaxis(
        np.clip(cells, 0, np.array(blocked.shape[::-1]) - 1).astype(int), -1, 0
    )
    is_inside, found = blocked[row, column], np.zeros(cells.shape[:-1])
    for side, tree in zip((~is_inside, is_inside), rims, strict=True):
        _, nearest = tree.query(cells[side], np.arange(1, min(_NEAREST, tree.n) + 1))
        gaps = np.abs(tree.data[nearest] - cells[side][:, None]) - 0.5
        found[side] = lengths(np.maximum(gaps, 0)).min(axis=-1)
    return np.asarray(given.resolution * np.where(is_inside, -found, found))


@lru_cache(2)
def _rims(given: OccupancyMap) -> tuple[Mask, list[cKDTree]]:
    """The grid with a border, its blocked cells that touch a free one, and the reverse."""
    blocked = np.pad(given.blocked, 1, constant_values=given.is_enclosed)
    rims = (side & binary_dilation(~side) for side in (blocked, ~blocked))
    return blocked, [cKDTree(np.argwhere(rim)[:, ::-1] + 0.5) for rim in rims]


def _gaps(fleet: FleetModel, positions: Array) -> Array:
    """From each robot's rim to the nearest other. Exact wherever it is below the separation."""
    points = np.clip(np.nan_to_num(positions, nan=_FAR), -_FAR, _FAR)
    tree, radii = cKDTree(points), fleet.radii
    distances, nearest = tree.query(points, [2])
    gaps: Array = distances[:, 0] - radii - radii[nearest[:, 0]]
    if np.ptp(radii):
        pairs = tree.query_pairs(fleet.widest, output_type="ndarray")
        between = lengths(np.subtract(*points[pairs.T])) - radii[pairs].sum(axis=1)
        np.minimum.at(gaps, pairs, between[:, None])
    return gaps


def _distances(points: Array, corners: Array, normals: Array) -> Array:
    """To the hull of `corners`, and negative inside it."""
    outside = distances_to_sides(points, corners)
    depth = np.vecdot(points[..., None, :] - corners, normals).max(axis=-1)
    return np.asarray(np.where((depth < 0) & np.ptp(corners, axis=0).any(), depth, outside))
