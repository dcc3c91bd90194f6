"""Solving a fleet's rows: at once if it is small, and otherwise cluster by cluster."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from plantguard import _qp
from plantguard._arrays import Array, Indices, Mask, clip
from plantguard._clock import Clock
from plantguard.fleet._rows import Rows

TOLERANCE = 1e-12
_BATCH = 48  # Variables. Small clusters are solved together, to share the cost of a call.
_MOST_DENSE = 150


class Aim(NamedTuple):
    """The scaled inputs nearest to `target`, between `lower` and `upper`. One row per robot."""

    target: Array
    weights: Array
    lower: Array
    upper: Array


def solve(
    aim: Aim, rows: Rows, fallback: Array, unsettled: Mask | None, clock: Clock
) -> Array | None:
    """None if a small fleet has no solution.

    A cluster that has none keeps `fallback`, and so does one with no `unsettled` robot.
    """
    size, width = aim.target.shape
    if size * width <= _BATCH * 2:
        return _together(aim, rows.robots, rows.values, clock)
    z, first = clip(aim.target, aim.lower, aim.upper), rows.robots[:, 0]
    links = sparse.coo_array((np.ones(len(first), dtype=bool), rows.robots.T), shape=(size, size))
    count, labels = connected_components(links, directed=False)
    needed = np.zeros(count, dtype=bool)
    needed[labels[first[~(rows.reached(z) >= rows.values[:, -2])]]] = True
    z = np.where(needed[labels, None], fallback, z)
    if unsettled is not None:
        needed &= np.bincount(labels, unsettled, count) > 0

    # Clusters in order of size fill one batch after another, and a large one is alone in its own.
    sizes = np.bincount(labels, minlength=count) * width * needed
    order = np.argsort(sizes)
    batches = np.empty(count, dtype=np.intp)
    batches[order] = np.cumsum(sizes[order]) // _BATCH
    batch = np.where(needed, batches, -1)[labels]
    robots, chosen = np.argsort(batch, kind="stable"), np.argsort(batch[first], kind="stable")
    starts = np.unique(batch[batch >= 0])
    place = np.empty(size, dtype=np.intp)
    groups = (
        np.split(a, np.searchsorted(b[a], starts))[1:]
        for a, b in ((robots, batch), (chosen, batch[first]))
    )
    for members, own in zip(*groups, strict=True):
        place[members] = np.arange(len(members))
        part = Aim(*(values[members] for values in aim))
        if (found := _together(part, place[rows.robots[own]], rows.values[own], clock)) is not None:
            z[members] = found
    return z


def _together(aim: Aim, robots: Indices, values: Array, clock: Clock) -> Array | None:
    (size, width), count = aim.target.shape, len(robots)
    weights, bound = aim.weights.ravel(), values[:, -2]
    gradient = -weights * aim.target.ravel()
    if size * width > _MOST_DENSE:
        columns = (width * robots[:, :, None] + np.arange(width)).ravel()
        places = np.repeat(np.arange(count), 2 * width), columns
        rows = sparse.csc_array((values[:, :-2].ravel(), places), shape=(count, size * width))
        z = _qp.solve_sparse(
            weights, gradient, rows, bound, aim.lower.ravel(), aim.upper.ravel(), clock
        )
        return None if z is None else z.reshape(size, width)
    matrix, each = np.zeros((count, size, width)), np.arange(count)
    matrix[each, robots[:, 1]] = values[:, width:-2]
    matrix[each, robots[:, 0]] = values[:, :width]
    lower = np.concatenate([aim.lower.ravel(), bound])
    upper = np.full(len(lower), np.inf)
    upper[: len(weights)] = aim.upper.ravel()
    found = _qp.solve(
        np.diag(weights),
        gradient,
        matrix.reshape(count, len(weights)),
        lower,
        upper,
        TOLERANCE,
        clock,
    )
    return None if found is None else found.z.reshape(size, width)
