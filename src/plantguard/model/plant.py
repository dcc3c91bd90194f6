"""The description of one physical system: its dynamics and its limits."""

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self, TypedDict, Unpack

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import ModelError
from plantguard.model.brakes import has_brake
from plantguard.model.dynamics import (
    linear_step,
    timing_of,
    warn_if_outputs_are_dropped,
    warn_if_rates,
)
from plantguard.model.interrupts import interruptible
from plantguard.model.parameters import Parameters
from plantguard.model.preparing import sampled, with_equilibrium
from plantguard.model.realisation import matrices_of, realised
from plantguard.model.signals import read_levels, read_outputs, read_rate
from plantguard.model.states import find_each, read_names, read_position, read_state_bounds
from plantguard.model.traced import PlantModel
from plantguard.model.tracing import (
    explaining_casadi,
    takes_parameters,
    trace_brake,
    trace_constraints,
    trace_dynamics,
)
from plantguard.reading.arrays import read_array, read_bounds, read_number
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.angles import Angles, repeating
from plantguard.trusted.model.integration import Flow, Scheme
from plantguard.trusted.model.reachable import reachable
from plantguard.trusted.model.solvers import without_integrators
from plantguard.trusted.symbolic.functions import (
    Function,
    function,
    sparse,
    value_at,
)

Bounds = tuple[ArrayLike, ArrayLike]
Equilibrium = tuple[Any, Any] | Mapping[str, float]


class _SignalOptions(TypedDict, total=False):
    max_input_rate: ArrayLike | None
    input_levels: Sequence[ArrayLike | None] | None
    input_names: Sequence[str] | None
    output_names: Sequence[str] | None


class _Options(_SignalOptions, total=False):
    input_constraints: Callable[..., Any] | None
    state_names: Sequence[str] | None
    angles: Sequence[int | str]
    outputs: Callable[..., Any] | None
    output_bounds: Bounds | None
    parameters: Mapping[str, ArrayLike] | None
    parameter_bounds: Mapping[str, Bounds] | None
    position: Sequence[int | str] | None
    brake: Callable[[Any], Any] | None


class _Rates(NamedTuple):
    """Stands in place of a step."""

    ode: Callable[..., Any]
    substeps: int | None


