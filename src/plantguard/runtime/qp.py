"""The one place that calls the QP solvers, with their traps closed."""

import math
from typing import Any, NamedTuple

import casadi as ca
import daqp
import numpy as np

from plantguard.model.arrays import Array, every
from plantguard.runtime.clock import Clock

_ITERATIONS = 2000
_AT_LOWER = 3  # To DAQP, 1 marks a row that is active at its upper bound.
# Nearly dependent rows, as in a ring of touching robots, make the defaults cycle or give up. The
# finer thresholds then succeed, but are slower on most problems.
_SETTINGS: tuple[dict[str, Any], ...] = (
    {},
    {"sing_tol": 1e-14},
    {"sing_tol": 1e-17, "zero_tol": 1e-17},
)
_SPARSE_SETTINGS = {
    "error_on_fail": False,
    "piqp": {"eps_abs": 1e-9, "eps_rel": 1e-12, "max_iter": 80, "kkt_solver": "sparse_ldlt"},
}


class Solution(NamedTuple):
    z: Array
    multipliers: Array
    """One per variable and then one per row: negative at a lower bound, positive at an upper."""


def solve(
    hessian: Array,
    gradient: Array,
    rows: Array,
    lower: Array,
    upper: Array,
    tolerance: float,
    clock: Clock | None,
    binding: Array | None = None,
) -> Solution | None:
    """Minimise `z'Hz / 2 + gradient'z` subject to `lower <= [z, rows @ z] <= upper`.

    Returns None if there is no solution, or no time. `rows` should have norms near one, because
    DAQP calls badly scaled rows infeasible. It starts from the rows with `binding` multipliers.
    """
    # DAQP silently drops a row that holds NaN, and misreads strided arrays.
    if not (every(np.isfinite(rows)) and every(np.isfinite(gradient)) and every(lower <= upper)):
        return None
    arrays = list(map(np.ascontiguousarray, (hessian, gradient, rows, upper, lower)))
    attempts = _SETTINGS
    if binding is not None:
        senses = (binding > 0) * (upper < np.inf) + _AT_LOWER * ((binding < 0) & (lower > -np.inf))
        attempts = ({"sense": senses.astype(np.intc)}, *attempts)
    for settings in attempts:
        seconds = clock.left() if clock else math.inf
        if seconds <= 0:
            break
        limit = seconds if seconds < math.inf else 0  # To DAQP, zero means no limit.
        try:
            z, _, flag, info = daqp.solve(
                *arrays, primal_tol=tolerance, iter_limit=_ITERATIONS, time_limit=limit, **settings
            )
            # It leaves plausible values behind when it fails, and can call NaN optimal.
            if flag >= 1 and z.shape == gradient.shape and every(np.isfinite(z)):
                return Solution(z, info["lam"].reshape(lower.shape))
        except Exception:  # Whatever goes wrong in the solver, the ladder must reach its backup.
            continue
    return None


def solve_sparse(
    weights: Array,
    gradient: Array,
    rows: Any,
    bound: Array,
    lower: Array,
    upper: Array,
    clock: Clock,
) -> Array | None:
    """The same by PIQP, for a diagonal Hessian and SciPy `rows` that must reach `bound`.

    It takes no time limit, so it is only started while there is time.
    """
    if clock.expired() or not all(np.isfinite(a).all() for a in (rows.data, gradient, bound)):
        return None
    rows.sum_duplicates()
    pattern = ca.Sparsity(*rows.shape, rows.indptr.tolist(), rows.indices.tolist())
    hessian = ca.DM(ca.Sparsity.diag(len(weights)), weights.tolist())
    try:
        solver = ca.conic("qp", "piqp", {"h": hessian.sparsity(), "a": pattern}, _SPARSE_SETTINGS)
        matrix = ca.DM(pattern, rows.data.tolist())
        found = solver(h=hessian, g=gradient, a=matrix, lba=bound, lbx=lower, ubx=upper)
    except RuntimeError:
        return None
    z: Array = found["x"].full().ravel()
    return z if solver.stats()["success"] and every(np.isfinite(z)) else None
