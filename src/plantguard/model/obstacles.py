"""Reading obstacles, each a convex hull of corners plus a radius."""

import numpy as np

from plantguard.errors import ModelError
from plantguard.model.arena import read_polygon
from plantguard.reading.arrays import describe, lengths, real_array
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.robots import Obstacles

MOST_OBSTACLES = 1000


def read_obstacles(given: object, dimensions: int) -> Obstacles | None:
    if not isinstance(given, list | tuple | np.ndarray) or getattr(given, "ndim", 1) == 0:
        raise ModelError(f"obstacles must be a list, got {describe(given)}.")
    if len(given) > MOST_OBSTACLES:
        raise ModelError(
            f"there are {len(given):,} obstacles, and the limit is {MOST_OBSTACLES:,}."
        )
    shapes = [_read_shape(f"obstacle {i}", shape, dimensions) for i, shape in enumerate(given)]
    if not shapes:
        return None
    counts = [len(corners) for corners, _, _ in shapes]
    count = max(counts)
    corners, sides = np.zeros((2, len(shapes), count, dimensions))
    axes = np.zeros((len(shapes), dimensions))
    for i, (own, normals, _) in enumerate(shapes):
        width = own.shape[1]
        corners[i, :, :width], sides[i, :, :width] = (
            np.resize(a, (count, width)) for a in (own, normals)
        )
        axes[i, :width] = 1
    radii = np.array([radius for _, _, radius in shapes])
    return Obstacles(corners, sides, counts, axes, radii)


def _read_shape(name: str, given: object, dimensions: int) -> tuple[Array, Array, float]:
    """Corners, normals and a radius."""
    values = real_array(given)
    if values is not None and values.ndim == 2:
        if values.shape == (2, 2):  # A box, as for the arena.
            values = values[[[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]]
        return *read_polygon(name, values), 0.0
    if values is None or values.ndim != 1 or not 3 <= len(values) <= dimensions + 1:
        ball = ", a ball [x, y, z, radius]" * (dimensions == 3)
        raise ModelError(
            f"{name} must be a disc [x, y, radius]{ball} or a list of corners [x, y], "
            f"got {describe(given)}. Even a single obstacle goes in a list."
        )
    if not (np.isfinite(values).all() and values[-1] > 0):
        raise ModelError(f"{name} must be finite, with a radius above zero, got {values}.")
    return values[None, :-1], np.eye(1, len(values) - 1), float(values[-1])


def distances_to_sides(points: Array, corners: Array) -> Array:
    """From each point to the nearest side of the polygon whose corners are the last two axes."""
    offsets, sides = points[..., None, :] - corners, np.roll(corners, -1, axis=-2) - corners
    along = np.clip(np.vecdot(offsets, sides) / np.maximum(np.vecdot(sides, sides), 1e-300), 0, 1)
    return np.asarray(lengths(offsets - along[..., None] * sides).min(axis=-1))
