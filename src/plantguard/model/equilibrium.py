"""Checking a plant's equilibrium, and making a rounded one exact."""

from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from plantguard.errors import ModelError
from plantguard.model.arrays import Array, frozen, read_array, read_pair
from plantguard.model.kernel import Function, function, jacobian_at, value_at
from plantguard.model.rounding import ROUNDING

_ROUNDED = 1e-3  # Of each value, or of a tenth of its range if that is more.


@np.errstate(all="ignore")
def read_equilibrium(
    given: Any,
    step: Function,
    state_bounds: tuple[Array, Array],
    input_bounds: tuple[Array, Array],
    slack: Function,
    limit_names: list[str],
) -> tuple[Array, Array]:
    n, m = step.numel_in(0), step.numel_in(1)
    name = "equilibrium" if given is not None else "equilibrium (the origin, by default)"
    mend = "Pass equilibrium=(x, u): a state within the limits, and the input that holds it."
    x, u = read_pair(name, (np.zeros(n), np.zeros(m)) if given is None else given, "(x, u)")
    x = read_array("equilibrium x", x, (n,), ModelError)
    if u is None:
        u = _holding_input(step, x, *input_bounds)
    u = read_array("equilibrium u", u, (m,), ModelError)
    point = np.concatenate([x, u])
    if not np.isfinite(point).all():
        raise ModelError(f"equilibrium must be finite, got x = {x} and u = {u}.")

    def require_within_limits(x: Array, u: Array) -> None:
        for index in np.flatnonzero(~(value_at(slack, x) >= -ROUNDING)):
            raise ModelError(
                f"{name} lies outside the limits: it breaks {limit_names[index]}. {mend} "
                "Mind that a constraint holds where its value is >= 0."
            )
        for index in np.flatnonzero((u < input_bounds[0]) | (u > input_bounds[1])):
            raise ModelError(f"{name} lies outside the limits: u[{index}] is out of bounds. {mend}")

    require_within_limits(x, u)
    following = value_at(step, x, u)
    for index in np.flatnonzero(~np.isfinite(following)):
        raise ModelError(
            f"step() returned {following[index]} for state {index} at the equilibrium. "
            "Look for a division by zero, or a root or logarithm of a negative number."
        )

    lower, upper = (np.concatenate(pair) for pair in zip(state_bounds, input_bounds, strict=True))
    size = np.maximum(np.abs(point), np.nan_to_num((upper - lower) / 10, posinf=0))
    size[size == 0] = 1
    exact = _refine(step, point, size, lower, upper)
    if exact is None or np.any(np.abs(exact - point) > _ROUNDED * size):
        index = np.argmax(np.abs(following - x) / size[:n])
        near = (
            ""
            if exact is None
            else f" There is one at x = {_show(exact[:n])}, u = {_show(exact[n:])}."
        )
        raise ModelError(
            f"{name} is no equilibrium: one step moves state {index} from {x[index]:g} to "
            f"{following[index]:g}. {mend}{near}"
        )
    require_within_limits(exact[:n], exact[n:])
    return frozen(exact[:n].copy()), frozen(exact[n:].copy())


def _holding_input(step: Function, x: Array, lower: Array, upper: Array) -> Array:
    """The input within bounds under which `x` moves least."""
    u = ca.SX.sym("u", len(lower))
    drift = function([u], [step(x, u) - x])
    start = np.clip(np.nan_to_num((lower + upper) / 2, posinf=0, neginf=0), lower, upper)
    if not np.isfinite(value_at(drift, start)).all():
        return start
    fit = least_squares(lambda u: value_at(drift, u), start, bounds=(lower, upper), gtol=None)
    return np.asarray(fit.x)


def _refine(step: Function, point: Array, size: Array, lower: Array, upper: Array) -> Array | None:
    """The nearby equilibrium that Newton's method finds, moving nothing that is on a bound."""
    n = step.numel_in(0)
    both = ca.SX.sym("z", len(point))
    drift = function([both], [(step(both[:n], both[n:]) - both[:n]) / size[:n]])
    for _ in range(30):
        residual = value_at(drift, point)
        if np.abs(residual).max() < 1e-15 or not np.isfinite(residual).all():
            break
        movable = size * (point > lower) * (point < upper)
        change = np.linalg.lstsq(jacobian_at(drift, point, size) * movable, residual)[0]
        point = np.clip(point - movable * change, lower, upper)
    return point if np.abs(value_at(drift, point)).max() < 1e-13 else None


def _show(values: Array) -> str:
    return "[" + ", ".join(f"{value:.6g}" for value in values) + "]"
