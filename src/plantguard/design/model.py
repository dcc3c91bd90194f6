"""A plant as the filter sees it: with natural scales, and rate limits and parameters as states."""

from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.edges import edge_of, scatter
from plantguard.design.scales import Scales, parameter_scales
from plantguard.model.arrays import Array, Mask
from plantguard.model.integration import rough_jacobian
from plantguard.model.kernel import (
    Function,
    RowKernel,
    Symbol,
    function,
    jacobian_at,
    stacked,
    value_at,
)
from plantguard.model.operations import affine_rows, is_affine, is_elementary
from plantguard.model.solvers import calls_a_solver
from plantguard.model.traced import PlantModel

_LONGEST_EXACT = 15_000  # Instructions times states, up to which the Jacobian is exact.
_MANY_STATES, _LEAST_EFFORT = 40, 0.04
_MOST_SHRINKING = 100
_MOST_ROUGH_SUBSTEPS = 4  # A plant that needs more changes too much within a step.


class Limits(NamedTuple):
    """Values that must stay `>= 0`, and states near where the nonlinear ones are zero.

    Verifiers use `strict`, in which no scaling can pass a real miss off as rounding. It never
    shrinks a nonlinear value, and shrinks a linear one by little more than the size of its own
    numbers, however wide the ranges are. Times `units`, it gives `scaled`.
    """

    scaled: Function
    strict: Function
    units: Array
    edges: Array


