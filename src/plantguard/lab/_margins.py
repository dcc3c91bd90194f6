"""How far true states are from each limit, judged apart from the verifiers, at the samples."""

import numpy as np
from scipy.spatial import cKDTree

from plantguard.lab._system import System
from plantguard.model.arrays import Array, lengths
from plantguard.model.fleet import FleetModel, system_model
from plantguard.model.kernel import RowKernel
from plantguard.model.traced import PlantModel

ROUNDING = 1e-9  # A limit is broken once it is missed by more.
SEPARATION, WALLS, OBSTACLES = "separation", "walls", "obstacles"
_BATCH = 4096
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


def _own(plant: PlantModel, path: Array) -> dict[str, Array]:
    if not plant.limit_names:
        return {}
    rows, slack = path.reshape(-1, plant.n).copy(), RowKernel(plant.slack)
    plant.angles.wrap(rows)
    values = np.vstack([slack(rows[i : i + _BATCH])[0].copy() for i in range(0, len(rows), _BATCH)])
    found: dict[str, Array] = {}
    for name, room in zip(plant.limit_names, values.T, strict=True):
        found[name] = np.minimum(found.get(name, np.inf), room.reshape(path.shape[:-1]))
    return found


def _fleet(fleet: FleetModel, path: Array) -> dict[str, Array]:
    found, positions = _own(fleet.robot, path), path[..., fleet.robot.position]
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
    return found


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
    offsets, sides = points[..., None, :] - corners, np.roll(corners, -1, axis=0) - corners
    along = np.clip(np.vecdot(offsets, sides) / np.maximum(np.vecdot(sides, sides), 1e-300), 0, 1)
    outside = lengths(offsets - along[..., None] * sides).min(axis=-1)
    depth = np.vecdot(offsets, normals).max(axis=-1)
    return np.asarray(np.where((depth < 0) & sides.any(), depth, outside))
