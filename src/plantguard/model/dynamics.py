"""Step functions from matrices, and checks on any."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import expm

from plantguard.errors import ModelError
from plantguard.reading.arrays import describe, read_number, real_array
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, Symbol, jacobian_at, sparse, stacked

Step = Callable[[Symbol, Symbol], Symbol]


def linear_step(
    A: Any, B: object, dt: float | None, continuous: bool | None, n: int, m: int
) -> tuple[Step, float, Array | None]:
    """The step function, its period, and for continuous dynamics their `[A B]`."""
    if hasattr(A, "dt"):
        if B is not None:
            raise ModelError("B must be left out when A is a system. Pass dt and bounds by name.")
        if not hasattr(A, "A"):
            raise ModelError(
                f"A is a {type(A).__name__}, which has no states to bound. Use Plant.from_tf, or "
                "a state-space system, such as control.ss(A, B, C, D)."
            )
        (dt, continuous), A, B = timing_of(A, dt, continuous), A.A, A.B
    dt = read_number("dt", dt)
    a, b = _matrix("A", A, n, n), _matrix("B", B, n, m)
    rates = np.hstack([a, b]) if continuous else None
    if continuous:
        a, b = zero_order_hold(a, b, dt)
    return lambda x, u: sparse(a) @ x + sparse(b) @ u, dt, rates


def zero_order_hold(a: Array, b: Array, dt: float) -> tuple[Array, Array]:
    n, m = b.shape
    held = expm(dt * np.block([[a, b], [np.zeros((m, n + m))]]))
    return held[:n, :n], held[:n, n:]


def warn_if_outputs_are_dropped(system: Any) -> None:
    c, d = (np.asarray(getattr(system, name, ())) for name in "CD")
    if hasattr(system, "C") and (d.any() or not np.array_equal(c, np.eye(*c.shape))):
        logging.getLogger("plantguard").warning(
            "plantguard: Plant.linear ignores this system's C and D. The bounds are on its states, "
            "and the filter takes those as its measurement. To bound and measure its outputs, use "
            "Plant.from_tf."
        )


def timing_of(system: Any, dt: float | None, continuous: bool | None) -> tuple[float | None, bool]:
    """The period, and whether the system is continuous."""
    # python-control's dt is 0 if continuous, True for an unknown period, None if left open.
    period = system.dt
    if period is None and continuous is None:
        raise ModelError("The system's dt is None. Pass continuous=True or continuous=False.")
    own = continuous if period is None else not period
    if continuous not in (None, own):
        raise ModelError(f"continuous={continuous} contradicts the system's dt of {period}.")
    if period and period is not True:
        if dt is not None and not np.isclose(read_number("dt", dt), period, rtol=1e-9, atol=0):
            raise ModelError(f"dt is {dt}, but the system is sampled at {period}. Leave dt out.")
        dt = period
    return dt, bool(own)


def _matrix(name: str, value: object, rows: int, columns: int) -> Array:
    matrix = real_array(value)
    if matrix is not None and matrix.ndim < 2 and 1 in (rows, columns):
        matrix = matrix.reshape(rows, columns) if matrix.size == rows * columns else matrix
    if matrix is None or matrix.shape != (rows, columns) or not np.isfinite(matrix).all():
        got = describe(value if matrix is None else matrix)
        raise ModelError(
            f"{name} must be a finite {rows} by {columns} matrix, to match the lengths of "
            f"state_bounds and input_bounds, got {got}."
        )
    return matrix


def warn_if_rates(step: Function, equilibrium: tuple[Array, Array]) -> None:
    """A sampled system's eigenvalues lie near one. Those of `dx/dt` seldom add up to above zero."""
    point, n = np.concatenate(equilibrium), len(equilibrium[0])
    if np.trace(jacobian_at(stacked(step), point, np.maximum(np.abs(point), 1))[:, :n]) <= 0:
        logging.getLogger("plantguard").warning(
            "plantguard: these dynamics look like dx/dt, but are taken as the next state. If they "
            "are dx/dt, use Plant.from_ode, or Plant.linear with continuous=True."
        )
