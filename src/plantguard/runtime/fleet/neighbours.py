"""Which robots are near each other. Part of the trusted core."""

from functools import cache

import numpy as np
from scipy.spatial import cKDTree

from plantguard.model.arrays import Array, Indices, clip

# The tree raises when squared distances overflow. Clipping only brings points closer together,
# so it loses no pair.
_FARTHEST = 1e150
_FEW = 32  # Up to here, trying every pair is faster than building a tree.


def near_pairs(positions: Array, radius: float) -> Indices:
    """Every pair of finite `positions` within `radius`, one row `(i, j)` each, with `i < j`."""
    if len(positions) <= _FEW:
        pairs, first, second = _all_pairs(len(positions))
        offsets = positions.take(first, axis=0) - positions.take(second, axis=0)
        return pairs.compress(np.vecdot(offsets, offsets) <= radius * radius, axis=0)
    tree = cKDTree(clip(positions, -_FARTHEST, _FARTHEST))
    return np.asarray(tree.query_pairs(radius, output_type="ndarray"))


@cache
def _all_pairs(count: int) -> tuple[Indices, Indices, Indices]:
    first, second = np.triu_indices(count, 1)
    return np.column_stack([first, second]), first, second


def near_things(positions: Array, centres: Array, radii: Array) -> tuple[Indices, Indices]:
    """Each position, and each centre that it is within the radius of."""
    if len(positions) <= _FEW:
        offsets = positions[:, None] - centres
        which, things = np.nonzero(~(np.vecdot(offsets, offsets) > radii * radii))
        return which, things
    tree = cKDTree(clip(np.nan_to_num(positions), -_FARTHEST, _FARTHEST))
    found = tree.query_ball_point(
        clip(centres, -_FARTHEST, _FARTHEST), np.fmin(radii, 4 * _FARTHEST)
    )
    things = np.repeat(np.arange(len(centres)), [len(near) for near in found])
    return np.concatenate([[], *found]).astype(np.intp), things
