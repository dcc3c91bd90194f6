"""The description of one physical system: its dynamics and its limits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypedDict, Unpack

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import ModelError
from plantguard.model.arrays import Array, Mask, frozen, read_array, read_bounds, read_number
from plantguard.model.dynamics import (
    at_values,
    linear_step,
    refuse_stiff,
    runge_kutta,
    warn_if_rates,
)
from plantguard.model.equilibrium import read_equilibrium
from plantguard.model.kernel import Function, function, seen_by, value_at
from plantguard.model.parameters import Parameters
from plantguard.model.states import Angles, read_names, read_position
from plantguard.model.tracing import (
    takes_parameters,
    trace_brake,
    trace_constraints,
    trace_dynamics,
)
from plantguard.model.turns import repeating

Bounds = tuple[ArrayLike, ArrayLike]


class _Options(TypedDict, total=False):
    state_names: Sequence[str] | None
    angles: Sequence[int | str]
    max_input_rate: ArrayLike | None
    parameters: Mapping[str, ArrayLike] | None
    parameter_bounds: Mapping[str, Bounds] | None
    position: Sequence[int | str] | None
    brake: Callable[[Any], Any] | None


@dataclass(frozen=True, eq=False)
class PlantModel:
    """A `Plant` once it is read and traced, as the rest of the package sees it.

    Attributes:
        n, m: The lengths of the state and of the input.
        max_change: How much each input may change in one step.
        parametric: From `(x, u, p)` to the next state.
        driving_parameters: The values of `p` that this depends on.
        dynamics: The user's own step as a function of `(x, u)`, for the starting parameters.
        ode, substeps: From `(x, u, p)` to `dx/dt`, if the plant was given so, and its RK4 steps.
        constraints, labels: The user's own limits as a function of `(x, p)`, and their names.
        limits, limit_names: The state bounds and those, as `limits(x, p) >= 0`, and their names.
        slack: `limits` as a function of `x`, for the starting parameters.
        limited: The states that some limit sees.
        position: The states that are a robot's position.
        brake: From `x` to the input that brings a robot to rest.
    """

    n: int
    m: int
    dt: float
    state_names: tuple[str, ...]
    state_bounds: tuple[Array, Array]
    input_bounds: tuple[Array, Array]
    equilibrium: tuple[Array, Array]
    angles: Angles
    max_change: Array
    parametric: Function
    driving_parameters: Mask
    dynamics: Function
    ode: Function | None
    substeps: int
    parameters: Parameters
    constraints: Function
    labels: list[str]
    limits: Function
    slack: Function
    limit_names: list[str]
    limited: Mask
    position: list[int]
    brake: Function

    def step(self, x: ArrayLike, u: ArrayLike) -> Array:
        """`dynamics` on numbers. No limit is applied and no angle is wrapped."""
        state, command = read_array("x", x, (self.n,)), read_array("u", u, (self.m,))
        return value_at(self.dynamics, state, command)

    def narrowed(
        self, states: Array, inputs: Array, max_change: Array, constraints: Function
    ) -> Self:
        """A copy with other limits."""
        angles = Angles(self.angles.indices, self.state_names, *states)
        angles.centre_on(self.equilibrium[0])
        limits, slack, bound_names = _gather_limits(
            angles.bounds, self.state_names, constraints, self.parameters
        )
        return replace(
            self,
            state_bounds=angles.bounds,
            input_bounds=(inputs[0], inputs[1]),
            angles=angles,
            max_change=max_change,
            constraints=constraints,
            limits=limits,
            slack=slack,
            limit_names=bound_names + self.labels,
            limited=seen_by(limits),
        )


class Plant:
    """A discrete-time system `x+ = step(x, u)` and the limits that define its safety.

    Args:
        step: Called once, with CasADi symbols. Returns the next state as a list or vector.
        dt: Seconds per step.
        state_bounds: `(lower, upper)`. They may be infinite, and they give the length of `x`.
        input_bounds: The same for `u`.
        constraints: `constraints(x)` returns values that must stay `>= 0`, as a list, or as a
            dict whose keys name them in `Decision.reason`.
        equilibrium: A pair `(x, u)` within the limits that `step` maps to `x`. The origin by
            default. One that is rounded to four digits is made exact, and a `u` of None is
            solved for.
        state_names: For `Decision.reason` and plots.
        angles: The states, by index or name, that mean the same after a full turn of 2 pi.
        max_input_rate: How much each input may change per second. It may be infinite.
        parameters: By name, the starting values of numbers or vectors that
            `SafetyFilter.set_parameters` may change. `step(x, u, p)` and `constraints(x, p)` get
            them as `p`, which has the same keys. One of the two may leave it out.
        parameter_bounds: By name, the finite `(lower, upper)` that each parameter stays within.
        position: For a robot in a fleet: the two or three states that are its position, by index
            or name. The first two by default.
        brake: For a robot in a fleet that cannot stop at once: `brake(x)` returns the input that
            brings it exactly to rest within some steps. It is clipped to the input bounds.
    """

    def __init__(
        self,
        step: Callable[..., Any],
        dt: float,
        state_bounds: Bounds,
        input_bounds: Bounds,
        constraints: Callable[..., Any] | None = None,
        equilibrium: tuple[ArrayLike, ArrayLike | None] | None = None,
        *,
        state_names: Sequence[str] | None = None,
        angles: Sequence[int | str] = (),
        max_input_rate: ArrayLike | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        parameter_bounds: Mapping[str, Bounds] | None = None,
        position: Sequence[int | str] | None = None,
        brake: Callable[[Any], Any] | None = None,
    ) -> None:
        dt = read_number("dt", dt)
        lower, upper = read_bounds("state_bounds", state_bounds)
        inputs = read_bounds("input_bounds", input_bounds)
        n, m = len(lower), len(inputs[0])
        names = read_names(state_names, n)
        wrapping = Angles(angles, names, lower, upper)
        max_change = _read_rate(max_input_rate, m) * dt
        declared = Parameters(parameters, parameter_bounds)
        parametric = trace_dynamics("step", step, n, m, declared, constraints)
        dynamics, driving = at_values(parametric, declared.start), seen_by(parametric, 2)
        if declared.size and not driving.any() and not takes_parameters(constraints):
            raise ModelError(
                "parameters are for step(x, u, p) and constraints(x, p), but neither takes p."
            )
        traced, labels = _read_constraints(constraints, n, declared)
        limits, slack, bound_names = _gather_limits(wrapping.bounds, names, traced, declared)
        limit_names = bound_names + labels
        rest = read_equilibrium(equilibrium, dynamics, wrapping.bounds, inputs, slack, limit_names)
        warn_if_rates(dynamics, rest)
        wrapping.centre_on(rest[0])
        parametric = repeating(parametric, wrapping, is_step=True)
        traced = repeating(traced, wrapping, is_step=False)
        limits, slack, _ = _gather_limits(wrapping.bounds, names, traced, declared)
        self._model = PlantModel(
            n=n,
            m=m,
            dt=dt,
            state_names=names,
            state_bounds=wrapping.bounds,
            input_bounds=inputs,
            equilibrium=rest,
            angles=wrapping,
            max_change=max_change,
            parametric=parametric,
            driving_parameters=driving,
            dynamics=dynamics,
            ode=None,
            substeps=1,
            parameters=declared,
            constraints=traced,
            labels=labels,
            limits=limits,
            slack=slack,
            limit_names=limit_names,
            limited=seen_by(limits),
            position=read_position(position, names),
            brake=trace_brake(brake, n, rest[1], inputs),
        )

    @classmethod
    def from_ode(
        cls,
        ode: Callable[..., Any],
        dt: float,
        state_bounds: Bounds,
        input_bounds: Bounds,
        constraints: Callable[..., Any] | None = None,
        equilibrium: tuple[ArrayLike, ArrayLike | None] | None = None,
        *,
        substeps: int = 1,
        **options: Unpack[_Options],
    ) -> Self:
        """From `dx/dt = ode(x, u)`, by `substeps` Runge-Kutta steps (RK4) with the input held."""
        n = len(read_bounds("state_bounds", state_bounds)[0])
        m = len(read_bounds("input_bounds", input_bounds)[0])
        declared = Parameters(options.get("parameters"), options.get("parameter_bounds"))
        traced = trace_dynamics("ode", ode, n, m, declared, constraints)
        sampled = runge_kutta(traced, read_number("dt", dt), substeps)
        step = declared.taken_by(sampled)
        plant = cls(step, dt, state_bounds, input_bounds, constraints, equilibrium, **options)
        refuse_stiff(at_values(traced, declared.start), plant.equilibrium, plant.dt, substeps)
        plant._model = replace(plant._model, ode=traced, substeps=int(substeps))
        return plant

    @classmethod
    def linear(
        cls,
        A: Any,
        B: ArrayLike | None = None,
        dt: float | None = None,
        state_bounds: Bounds | None = None,
        input_bounds: Bounds | None = None,
        constraints: Callable[..., Any] | None = None,
        equilibrium: tuple[ArrayLike, ArrayLike | None] | None = None,
        *,
        continuous: bool | None = None,
        **options: Unpack[_Options],
    ) -> Self:
        """From `x+ = A x + B u`, or from a python-control state-space system passed as `A`.

        With `continuous=True` the matrices mean `dx/dt = A x + B u`. A system says for itself
        whether it is continuous, and a discrete one brings its own `dt`. Continuous dynamics
        are sampled exactly, with the input held.
        """
        if state_bounds is None or input_bounds is None:
            raise ModelError("state_bounds and input_bounds are needed. Pass them by name.")
        n = len(read_bounds("state_bounds", state_bounds)[0])
        m = len(read_bounds("input_bounds", input_bounds)[0])
        step, dt = linear_step(A, B, dt, continuous, n, m)
        options.setdefault("state_names", getattr(A, "state_labels", None))
        return cls(step, dt, state_bounds, input_bounds, constraints, equilibrium, **options)

    @property
    def dt(self) -> float:
        return self._model.dt

    @property
    def state_bounds(self) -> tuple[Array, Array]:
        return self._model.state_bounds

    @property
    def input_bounds(self) -> tuple[Array, Array]:
        return self._model.input_bounds

    @property
    def equilibrium(self) -> tuple[Array, Array]:
        return self._model.equilibrium

    def step(self, x: ArrayLike, u: ArrayLike) -> Array:
        """The model's next state, for simulation. No limit is applied and no angle is wrapped."""
        return self._model.step(x, u)


