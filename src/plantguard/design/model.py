"""A plant as the filter sees it: in natural scales."""

from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.edges import edge_of, scatter
from plantguard.design.scales import Scales, parameter_scales
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array
from plantguard.trusted.problem.whole import WholePlant
from plantguard.trusted.symbolic.functions import (
    Function,
    RowEvaluator,
    Symbol,
    function,
    stacked,
    value_at,
)
from plantguard.trusted.symbolic.operations import affine_rows, is_affine

_LONGEST_EXACT = 15_000  # Instructions times states, up to which the Jacobian is exact.
_MANY_STATES, _LEAST_EFFORT = 40, 0.04
_MOST_ROUGH_SUBSTEPS = 4  # A plant that needs more changes too much within a step.


class Normalised(NamedTuple):
    """Values that must stay `>= 0`, divided by `units` so that they read as distances.

    Attributes:
        edges: States near where the nonlinear ones are zero.
    """

    scaled: Function
    units: Array
    edges: Array


class ScaledModel(WholePlant):
    """A whole plant with what the search for a design needs.

    Attributes:
        slack: Every limit on the state as a value that must stay `>= 0`, as a scaled distance.
        slack_units: From the kernel's values of those limits to these.
        limit_names: Of the limits on the state, and then of those on the input.
        a, b: The linearisation at the equilibrium, in scaled states and inputs.
        linear: Whether the dynamics and every limit are affine.
    """

    plant: PlantModel

    def __init__(self, plant: PlantModel, scales: Scales) -> None:
        super().__init__(plant, scales.states, scales.inputs, parameter_scales(plant.parameters))
        self.fenced = np.flatnonzero(scales.fenced)
        self.slack, self.units, self._edges = self.normalised(self.limits)
        self.input_units = self.normalised(self.input_limits).units
        rates = [f"the rate limit of {plant.input_names[i]}" for i in self.rated]
        self.limit_names = plant.limit_names + 2 * rates + plant.input_labels
        both = self.jacobian_at_rest(stacked(self.step)) / self.scale[:, None]
        self.a, self.b = np.hsplit(both, [self.n])
        x, u = self.symbols()
        whole = ca.vertcat(self.step(x, u), self.slack(x), self.input_slack(x, u))
        self.linear = is_affine(whole, ca.vertcat(x, u)) and not plant.angles.indices

    @cached_property
    def names(self) -> list[str]:
        """Of the whole state's entries."""
        plant = self.plant
        lasts = [plant.input_names[j] for j in self.rated]
        rates = [f"the rate of {name}" for name in lasts]
        return [*plant.state_names, *lasts, *rates, *plant.parameters.names]

    @cached_property
    def has_affine_step(self) -> bool:
        x, u = self.symbols()
        return is_affine(self.step(x, u), ca.vertcat(x, u))

    @cached_property
    def slack_units(self) -> Array:
        return self.strict_units(self.limits, self.units) / self.units

    @cached_property
    def effort(self) -> float:
        """The share of the usual samples that a search can afford."""
        return _LEAST_EFFORT if _calls_a_solver(self.step) else min((_MANY_STATES / self.n) ** 3, 1)

    @cached_property
    def jacobian(self) -> Function:
        """From the state and the input to the rows of `[A B]`, scaled. They only guide."""
        x, u = self.symbols()
        sizes = ca.diag(self.sizes)
        following, both, plant = self.step(x, u), ca.vertcat(x, u), self.plant
        is_short = self.step.n_instructions() * self.n < _LONGEST_EXACT
        scheme = plant.flow.scheme if plant.flow and plant.ode else None
        is_classical = scheme is not None and scheme.linear is None
        if not scheme or is_short or not is_classical or scheme.substeps > _MOST_ROUGH_SUBSTEPS:
            jacobian = ca.jacobian(following, both)
        else:
            arguments = x[: plant.n], u, x[self.moving :, :]
            rough = _rough_jacobian(plant.ode, plant.dt, scheme.substeps)(*arguments)
            own = rough @ ca.jacobian(ca.vertcat(*arguments), both)
            jacobian = ca.vertcat(own, ca.jacobian(following[plant.n :, :], both))
        return function([x, u], [ca.vec((ca.diag(1 / self.scale) @ jacobian @ sizes).T)])

    @cached_property
    def rooms(self) -> Array:
        """The value of each limit at the equilibrium."""
        on_both = value_at(self.input_slack, self.rest, self.rest_input)
        return np.append(value_at(self.slack, self.rest), on_both)

    def with_plant(self, plant: PlantModel) -> "ScaledModel":
        """In the same scales. The plant may have other limits, and lack the last states."""
        fenced = np.isin(np.arange(plant.n), self.fenced)
        return ScaledModel(plant, Scales(self.scale[: plant.n], self.input_scale, fenced, fenced))

    def jacobian_at(self, x: Array, u: Array) -> Array:
        return value_at(self.jacobian, x, u).reshape(self.n, -1)

    def error(self, x: Symbol, reference: Symbol | Array) -> Symbol:
        """`x - reference` in scaled states, the short way round for angles."""
        return self.plant.angles.difference(x, reference) / self.scale

    def normalised(self, values: Function) -> Normalised:
        """Such `values`, each divided by its slope where it is zero, to read as a distance."""
        x, size = values.sx_in(0), values.numel_in(0)
        point, sizes = self.point[:size], self.sizes[:size]
        box = np.hstack([self.box, [self.lower, self.upper]])[:, :size]
        units, edges = np.linalg.norm(self.jacobian_at_rest(values), axis=1), [np.zeros((0, size))]
        rows = ca.vertsplit(values(x))
        curved = ~affine_rows(values(x), x)
        for i in np.flatnonzero(curved):
            edges.append(edge_of(function([x], [rows[i]]), point, sizes, box))
            steepness = function([x], [ca.norm_2(ca.gradient(rows[i], x) * sizes)])
            found = RowEvaluator(steepness)(edges[-1])[0]
            found = found[found > 0]
            usual = np.fmax(units[i], abs(value_at(values, point)[i]))
            units[i] = np.median(found) if len(found) else usual
        units = np.where(np.isfinite(units) & (units > 0), units, 1.0)
        return Normalised(function([x], [values(x) / units]), units, np.vstack(edges))

    def scatter(self, count: int) -> Array:
        """Random states, of which a third lie around the edges of the nonlinear limits."""
        points, rng = scatter(self.rest, self.scale, self.box, count), np.random.default_rng(1)
        if len(self._edges):
            near = self._edges[rng.integers(len(self._edges), size=count // 3)]
            spread = np.exp(rng.uniform(np.log(1e-3), np.log(0.3), (len(near), 1)))
            points[: len(near)] = near + spread * self.scale * rng.normal(size=near.shape)
        points[:, self.moving :] = np.clip(points, *self.box)[:, self.moving :]
        return rng.permutation(points)


def _rough_jacobian(ode: Function, dt: float, substeps: int) -> Function:
    """That of Runge-Kutta by all its arguments, from the ode's own halfway through the step.

    It is exact at an equilibrium, and takes a fraction of the operations.
    """
    x, u, p = ode.sx_in()
    n, h, everything = x.numel(), dt / substeps, ca.vertcat(x, u, p)
    at_a_point = function([x, u, p], [h * ca.jacobian(ode(x, u, p), everything)])
    jacobian, start = at_a_point(x + dt / 2 * ode(x, u, p), u, p), ca.SX.eye(everything.numel())
    whole = start[:n, :]
    for _ in range(substeps):
        term = whole
        for order in (4, 3, 2, 1):
            term = whole + jacobian @ ca.vertcat(term, start[n:, :]) / order
        whole = term
    return function([x, u, p], [whole])


def _calls_a_solver(traced: Function) -> bool:
    """An integrator, a root finder or an optimiser. Each has its problem as an oracle."""
    return any(map(_has_oracle, traced.find_functions()))


def _has_oracle(called: Function) -> bool:
    try:
        called.oracle()
    except RuntimeError:
        return False
    return True
