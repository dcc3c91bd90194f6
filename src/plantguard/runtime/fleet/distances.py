"""The least distance between two robots, at and between samples. Part of the trusted core.

`offsets` lead from one robot to the other, with one row per sample and the axes last. Between
samples, entry `k > 0` of a result covers the whole straight way from sample `k - 1`.
"""

import itertools
from functools import cache

import numpy as np

from plantguard.model.arrays import Array, clip, lengths


def between_points(offsets: Array, *, swept: bool) -> Array:
    if swept:
        nearest = nearest_gaps(offsets[:-1], offsets[1:] - offsets[:-1], None)
        offsets = np.concatenate([offsets[:1], nearest])
    return lengths(offsets)


def between_boxes(offsets: Array, radii: Array, enough: float, *, swept: bool) -> Array:
    """For offsets that are known to within `radii` on each axis.

    A distance of more than `enough` may be overstated.
    """
    distances = lengths(_gaps(offsets, radii))
    if swept:
        moves, growth = offsets[1:] - offsets[:-1], radii[1:] - radii[:-1]
        change = lengths(np.abs(moves) + np.abs(growth))
        near = ~(distances[:-1] + distances[1:] - change > 2 * enough)
        starts, sizes, moves, growth = (a[near] for a in (offsets[:-1], radii[:-1], moves, growth))
        distances[1:][near] = lengths(nearest_gaps(starts, moves, (sizes, growth)))
    return distances


def nearest_gaps(starts: Array, moves: Array, boxes: tuple[Array, Array] | None) -> Array:
    """From the origin to each way's nearest point. `boxes` are half-widths and their growth."""
    if boxes is None:
        return starts + _when_nearest(starts, moves) * moves
    # On the way, the nearest part of a box is one of its corners, edges or faces. Each is nearest
    # at one time, and the least distance is at one of these times.
    sizes, growth = boxes
    sides = _sides(starts.shape[-1]).reshape(-1, *[1] * (starts.ndim - 1), starts.shape[-1])
    when = _when_nearest(sides * starts - sides**2 * sizes, sides * moves - sides**2 * growth)
    gaps = _gaps(starts + when * moves, sizes + when * growth)
    best = np.vecdot(gaps, gaps).argmin(axis=0)[None, ..., None]
    return np.asarray(np.take_along_axis(gaps, best, 0)[0])


@cache
def _sides(dimensions: int) -> Array:
    return np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=dimensions)))


def _when_nearest(starts: Array, moves: Array) -> Array:
    """The fraction of each move at which it is nearest to the origin."""
    fraction = -np.vecdot(starts, moves) / np.maximum(np.vecdot(moves, moves), 1e-300)
    return clip(fraction, 0.0, 1.0)[..., None]


def _gaps(centres: Array, radii: Array) -> Array:
    return centres - clip(centres, -radii, radii)