class ScaledModel:
    """The state is the plant's, each rate-limited input's last value, its last change, and then
    the parameters.

    A rate limit is thus an ordinary bound on a state, and needs no other code.

    Attributes:
        moving: How many states come before the parameters.
        step: The plant's own step function, extended by those states.
        sizes: The scales of the state and then of the input.
        is_constant: By state, whether the step returns it as it is.
        slack: Every limit on the state as a value that must stay `>= 0`, in natural units.
        strict_slack, slack_units: The same limits for the verifier, and the factors back.
        input_slack: The same as `slack` for the limits on `(x, u)`.
        limit_names: Of both, one after the other.
        a, b: The linearisation at the equilibrium, in scaled states and inputs.
        linear: Whether the dynamics and every limit are affine.
    """

    def __init__(self, plant: PlantModel, scales: Scales) -> None:
        self.plant = plant
        self.rated = np.flatnonzero(np.isfinite(plant.max_change))
        rated, change = self.rated.tolist(), plant.max_change[self.rated]
        self.moving, parameters = plant.n + 2 * len(rated), plant.parameters
        self.n, self.m = self.moving + parameters.size, plant.m
        self.lower, self.upper = plant.input_bounds
        rest, self.rest_input = plant.equilibrium
        self.rest = np.concatenate([rest, self.rest_input[rated], 0 * change, parameters.start])
        self.input_scale, self.fenced = scales.inputs, np.flatnonzero(scales.fenced)
        ranges = np.array([parameters.lower, parameters.upper])
        self.scale = np.concatenate(
            [scales.states, self.input_scale[rated], change, parameter_scales(parameters)]
        )
        remembered, rates = np.array(plant.input_bounds)[:, rated], np.outer([-1, 1], change)
        self.box = np.hstack([plant.state_bounds, remembered, rates, ranges])

        self.sizes = sizes = np.concatenate([self.scale, self.input_scale])
        self._point = point = np.concatenate([self.rest, self.rest_input])

        x, u = self.symbols()
        cuts = [0, plant.n, plant.n + len(rated), self.moving, self.n]
        own, last, changed, p = ca.vertsplit(x, cuts)
        held = ca.vertcat(*(u[i] for i in rated))
        following = ca.vertcat(plant.parametric(own, u, p), held, held - last, p)
        self.step = function([x, u], [following])
        self.is_constant: Mask = np.append(
            plant.is_constant, np.arange(plant.n, self.n) >= self.moving
        )
        limits = ca.vertcat(plant.limits(own, p), change + changed, change - changed)
        found = self.normalised(function([x], [limits]))
        self.slack, self.strict_slack, self.slack_units, self._edges = found
        self.limit_names = plant.limit_names + 2 * [f"the rate limit of u[{i}]" for i in rated]
        on_both = self.normalised(
            function([ca.vertcat(x, u)], [plant.input_constraints(own, u, p)])
        )
        self.input_slack = function([x, u], [on_both.scaled(ca.vertcat(x, u))])
        self.limit_names += plant.input_labels

        both = jacobian_at(stacked(self.step), point, sizes) * sizes / self.scale[:, None]
        self.a, self.b = np.hsplit(both, [self.n])
        whole = ca.vertcat(self.step(x, u), self.slack(x), self.input_slack(x, u))
        self.linear = is_affine(whole, ca.vertcat(x, u)) and not plant.angles.indices

    @cached_property
    def is_opaque(self) -> bool:
        """Whether the dynamics or a limit has a part that the core cannot bound."""
        return not all(map(is_elementary, (self.step, self.strict_slack, self.input_slack)))

    @cached_property
    def effort(self) -> float:
        """The share of the usual samples that a search can afford."""
        return _LEAST_EFFORT if calls_a_solver(self.step) else min((_MANY_STATES / self.n) ** 3, 1)

    @cached_property
    def jacobian(self) -> Function:
        """From the state and the input to the rows of `[A B]`, scaled. They only guide."""
        x, u = self.symbols()
        sizes = ca.diag(self.sizes)
        following, both, plant = self.step(x, u), ca.vertcat(x, u), self.plant
        is_short = self.step.n_instructions() * self.n < _LONGEST_EXACT
        if plant.ode is None or is_short or not 0 < plant.substeps <= _MOST_ROUGH_SUBSTEPS:
            jacobian = ca.jacobian(following, both)
        else:
            arguments = x[: plant.n], u, x[self.moving :, :]
            rough = rough_jacobian(plant.ode, plant.dt, plant.substeps)(*arguments)
            own = rough @ ca.jacobian(ca.vertcat(*arguments), both)
            jacobian = ca.vertcat(own, ca.jacobian(following[plant.n :, :], both))
        return function([x, u], [ca.vec((ca.diag(1 / self.scale) @ jacobian @ sizes).T)])

    @cached_property
    def rooms(self) -> Array:
        """The value of each limit at the equilibrium."""
        on_both = value_at(self.input_slack, self.rest, self.rest_input)
        return np.append(value_at(self.slack, self.rest), on_both)

    def jacobian_at(self, x: Array, u: Array) -> Array:
        return value_at(self.jacobian, x, u).reshape(self.n, -1)

    def symbols(self) -> tuple[Symbol, Symbol]:
        return ca.SX.sym("x", self.n), ca.SX.sym("u", self.m)

    def error(self, x: Symbol, reference: Symbol | Array) -> Symbol:
        """`x - reference` in scaled states, the short way round for angles."""
        return self.plant.angles.difference(x, reference) / self.scale

    def saturate(self, u: Symbol) -> Symbol:
        return ca.fmin(ca.fmax(u, self.lower), self.upper)

    def jacobian_at_rest(self, values: Function) -> Array:
        """The scaled Jacobian at the equilibrium. `values` takes `x`, or `x` and `u` as one."""
        point, sizes = (whole[: values.numel_in(0)] for whole in (self._point, self.sizes))
        return jacobian_at(values, point, sizes) * sizes

    def normalised(self, values: Function) -> Limits:
        """Such `values`, each divided by its slope where it is zero, to read as a distance."""
        x, size = values.sx_in(0), values.numel_in(0)
        point, sizes = self._point[:size], self.sizes[:size]
        box = np.hstack([self.box, [self.lower, self.upper]])[:, :size]
        units, edges = np.linalg.norm(self.jacobian_at_rest(values), axis=1), [np.zeros((0, size))]
        rows = ca.vertsplit(values(x))
        curved = ~affine_rows(values(x), x)
        for i in np.flatnonzero(curved):
            edges.append(edge_of(function([x], [rows[i]]), point, sizes, box))
            steepness = function([x], [ca.norm_2(ca.gradient(rows[i], x) * sizes)])
            found = RowKernel(steepness)(edges[-1])[0]
            found = found[found > 0]
            usual = np.fmax(units[i], abs(value_at(values, point)[i]))
            units[i] = np.median(found) if len(found) else usual
        units = np.where(np.isfinite(units) & (units > 0), units, 1.0)
        strict = np.minimum(units, np.where(curved, 1, _MOST_SHRINKING * self._sizes_in(values)))
        scaled, exact = (function([x], [values(x) / unit]) for unit in (units, strict))
        return Limits(scaled, exact, strict / units, np.vstack(edges))

    def _sizes_in(self, values: Function) -> Array:
        """For linear values: the size of the numbers that are rounded where each one is zero."""
        point, size = self._point[: values.numel_in(0)].copy(), values.numel_in(0)
        slopes = np.abs(self.jacobian_at_rest(values) / self.sizes[:size])
        point[self.moving : self.n] = 0  # A parameter may stand for "no limit" at the start.
        sizes = np.abs(value_at(values, point)) + slopes @ np.maximum(np.abs(point), 1)
        return np.where(sizes > 0, sizes, 1)

    def scatter(self, count: int) -> Array:
        """Random states, of which a third lie around the edges of the nonlinear limits."""
        points, rng = scatter(self.rest, self.scale, self.box, count), np.random.default_rng(1)
        if len(self._edges):
            near = self._edges[rng.integers(len(self._edges), size=count // 3)]
            spread = np.exp(rng.uniform(np.log(1e-3), np.log(0.3), (len(near), 1)))
            points[: len(near)] = near + spread * self.scale * rng.normal(size=near.shape)
        points[:, self.moving :] = np.clip(points, *self.box)[:, self.moving :]
        return rng.permutation(points)
