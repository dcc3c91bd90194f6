"""The description of one physical system: its dynamics and its limits."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from plantguard._arrays import Array, frozen, read_array, read_bounds, read_number, read_pair
from plantguard._kernel import Function, function
from plantguard._tracing import trace
from plantguard.errors import ModelError

Bounds = tuple[ArrayLike, ArrayLike]


class Plant:
    """A discrete-time system `x+ = step(x, u)` and the limits that define its safety.

    Args:
        step: Called once, with CasADi symbols. Returns the next state as a list or vector.
        dt: Seconds per step.
        state_bounds: `(lower, upper)`. They may be infinite, and they give the length of `x`.
        input_bounds: The same for `u`.
        constraints: `constraints(x)` returns values that must stay `>= 0`.
        equilibrium: A pair `(x, u)` that `step` maps to `x`. The origin by default.
    """

    def __init__(
        self,
        step: Callable[[Any, Any], Any],
        dt: float,
        state_bounds: Bounds,
        input_bounds: Bounds,
        constraints: Callable[[Any], Any] | None = None,
        equilibrium: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        self._dt = read_number("dt", dt)
        self._state_bounds = read_bounds("state_bounds", state_bounds)
        self._input_bounds = read_bounds("input_bounds", input_bounds)
        n, m = self._n, self._m = len(self._state_bounds[0]), len(self._input_bounds[0])
        self._step, _ = trace("step", step, n, m)
        if self._step.numel_out(0) != n:
            raise ModelError(
                f"step() returned {self._step.numel_out(0)} values, but state_bounds has {n}. "
                "Return one value per state."
            )
        self._slack, self._limit_names = self._gather_limits(constraints)
        x, u = read_pair("equilibrium", equilibrium or (np.zeros(n), np.zeros(m)), "(x, u)")
        self._equilibrium = (
            frozen(read_array("equilibrium x", x, (n,), ModelError)),
            frozen(read_array("equilibrium u", u, (m,), ModelError)),
        )

    @property
    def dt(self) -> float:
        return self._dt

    @property
    def state_bounds(self) -> tuple[Array, Array]:
        return self._state_bounds

    @property
    def input_bounds(self) -> tuple[Array, Array]:
        return self._input_bounds

    @property
    def equilibrium(self) -> tuple[Array, Array]:
        return self._equilibrium

    def step(self, x: ArrayLike, u: ArrayLike) -> Array:
        """The model's next state, for simulation. No limit is applied."""
        state, command = read_array("x", x, (self._n,)), read_array("u", u, (self._m,))
        following: Array = self._step(state, command).full().ravel()
        return following

    def _gather_limits(
        self, constraints: Callable[[Any], Any] | None
    ) -> tuple[Function, list[str]]:
        """Every limit on the state as one function that must stay `>= 0`, and a name for each."""
        x = ca.SX.sym("x", self._n)
        rows, names = [ca.SX(0, 1)], []
        for i, (lower, upper) in enumerate(zip(*self._state_bounds, strict=True)):
            if np.isfinite(lower):
                rows.append(x[i] - lower)
                names.append(f"x[{i}] >= {lower:g}")
            if np.isfinite(upper):
                rows.append(upper - x[i])
                names.append(f"x[{i}] <= {upper:g}")
        if constraints is not None:
            traced, labels = trace("constraints", constraints, self._n)
            rows.append(traced(x))
            names += labels or [f"constraint {i}" for i in range(traced.numel_out(0))]
        return function([x], [ca.vertcat(*rows)]), names
