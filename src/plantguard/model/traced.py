"""A plant once it is read and traced, as the rest of the package sees it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from plantguard.model.arrays import Array, Mask, read_array
from plantguard.model.dynamics import at_values
from plantguard.model.integration import Flow
from plantguard.model.kernel import Function, function, seen_by, value_at
from plantguard.model.parameters import Parameters
from plantguard.model.region import Region
from plantguard.model.shape import Shape
from plantguard.model.states import Angles


@dataclass(frozen=True, eq=False)
class PlantModel:
    """What a `Plant` holds.

    Attributes:
        n, m: The lengths of the state and of the input.
        equilibrium: Unless the plant `rests`, it is just some point within the limits.
        max_change: How much each input may change in one step.
        parametric: From `(x, u, p)` to the next state.
        ode: From `(x, u, p)` to `dx/dt`, if the plant was given so.
        substeps: The steps of classical Runge-Kutta that sample it, or zero for another scheme.
        flow: What it does between samples, if that is known.
        integration_error: By state, how far `parametric` may be from the differential equation in
            one step. It is found by sampling.
        constraints, labels: The user's own limits as a function of `(x, p)`, and their names.
        input_constraints, input_labels: The same for those that are a function of `(x, u, p)`.
        position: The states that are a robot's position.
        brake: From `x` to the input that brings a robot to rest.
        shape: How to draw it in space, if that is known.
    """

    n: int
    m: int
    dt: float
    state_names: tuple[str, ...]
    input_bounds: tuple[Array, Array]
    equilibrium: tuple[Array, Array]
    rests: bool
    angles: Angles
    max_change: Array
    parametric: Function
    ode: Function | None
    substeps: int
    flow: Flow | None
    integration_error: Array
    parameters: Parameters
    constraints: Function
    labels: list[str]
    input_constraints: Function
    input_labels: list[str]
    position: list[int]
    brake: Function
    shape: Shape | None = None

    @property
    def state_bounds(self) -> tuple[Array, Array]:
        return self.angles.bounds

    @cached_property
    def dynamics(self) -> Function:
        """From `(x, u)` to the next state, for the starting parameters."""
        return at_values(self.parametric, self.parameters.start)

    @cached_property
    def driving_parameters(self) -> Mask:
        """The values of `p` that the dynamics depend on."""
        return seen_by(self.parametric, 2)

    @cached_property
    def is_constant(self) -> Mask:
        """The states that the step returns as they are."""
        x, u, p = self.parametric.sx_in()
        following = self.parametric(x, u, p)
        return np.array([bool(ca.is_equal(following[i], x[i])) for i in range(self.n)])

    @cached_property
    def limits(self) -> Function:
        """The finite state bounds and then the constraints, as `limits(x, p) >= 0`."""
        x, p = self.constraints.sx_in()
        rows = [x[i] - end if is_lower else end - x[i] for i, is_lower, end in self._finite_bounds]
        return function([x, p], [ca.vertcat(ca.SX(0, 1), *rows, self.constraints(x, p))])

    @cached_property
    def limit_names(self) -> list[str]:
        bounds = [
            f"{self.state_names[i]} {'>=' if is_lower else '<='} {end:g}"
            for i, is_lower, end in self._finite_bounds
        ]
        return bounds + self.labels

    @cached_property
    def slack(self) -> Function:
        """`limits` as a function of `x`, for the starting parameters."""
        x = self.limits.sx_in(0)
        return function([x], [self.limits(x, self.parameters.start)])

    @cached_property
    def limited(self) -> Mask:
        """The states that some limit sees."""
        return seen_by(self.limits)

    @cached_property
    def region(self) -> Region:
        """For the starting parameters."""
        x, u, p = self.input_constraints.sx_in()
        both = ca.vertcat(self.constraints(x, p), self.input_constraints(x, u, p))
        slack = function([ca.vertcat(x, u)], [ca.substitute(both, p, self.parameters.start)])
        lower, upper = np.hstack([self.state_bounds, self.input_bounds])
        return Region(self.n, lower, upper, slack, self.labels + self.input_labels)

    @property
    def _finite_bounds(self) -> list[tuple[int, bool, float]]:
        ends = np.transpose(self.state_bounds)
        return [(i, not side, ends[i, side]) for i, side in np.argwhere(np.isfinite(ends)).tolist()]

    def step(self, x: ArrayLike, u: ArrayLike) -> Array:
        """`dynamics` on numbers. No limit is applied and no angle is wrapped."""
        state, command = read_array("x", x, (self.n,)), read_array("u", u, (self.m,))
        return value_at(self.dynamics, state, command)

    def with_state_bounds(self, bounds: Array) -> Self:
        angles = Angles(self.angles.indices, self.state_names, *bounds)
        angles.centre_on(self.equilibrium[0])
        return replace(self, angles=angles)
