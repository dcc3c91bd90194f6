"""Solving a fleet's rows: at once if it is small, and otherwise cluster by cluster."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from plantguard.model.arrays import Array, Indices, Mask, clip
from plantguard.runtime import qp
from plantguard.runtime.clock import Clock
from plantguard.runtime.fleet.rows import Rows

TOLERANCE = 1e-12
# In variables. Small clusters are solved together, to share the cost of a call.
_BATCH, _MOST_AT_ONCE, _MOST_DENSE = 32, 64, 150


class Aim(NamedTuple):
    """The scaled inputs nearest to `target`, between `lower` and `upper`. One row per robot."""

    target: Array
    weights: Array
    lower: Array
    upper: Array


class Clusters:
    """The groups of robots that `pairs` tie together, for one call."""

    def __init__(self, pairs: Indices, size: int, width: int) -> None:
        self._labels: Indices | None = None
        if size * width > _MOST_AT_ONCE:
            links = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(size, size))
            self._labels = connected_components(links, directed=False)[1]
            self._sizes = np.bincount(self._labels) * width
            self._order = np.argsort(self._sizes)

    def solve(
        self, aim: Aim, rows: Rows, fallback: Array, unsettled: Mask | None, clock: Clock
    ) -> Array | None:
        """None if a small fleet has no solution.

        A cluster that has none keeps `fallback`, and so does one with no `unsettled` robot.
        """
        if (labels := self._labels) is None:
            return _together(aim, rows.robots, rows.values, clock)
        z, first = clip(aim.target, aim.lower, aim.upper), rows.robots[:, 0]
        needed = np.zeros(len(self._sizes), dtype=bool)
        needed[labels[first[~(rows.reached(z) >= rows.values[:, -2])]]] = True
        z = np.where(needed[labels, None], fallback, z)
        if unsettled is not None:
            needed &= np.bincount(labels, unsettled) > 0

        # In order of size, clusters fill one batch after another. A large one is alone in its own.
        batches = np.empty(len(needed), dtype=np.intp)
        batches[self._order] = np.cumsum((self._sizes * needed)[self._order]) // _BATCH
        batch = batches[labels]
        members, chosen = np.flatnonzero(needed[labels]), np.flatnonzero(needed[labels[first]])
        members = members[np.argsort(batch[members], kind="stable")]
        chosen = chosen[np.argsort(batch[first[chosen]], kind="stable")]
        names, starts = np.unique(batch[members], return_index=True)
        ends = np.searchsorted(batch[first[chosen]], names, side="right").tolist()
        place = np.empty(len(z), dtype=np.intp)
        place[members] = np.arange(len(members))
        robots, values = place[rows.robots[chosen]], rows.values[chosen]
        sorted_aim, cuts = [part[members] for part in aim], [*starts.tolist(), len(members)]
        for (a, b), (c, d) in zip(pairwise(cuts), pairwise([0, *ends]), strict=True):
            own = Aim(*(part[a:b] for part in sorted_aim))
            if (found := _together(own, robots[c:d] - a, values[c:d], clock)) is not None:
                z[members[a:b]] = found
        return z


def _together(aim: Aim, robots: Indices, values: Array, clock: Clock) -> Array | None:
    (size, width), count = aim.target.shape, len(robots)
    weights, bound = aim.weights.ravel(), values[:, -2]
    gradient = -weights * aim.target.ravel()
    if size * width > _MOST_DENSE:
        columns = (width * robots[:, :, None] + np.arange(width)).ravel()
        places = np.repeat(np.arange(count), 2 * width), columns
        rows = sparse.csc_array((values[:, :-2].ravel(), places), shape=(count, size * width))
        z = qp.solve_sparse(
            weights, gradient, rows, bound, aim.lower.ravel(), aim.upper.ravel(), clock
        )
        return None if z is None else z.reshape(size, width)
    matrix = values[:, :width]
    if size > 1:
        matrix, each = np.zeros((count, size, width)), np.arange(count)
        matrix[each, robots[:, 1]] = values[:, width:-2]
        matrix[each, robots[:, 0]] = values[:, :width]
    lower = np.concatenate([aim.lower.ravel(), bound])
    upper = np.concatenate([aim.upper.ravel(), bound + np.inf])
    found = qp.solve(
        np.diag(weights),
        gradient,
        matrix.reshape(count, len(weights)),
        lower,
        upper,
        TOLERANCE,
        clock,
    )
    return None if found is None else found.z.reshape(size, width)
