"""The least distance between two robots, at and between samples. Part of the trusted core.

`offsets` lead from one robot to the other, with one row per sample and the axes last. Between
samples, entry `k > 0` of a result covers the whole straight way from sample `k - 1`.
"""

import itertools

import numpy as np

from plantguard._arrays import Array, clip
from plantguard.fleet._fleet import DIMENSIONS

_SIDES = np.array(list(itertools.product((-1, 0, 1), repeat=DIMENSIONS)), float)[:, None]


def between_points(offsets: Array, *, swept: bool) -> Array:
    if swept:
        starts, moves = offsets[:-1], offsets[1:] - offsets[:-1]
        nearest = starts + _when_nearest(starts, moves) * moves
        offsets = np.concatenate([offsets[:1], nearest])
    return np.asarray(np.sqrt(np.vecdot(offsets, offsets)))


def between_boxes(offsets: Array, radii: Array, enough: float, *, swept: bool) -> Array:
    """For offsets that are known to within `radii` on each axis.

    A distance of more than `enough` may be overstated.
    """
    distances = _from_origin(offsets, radii)
    if swept:
        moves, growth = offsets[1:] - offsets[:-1], radii[1:] - radii[:-1]
        change = np.abs(moves) + np.abs(growth)
        near = ~(distances[:-1] + distances[1:] - np.sqrt(np.vecdot(change, change)) > 2 * enough)
        starts, sizes, moves, growth = (a[near] for a in (offsets[:-1], radii[:-1], moves, growth))
        # On the way, the nearest part of the box is one of its corners or sides. Each is nearest
        # at one time, and the least distance is at one of these times.
        when = _when_nearest(
            _SIDES * starts - _SIDES**2 * sizes, _SIDES * moves - _SIDES**2 * growth
        )
        on_the_way = _from_origin(starts + when * moves, sizes + when * growth).min(axis=0)
        distances[1:][near] = np.minimum(distances[1:][near], on_the_way)
    return distances


def _when_nearest(starts: Array, moves: Array) -> Array:
    """The fraction of each move at which it is nearest to the origin."""
    fraction = -np.vecdot(starts, moves) / np.maximum(np.vecdot(moves, moves), 1e-300)
    return clip(fraction, 0.0, 1.0)[..., None]


def _from_origin(centres: Array, radii: Array) -> Array:
    gaps = np.maximum(np.abs(centres) - radii, 0)
    return np.asarray(np.sqrt(np.vecdot(gaps, gaps)))
