"""One plant as its user stated it, and the errors that it may have."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self, TypeVar

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.model.angles import TURN, Angles
from plantguard.trusted.model.integration import Flow
from plantguard.trusted.model.region import Region
from plantguard.trusted.symbolic.functions import (
    Function,
    Symbol,
    at_values,
    function,
    seen_by,
    value_at,
)

End = tuple[int, bool, float]
"""A finite bound: its index, whether it is the lower one, and its value."""


class ErrorBounds(NamedTuple):
    """An `Uncertainty` with one value for each state, and for each value of the parameters.

    Attributes:
        noise: For a plant with outputs it goes by output, until those have become states.
        delay, jitter: The longest delay, and by how much the shortest is shorter.
        drift: The least and the most that each parameter changes in one step.
    """

    disturbance: Array
    noise: Array
    slip: Array
    delay: int
    dropouts: int
    parameters: Array
    drift: Array
    jitter: int

    @classmethod
    def none(cls, plant: "Model") -> Self:
        zeros, size = np.zeros(plant.n), plant.parameters.size
        return cls(zeros, zeros, zeros, 0, 0, np.zeros(size), np.zeros((2, size)), 0)

    @property
    def is_drifting(self) -> Mask:
        """By parameter. One that has no measurement is estimated, as if it might drift."""
        return np.asarray(self.drift.any(axis=0) | np.isinf(self.parameters))

    @property
    def beyond(self) -> Array:
        """By parameter: how far its true value may lie beyond its bounds. A constant's may."""
        return np.where(self.is_drifting, 0, self.parameters)


class Outputs(NamedTuple):
    """`values` takes the state, and the input and the parameters of the period that led to it."""

    values: Function
    bounds: tuple[Array, Array]
    names: tuple[str, ...]

    def limits(self, *arguments: Symbol) -> tuple[Symbol, list[str]]:
        """The finite bounds as values that must stay `>= 0`, and their names."""
        values, rows = self.values(*arguments), finite_ends(self.bounds)
        return bound_rows(values, rows), bound_names(self.names, rows)


def finite_ends(bounds: tuple[Array, Array]) -> list[End]:
    ends = np.transpose(bounds)
    return [(i, not side, ends[i, side]) for i, side in np.argwhere(np.isfinite(ends)).tolist()]


def bound_rows(x: Symbol, ends: list[End]) -> Symbol:
    return ca.vertcat(
        ca.SX(0, 1), *(x[i] - end if is_low else end - x[i] for i, is_low, end in ends)
    )


def bound_names(names: tuple[str, ...], ends: list[End]) -> list[str]:
    return [f"{names[i]} {'>=' if is_lower else '<='} {end:g}" for i, is_lower, end in ends]


class Ranges(Protocol):
    """The parameters, with all their values in one vector."""

    size: int
    start: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Model:
    """Dynamics and limits, as CasADi functions.

    Attributes:
        n, m: The lengths of the state and of the input.
        equilibrium: Unless the plant `rests`, it is just some point within the limits.
        max_change: How much each input may change in one step.
        parametric: From `(x, u, p)` to the next state.
        ode: From `(x, u, p)` to `dx/dt`, if the plant was given so.
        flow: What it does between samples, if that is known.
        integration_error: By state, how far `parametric` may be from the differential equation in
            one step. It is found by sampling.
        constraints, labels: The user's own limits as a function of `(x, p)`, and their names.
        input_constraints, input_labels: The same for those that are a function of `(x, u, p)`.
        position: The states that are a robot's position.
        brake: From `x` to the input that brings a robot to rest.
        levels: By input: the only values that it can take, in order. It is empty for any.
        outputs: What the sensors read, unless that is the state.
        start_bounds: Where the state is known to start, beside its own bounds.
        start_spread: From a disturbance to how much that widens those, if it does.
    """

    n: int
    m: int
    dt: float
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    input_bounds: tuple[Array, Array]
    equilibrium: tuple[Array, Array]
    rests: bool
    angles: Angles
    max_change: Array
    parametric: Function
    ode: Function | None
    flow: Flow | None
    integration_error: Array
    parameters: Ranges
    constraints: Function
    labels: list[str]
    input_constraints: Function
    input_labels: list[str]
    position: list[int]
    brake: Function
    levels: tuple[Array, ...]
    outputs: Outputs | None
    start_bounds: Array
    start_spread: Array | None

    @property
    def state_bounds(self) -> tuple[Array, Array]:
        return self.angles.bounds

    @cached_property
    def dynamics(self) -> Function:
        """From `(x, u)` to the next state, for the starting parameters."""
        return at_values(self.parametric, self.parameters.start)

    @cached_property
    def driving_parameters(self) -> Mask:
        """The values of `p` that the dynamics or the outputs depend on."""
        by_outputs = seen_by(self.outputs.values, 2) if self.outputs else False
        return seen_by(self.parametric, 2) | by_outputs

    @cached_property
    def is_constant(self) -> Mask:
        """The states that the step returns as they are."""
        x, u, p = self.parametric.sx_in()
        following = self.parametric(x, u, p)
        return np.array([bool(ca.is_equal(following[i], x[i])) for i in range(self.n)])

    @property
    def finite_bounds(self) -> list[End]:
        return finite_ends(self.state_bounds)

    @cached_property
    def half_gaps(self) -> Array:
        """By input: half of the widest gap between two of its levels, or zero."""
        return np.array([np.diff(each).max(initial=0) / 2 for each in self.levels])

    @cached_property
    def limits(self) -> Function:
        """The finite state bounds and then the constraints, as `limits(x, p) >= 0`."""
        x, p = self.constraints.sx_in()
        rows = bound_rows(x, self.finite_bounds)
        return function([x, p], [ca.vertcat(rows, self.constraints(x, p))])

    @cached_property
    def limited(self) -> Mask:
        """The states that some limit sees."""
        return seen_by(self.limits)

    @cached_property
    def region(self) -> Region:
        """For the starting parameters."""
        x, u, p = self.input_constraints.sx_in()
        on_outputs, names = self.outputs.limits(x, u, p) if self.outputs else (ca.SX(0, 1), [])
        both = ca.vertcat(self.constraints(x, p), self.input_constraints(x, u, p), on_outputs)
        slack = function([ca.vertcat(x, u)], [ca.substitute(both, p, self.parameters.start)])
        lower, upper = np.hstack([self.state_bounds, self.input_bounds])
        return Region(self.n, lower, upper, slack, self.labels + self.input_labels + names)

    def with_state_bounds(self, bounds: Array) -> Self:
        angles = Angles(self.angles.indices, self.state_names, *bounds)
        angles.centre_on(self.equilibrium[0])
        return replace(self, angles=angles)


AnyModel = TypeVar("AnyModel", bound=Model)


@np.errstate(all="ignore")
def turning_states(plant: Model, limited: Mask) -> list[int]:
    """The declared angles, and the states that act like one and that are not `limited`."""
    rng, found = np.random.default_rng(0), set(plant.angles.indices)
    x, u = (centre + rng.uniform(0.01, 0.1, len(centre)) for centre in plant.equilibrium)
    for i in np.flatnonzero(~limited).tolist():
        shifts = np.outer([0, 1, TURN], np.arange(plant.n) == i)
        here, elsewhere, turned = (value_at(plant.dynamics, x + s, u) - s for s in shifts)
        if np.abs(turned - here).max() < 1e-12 < np.abs(elsewhere - here).max():
            found.add(i)
    return sorted(found)