class Plant:
    """A discrete-time system `x+ = step(x, u)` and the limits that define its safety.

    The state `x` has `n` values and the input `u` has `m`, in any units.

    Args:
        step: Called once, with CasADi symbols. Returns the next state as a list or vector.
        dt: Seconds per step.
        state_bounds: `(lower, upper)`, each of shape `(n,)`. They may be infinite.
        input_bounds: The same, of shape `(m,)`. Two equal ends pin an input.
        constraints: `constraints(x)` returns values that must stay `>= 0`, as a list, or as a
            dict whose keys name them in `Decision.reason`.
        equilibrium: A pair `(x, u)` within the limits that `step` maps to `x`, or a dict of some
            states by name. It may be rough, and any part of it may be None: the nearest is
            searched for. By default it is the origin, or else one near the middle of the limits.
        input_constraints: `input_constraints(x, u)` returns values that must stay `>= 0`, as
            `constraints` does.
        state_names: For `Decision.reason` and plots.
        angles: The states, by index or name, that mean the same after a full turn of 2 pi.
        max_input_rate: How much each input may change per second. It may be infinite.
        parameters: By name, the starting values of numbers or vectors that
            `SafetyFilter.set_parameters` may change. The dynamics and the constraints get them as
            one more argument `p`, which has the same keys. Some of those may leave it out.
        parameter_bounds: By name, the finite `(lower, upper)` that each parameter stays within.
        position: For a robot in a fleet: the two or three states that are its position, by index
            or name. The first two by default.
        brake: For a robot in a fleet: `brake(x)` returns the input that brings it exactly to rest
            within some steps. It is clipped to the input bounds. It is needed only if the robot's
            speeds neither decay by themselves nor are linear in its inputs.
        input_levels: For each input, the only values that it can take, from low to high, or None
            for any. `[[0, 1]]` is one input that is off or on.
        input_names: For `Decision.reason`, plots and the columns of a log.
        outputs: `outputs(x, u)` returns what the sensors read, where `u` is the input of the
            period that just ended. A filter and `calibrate` then take readings in place of states.
        output_bounds: `(lower, upper)` on those outputs. They are limits too.
        output_names: As `input_names`.
    """

    @interruptible()
    @explaining_casadi()
    def __init__(
        self,
        step: Callable[..., Any] | _Rates,
        dt: float,
        state_bounds: Bounds,
        input_bounds: Bounds,
        constraints: Callable[..., Any] | None = None,
        equilibrium: Equilibrium | None = None,
        *,
        input_constraints: Callable[..., Any] | None = None,
        state_names: Sequence[str] | None = None,
        angles: Sequence[int | str] = (),
        max_input_rate: ArrayLike | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        parameter_bounds: Mapping[str, Bounds] | None = None,
        position: Sequence[int | str] | None = None,
        brake: Callable[[Any], Any] | None = None,
        input_levels: Sequence[ArrayLike | None] | None = None,
        input_names: Sequence[str] | None = None,
        outputs: Callable[..., Any] | None = None,
        output_bounds: Bounds | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        dt = read_number("dt", dt)
        lower, upper = read_state_bounds(state_bounds)
        inputs = read_bounds("input_bounds", input_bounds, may_pin=True)
        n, m = len(lower), len(inputs[0])
        names, declared = read_names(state_names, n), Parameters(parameters, parameter_bounds)
        called = read_names(input_names, m, "input")
        levels, inputs = read_levels(input_levels, inputs, called)
        is_alone = not any(
            map(takes_parameters, (constraints, input_constraints, outputs), (1, 2, 2))
        )
        name, user = ("ode", step.ode) if isinstance(step, _Rates) else ("step", step)
        dynamics = trace_dynamics(name, user, n, m, declared, is_alone=is_alone)
        on_states, labels = _read_constraints("constraint", constraints, declared, n)
        on_both, more = _read_constraints("input_constraint", input_constraints, declared, n, m)
        draft = PlantModel(
            n=n,
            m=m,
            dt=dt,
            state_names=names,
            input_names=called,
            input_bounds=inputs,
            equilibrium=(np.zeros(n), np.zeros(m)),
            rests=False,
            angles=Angles(find_each("angles", angles, names, ModelError), names, lower, upper),
            max_change=read_rate(max_input_rate, m) * dt,
            parametric=dynamics,
            ode=dynamics if isinstance(step, _Rates) else None,
            flow=None,
            integration_error=np.zeros(n),
            parameters=declared,
            constraints=on_states,
            labels=labels,
            input_constraints=on_both,
            input_labels=more,
            position=read_position(position, names),
            brake=None,
            levels=levels,
            outputs=read_outputs(outputs, output_bounds, output_names, declared, n, m),
            start_bounds=np.outer([-np.inf, np.inf], np.ones(n)),
            start_spread=None,
        )
        if declared.size and is_alone and not draft.driving_parameters.any():
            raise ModelError(
                "parameters are for step(x, u, p) and constraints(x, p), but neither takes p."
            )
        if draft.ode is None:
            settings = declared.settings(draft.driving_parameters)
            plain, error = without_integrators(dynamics, dt, draft.region, settings)
            draft = replace(draft, parametric=plain, integration_error=error)
        self._substeps = step.substeps if isinstance(step, _Rates) else None
        if equilibrium is None and (draft.outputs or draft.half_gaps.any()):
            equilibrium = (None, None)  # These need a tube, for which the origin may have no room.
        model = sampled(with_equilibrium(draft, equilibrium), self._substeps)
        if model.rests and model.ode is None:
            warn_if_rates(model.dynamics, model.equilibrium)
        model.angles.centre_on(model.equilibrium[0])
        self._model = replace(
            model,
            parametric=repeating(model.parametric, model.angles, is_step=True),
            constraints=repeating(on_states, model.angles, is_step=False),
            input_constraints=repeating(on_both, model.angles, is_step=False),
            brake=trace_brake(brake, n, model.equilibrium[1], inputs),
        )

    @classmethod
    def from_ode(
        cls,
        ode: Callable[..., Any],
        dt: float,
        state_bounds: Bounds,
        input_bounds: Bounds,
        constraints: Callable[..., Any] | None = None,
        equilibrium: Equilibrium | None = None,
        *,
        substeps: int | None = None,
        **options: Unpack[_Options],
    ) -> Self:
        """From `dx/dt = ode(x, u)`, by Runge-Kutta steps with the input held.

        Left out, `substeps` is the fewest that are accurate throughout the limits and the
        `parameter_bounds`.
        """
        rates = _Rates(ode, substeps)
        return cls(rates, dt, state_bounds, input_bounds, constraints, equilibrium, **options)

    @classmethod
    @interruptible()
    def linear(
        cls,
        A: Any,
        B: ArrayLike | None = None,
        dt: float | None = None,
        state_bounds: Bounds | None = None,
        input_bounds: Bounds | None = None,
        constraints: Callable[..., Any] | None = None,
        equilibrium: Equilibrium | None = None,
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
        n = len(read_state_bounds(state_bounds)[0])
        m = len(read_bounds("input_bounds", input_bounds, may_pin=True)[0])
        step, dt, rates = linear_step(A, B, dt, continuous, n, m)
        options.setdefault("state_names", getattr(A, "state_labels", None))
        if options.get("outputs") is None:
            warn_if_outputs_are_dropped(A)
        plant = cls(step, dt, state_bounds, input_bounds, constraints, equilibrium, **options)
        if rates is not None:
            x, u, p = plant._model.parametric.sx_in()
            ode = function([x, u, p], [sparse(rates) @ ca.vertcat(x, u)])
            plant._model = replace(plant._model, flow=Flow(ode, Scheme(1, rates[:, :n])))
        return plant

    @classmethod
    @interruptible()
    def from_tf(
        cls,
        system: Any,
        dt: float | None,
        output_bounds: Bounds,
        input_bounds: Bounds,
        **options: Unpack[_SignalOptions],
    ) -> Self:
        """From any linear python-control system, whose outputs are measured and bounded.

        It is sampled exactly, with the input held. A discrete system may leave `dt` at None. The
        states are chosen for you, and need no bounds. A filter takes them to start wherever inputs
        and outputs within their bounds can have led. Give a dead time as `Uncertainty(delay=...)`.
        If a discrete system has feed-through, a reading is its output at the step before.
        """
        given = matrices_of(system)
        period, continuous = timing_of(system, dt, True if system.dt is None else None)
        period = read_number("dt", period)
        limits = np.array(read_bounds("output_bounds", output_bounds))
        inputs = np.array(read_bounds("input_bounds", input_bounds, may_pin=True))
        if given.d.shape != (limits.shape[1], inputs.shape[1]):
            raise ModelError(
                f"system has {len(given.d)} outputs and {given.d.shape[1]} inputs, but "
                f"output_bounds has {limits.shape[1]} and input_bounds {inputs.shape[1]}."
            )
        sizes = (np.nan_to_num(np.ptp(each, axis=0), posinf=0) for each in (inputs, limits))
        held = period if continuous else None
        given = given.read_late() if given.d.any() and not continuous else given
        found = realised(given, held, *(np.where(each > 0, each, 1) for each in sizes))
        count, n = found.c.shape
        options.setdefault("input_names", system.input_labels)
        options.setdefault("output_names", system.output_labels)
        bounds, names = np.outer([-np.inf, np.inf], np.ones(n)), list(read_names(None, n))
        if np.array_equal(found.c, np.eye(count, n)):
            bounds[:, :count] = limits
            names[:count] = read_names(options["output_names"], count, "output")
        plant = cls.linear(
            *(found.a, found.b, period, (bounds[0], bounds[1]), input_bounds),
            continuous=continuous,
            state_names=names,
            outputs=lambda x, u: sparse(found.c) @ x + sparse(found.d) @ u,
            output_bounds=output_bounds,
            **options,
        )
        start, spread = reachable(*found.sampled(held), found.c, found.d, inputs, limits)
        plant._model = replace(plant._model, start_bounds=start, start_spread=spread)
        return plant

    @property
    def dt(self) -> float:
        """Seconds per step."""
        return self._model.dt

    @property
    def state_bounds(self) -> tuple[Array, Array]:
        """`(lower, upper)`, each of shape `(n,)`."""
        return self._model.state_bounds

    @property
    def input_bounds(self) -> tuple[Array, Array]:
        """`(lower, upper)`, each of shape `(m,)`."""
        return self._model.input_bounds

    @property
    def equilibrium(self) -> tuple[Array, Array] | None:
        """The `(x, u)` at which it can stay still, or None if none was found."""
        return self._model.equilibrium if self._model.rests else None

    def outputs(self, x: ArrayLike, u: ArrayLike) -> Array:
        """What exact sensors read at `x`, after `u` has acted. Without outputs, that is `x`."""
        model = self._model
        return model.reading(read_array("x", x, (model.n,)), read_array("u", u, (model.m,)))

    def step(self, x: ArrayLike, u: ArrayLike) -> Array:
        """The model's next state, for simulation. No limit is applied and no angle is wrapped."""
        return self._model.step(x, u)


def plant_model(plant: Plant) -> PlantModel:
    return plant._model


def with_model(plant: Plant, model: PlantModel) -> Plant:
    twin = copy.copy(plant)
    twin._model = model
    return twin


def with_parameters(plant: Plant, values: Array, fixed: Collection[str] = ()) -> Plant:
    """A copy whose parameters start at `values`, with the equilibrium and the steps for those.

    The ones that are `fixed` become constants.
    """
    model = plant._model
    declared, is_kept = model.parameters.starting_at(values, fixed)
    p, whole = ca.SX.sym("p", declared.size), ca.SX(ca.DM(values))
    whole[np.flatnonzero(is_kept).tolist()] = p

    def narrowed(given: Function) -> Function:
        others = given.sx_in()[:-1]
        return function([*others, p], [given(*others, whole)])

    model = replace(
        model,
        parameters=declared,
        parametric=narrowed(model.parametric),
        ode=None if model.ode is None else narrowed(model.ode),
        flow=model.flow and model.flow._replace(ode=narrowed(model.flow.ode)),
        constraints=narrowed(model.constraints),
        input_constraints=narrowed(model.input_constraints),
        outputs=model.outputs and model.outputs._replace(values=narrowed(model.outputs.values)),
    )
    centre, rest = model.equilibrium
    model = sampled(
        with_equilibrium(model, (centre, None) if model.rests else None), plant._substeps
    )
    if not has_brake(model) and np.array_equal(value_at(model.brake, centre), rest):
        brake = trace_brake(None, model.n, model.equilibrium[1], model.input_bounds)
        model = replace(model, brake=brake)  # With no brake of its own, it takes the resting input.
    repeated = repeating(model.parametric, model.angles, is_step=True)
    return with_model(plant, model if model.ode is None else replace(model, parametric=repeated))


def _read_constraints(
    kind: str, given: object, parameters: Parameters, *sizes: int
) -> tuple[Function, list[str]]:
    user: Any = (lambda *_: []) if given is None else given
    traced, labels = trace_constraints(f"{kind}s", user, parameters, *sizes)
    numbered = [f"{kind.replace('_', ' ')} {i}" for i in range(traced.numel_out(0))]
    return traced, labels or numbered
