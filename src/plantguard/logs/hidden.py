"""The least disturbance under which some hidden trajectory explains every reading of a log.

Around a trajectory `x` that nearly does, with `d` its correction, that is a sparse linear program:

    minimise  sum of w / size
    subject to  |x[k+1] + d[k+1] - step(x[k]) - A[k] d[k]| <= w,
                |y[k] - h(x[k]) - C[k] d[k]| <= noise.

For a nonlinear plant it is solved again around its own result. A long log is taken in windows that
overlap, and each may only raise the bounds.
"""

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from plantguard.errors import OptionError
from plantguard.logs.runs import Run, Sensed, linearised
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.angles import whole_turns
from plantguard.trusted.symbolic.functions import RowEvaluator
from plantguard.trusted.symbolic.operations import is_affine

_WINDOW, _OVERLAP, _ROUNDS = 900, 200, 3


class Explainer:
    """`bounds` cover all the runs that it has been given so far. `sizes` weigh the states."""

    def __init__(self, sensed: Sensed, values: Array, noise: Array, sizes: Array) -> None:
        self._sensed, self._values, self._noise, self._sizes = sensed, values, noise, sizes
        self.bounds = np.zeros(sensed.plant.n)
        self._step, self._reading = (
            RowEvaluator(linearised(f)) for f in (sensed.step, sensed.reading)
        )
        x, u, _ = sensed.step.sx_in()
        both = ca.vertcat(sensed.step(x, u, values), sensed.reading(x, u, values))
        self._rounds = 1 if not sensed.loads and is_affine(both, ca.vertcat(x, u)) else _ROUNDS

    def cover(self, run: Run, before: Array, after: Array, first: int = 0) -> None:
        """From the step `first` on, with a simulation's states around each step."""
        count = len(run.rows)
        for start in range(first, max(count - _OVERLAP, first + 1), _WINDOW - _OVERLAP):
            at = slice(max(min(start, count - _WINDOW), 0), start + _WINDOW)
            path, least = np.vstack([before[at][:1], after[at]]), self.bounds
            for _ in range(self._rounds):
                change, self.bounds = self._solve(run.taken(at), path, least)
                path += change

    def _solve(self, run: Run, path: Array, least: Array) -> tuple[Array, Array]:
        """The variables are the scaled corrections, and then the scaled bounds."""
        (steps, n), sizes, plant = path[1:].shape, self._sizes, self._sensed.plant
        p = self._sensed.parameters(self._values, run.loads)
        following, a = self._step(path[:-1], run.acting, p)
        expected, c = self._reading(path[1:], run.acting, p)
        gaps = path[1:] - following
        gaps[:, plant.angles.indices] -= whole_turns(gaps[:, plant.angles.indices])
        misses = self._sensed.misses(run.after, expected)
        c = c.reshape(steps, -1, n) * sizes
        units = np.abs(c).max(axis=(0, 2)) + 1e-100
        is_read, later = np.isfinite(run.after).ravel(), sparse.eye(steps * n, (steps + 1) * n, n)
        moves = later - _diagonal(a.reshape(steps, n, n) * sizes / sizes[:, None]) @ sparse.eye(
            *later.shape
        )
        reads = (_diagonal(c / units[:, None]) @ later).tocsr()[is_read]
        bounds = -sparse.vstack([sparse.eye(n)] * steps)
        matrix = sparse.bmat([[moves, bounds], [-moves, bounds], [reads, None], [-reads, None]])
        room = [((self._noise + side * misses) / units).ravel()[is_read] for side in (1, -1)]
        sides = np.concatenate([(-gaps / sizes).ravel(), (gaps / sizes).ravel(), *room])
        ranges = np.full((matrix.shape[1], 2), [-np.inf, np.inf])
        ranges[-n:] = np.column_stack([least / sizes, np.where(plant.is_constant, 0, np.inf)])
        cost = np.append(np.zeros(path.size), np.ones(n))
        is_finite = np.isfinite(sides).all() and np.isfinite(matrix.data).all()
        found = (
            linprog(cost, matrix, sides, bounds=ranges, method="highs-ipm") if is_finite else None
        )
        if found is None or found.status:
            raise OptionError(
                f"states: no state of the model explains the readings after row {run.rows[0]}. "
                "Raise noise, or check the model's outputs and the log's units."
            )
        return found.x[:-n].reshape(path.shape) * sizes, np.maximum(found.x[-n:] * sizes, least)


def _diagonal(blocks: Array) -> sparse.bsr_matrix:
    return sparse.bsr_matrix((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)))
