"""A plant's whole state, in which rate limits and parameters are ordinary states."""

from functools import cached_property

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.model.plant import Model
from plantguard.trusted.symbolic.functions import Function, Symbol, function, jacobian_at, value_at
from plantguard.trusted.symbolic.operations import affine_rows, is_elementary

_MOST_SHRINKING = 100


def positive(sizes: Array) -> Array:
    """A hint as a scale, which can then neither flip nor hide what it divides."""
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)


class WholePlant:
    """The state is the plant's, each rate-limited input's last value, its last change, and then
    the parameters. A rate limit is thus a bound on a state, and needs no other code.

    Attributes:
        moving: How many states come before the parameters.
        rest, rest_input: The equilibrium.
        box: The lower and the upper bounds of the state.
        scale, input_scale: The natural sizes, against which rounding is measured.
        is_constant: By state, whether the step returns it as it is.
        limits, input_limits: Values that must stay `>= 0`. The second takes `x` and `u` as one.
        units, input_units: Hints by which those are divided, to read as scaled distances.
    """

    def __init__(
        self, plant: Model, sizes: Array, input_sizes: Array, parameter_sizes: Array
    ) -> None:
        self.plant, parameters = plant, plant.parameters
        self.rated = np.flatnonzero(np.isfinite(plant.max_change))
        rated, change = self.rated.tolist(), plant.max_change[self.rated]
        self.moving = plant.n + 2 * len(rated)
        self.n, self.m = self.moving + parameters.size, plant.m
        self.lower, self.upper = plant.input_bounds
        rest, self.rest_input = plant.equilibrium
        self.rest = np.concatenate([rest, self.rest_input[rated], 0 * change, parameters.start])
        self.input_scale: Array = positive(input_sizes)
        self.scale: Array = positive(
            np.concatenate([sizes, input_sizes[rated], change, parameter_sizes])
        )
        remembered, rates = np.array(plant.input_bounds)[:, rated], np.outer([-1, 1], change)
        ranges = np.array([parameters.lower, parameters.upper])
        self.box = np.hstack([plant.state_bounds, remembered, rates, ranges])
        self.sizes: Array = np.concatenate([self.scale, self.input_scale])
        self.point = np.concatenate([self.rest, self.rest_input])

        x, u = self.symbols()
        cuts = [0, plant.n, plant.n + len(rated), self.moving, self.n]
        own, last, changed, p = ca.vertsplit(x, cuts)
        held = ca.vertcat(*(u[i] for i in rated))
        self.step = function(
            [x, u], [ca.vertcat(plant.parametric(own, u, p), held, held - last, p)]
        )
        self.is_constant: Mask = np.append(
            plant.is_constant, np.arange(plant.n, self.n) >= self.moving
        )
        limits = ca.vertcat(plant.limits(own, p), change + changed, change - changed)
        self.limits = function([x], [limits])
        self.input_limits = function([ca.vertcat(x, u)], [plant.input_constraints(own, u, p)])
        self.units, self.input_units = np.ones(limits.numel()), np.ones(len(plant.input_labels))

    @cached_property
    def strict_slack(self) -> Function:
        """The limits on the state, as the kernel checks them."""
        x = self.limits.sx_in(0)
        return function([x], [self.limits(x) / self.strict_units(self.limits, self.units)])

    @cached_property
    def input_slack(self) -> Function:
        """The limits on `x` and `u`, as the kernel checks them."""
        x, u = self.symbols()
        return function([x, u], [self.input_limits(ca.vertcat(x, u)) / positive(self.input_units)])

    @cached_property
    def magnification(self) -> float:
        """The most that a limit changes over one scale of a state at rest, and at least one.

        The scales are hints, so a proof that neglects a small share of one has to allow for this.
        """
        return float(np.abs(self.jacobian_at_rest(self.strict_slack)).max(initial=1))

    @cached_property
    def is_opaque(self) -> bool:
        """Whether the dynamics or a limit has a part that the kernel can only sample."""
        return not all(map(is_elementary, (self.step, self.limits, self.input_limits)))

    def strict_units(self, values: Function, units: Array) -> Array:
        """Units with which no real miss can pass as rounding, however wide the ranges are.

        They never shrink a nonlinear value. A linear one shrinks by little more than the size of
        the numbers that are rounded where it is zero.
        """
        x, point = values.sx_in(0), self.point[: values.numel_in(0)].copy()
        slopes = np.abs(self.jacobian_at_rest(values) / self.sizes[: len(point)])
        point[self.moving : self.n] = 0  # A parameter may stand for "no limit" at the start.
        sizes = positive(np.abs(value_at(values, point)) + slopes @ np.maximum(np.abs(point), 1))
        most = np.where(affine_rows(values(x), x), _MOST_SHRINKING * sizes, 1)
        return np.asarray(np.minimum(positive(units), most))

    def symbols(self) -> tuple[Symbol, Symbol]:
        return ca.SX.sym("x", self.n), ca.SX.sym("u", self.m)

    def saturate(self, u: Symbol) -> Symbol:
        return ca.fmin(ca.fmax(u, self.lower), self.upper)

    def jacobian_at_rest(self, values: Function) -> Array:
        """By the scaled arguments, at the equilibrium. It takes `x`, or `x` and `u` as one."""
        point, sizes = (whole[: values.numel_in(0)] for whole in (self.point, self.sizes))
        return jacobian_at(values, point, sizes) * sizes