def plant_model(plant: Plant) -> PlantModel:
    return plant._model


def _gather_limits(
    bounds: tuple[Array, Array],
    state_names: tuple[str, ...],
    constraints: Function,
    parameters: Parameters,
) -> tuple[Function, Function, list[str]]:
    """A `PlantModel`'s `limits` and `slack`, and the names of the rows that `bounds` give."""
    x, p = constraints.sx_in()
    rows, names = [ca.SX(0, 1)], []
    for i, (lower, upper) in enumerate(zip(*bounds, strict=True)):
        if np.isfinite(lower):
            rows.append(x[i] - lower)
            names.append(f"{state_names[i]} >= {lower:g}")
        if np.isfinite(upper):
            rows.append(upper - x[i])
            names.append(f"{state_names[i]} <= {upper:g}")
    limits = function([x, p], [ca.vertcat(*rows, constraints(x, p))])
    return limits, function([x], [limits(x, parameters.start)]), names


def _read_constraints(given: Any, n: int, parameters: Parameters) -> tuple[Function, list[str]]:
    user: Any = (lambda x: []) if given is None else given
    traced, labels = trace_constraints("constraints", user, n, parameters)
    return traced, labels or [f"constraint {i}" for i in range(traced.numel_out(0))]


def _read_rate(rate: ArrayLike | None, m: int) -> Array:
    if rate is None:
        return frozen(np.full(m, np.inf))
    rates = read_array(
        "max_input_rate", [rate] * m if np.isscalar(rate) else rate, (m,), ModelError
    )
    if not np.all(rates > 0):
        raise ModelError(f"max_input_rate must be above zero, got {rates}. For no limit, use inf.")
    return rates
