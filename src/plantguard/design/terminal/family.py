"""Families of equilibria: the places where a plant can rest."""

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import linalg

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.heading import Heading, find_heading
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, Symbol, function, sparse

_NEWTON_STEPS = (0, 1, 3, 5)
_MOST_BENT, _MOST_BENDING_STEPS = 12, 8  # States of a nonlinear plant, and Newton steps.
STIFFNESS = 0.1  # How readily a state gives way to a parameter, beside an input.


class Family(NamedTuple):
    """Equilibria at the scaled errors `states @ s`, where `states` is orthonormal.

    Attributes:
        inputs: To first order, the scaled input `inputs @ s` holds each.
        hold: From a state to the exact input that holds the nearest of them, such as an arm's
            torque against gravity.
        passive: States that settle by themselves and drive none of the others, such as a motor's
            temperature. The feedback ignores them, and only their own limits bound them.
        fixed: The states that are parameters.
        heading: The angle whose frame the feedback works in.
        steer: From a state and an offset on the scaled input, to the input that does there what
            that offset does at the equilibrium. For an arm, this is computed torque.
        bend: From a state to how far its parameters move the nearest equilibrium off that plane.
    """

    states: Array
    inputs: Array
    hold: Function
    fixed: tuple[int, ...]
    passive: tuple[int, ...] = ()
    heading: Heading | None = None
    steer: Function | None = None
    bend: Function | None = None

    @property
    def size(self) -> int:
        return int(self.states.shape[1])

    @property
    def ignored(self) -> Array:
        """An orthonormal basis of what the feedback leaves alone."""
        return np.hstack([self.states, np.eye(len(self.states))[:, [*self.passive, *self.fixed]]])

    def error(self, model: ScaledModel, x: Symbol) -> Symbol:
        """The scaled error from the equilibrium, in the vehicle's own frame if it has one."""
        return self.turned(model, x, model.error(self.straightened(x), model.rest), -1)

    def straightened(self, x: Symbol) -> Symbol:
        """Where the state would be if the family were flat."""
        return x - self.bend(x) if self.bend else x

    def bent(self, x: Symbol) -> Symbol:
        """The inverse of that."""
        return x + self.bend(x) if self.bend else x

    def turned(self, model: ScaledModel, x: Symbol, error: Symbol, sign: int) -> Symbol:
        """Out of that frame at `x`, or with a sign of -1 into it."""
        if self.heading is None:
            return error
        return self.heading.turned(error, sign * (x - model.rest)[self.heading.state])

    def holds(self, other: "Family") -> bool:
        return np.allclose(self.states @ self.states.T @ other.states, other.states, atol=1e-6)

    def __str__(self) -> str:
        return f"a {self.size}-dimensional family of equilibria" if self.size else "the equilibrium"


def single_point(model: ScaledModel) -> Family:
    """It may move with the parameters, and so may the input that holds it."""
    (x, _), nowhere = model.symbols(), np.zeros((model.n, 0))
    if model.plant.driving_parameters.any() and (
        found := _family_along(model, nowhere) or _bent_family(model, nowhere)
    ):
        return found
    hold = function([x], [ca.SX(model.rest_input)])
    return Family(nowhere, np.zeros((model.m, 0)), hold, _fixed(model))


def families(model: ScaledModel) -> Iterator[Family]:
    """Families through the given equilibrium, the largest first. Only parameters bend one."""
    seen: list[Array] = []
    find = _bent_family if single_point(model).bend else _family_along
    for states in _likely_directions(model):
        span = states @ states.T
        if states.size and not any(np.allclose(span, other) for other in seen):
            seen.append(span)
            if family := find(model, states):
                yield family._replace(heading=find_heading(model, states, family.hold))


def _likely_directions(model: ScaledModel) -> Iterator[Array]:
    """Those of the linearisation, and only then the axes, which take long to try."""
    n, eye = model.n, np.eye(model.n)
    drift = model.a - eye + np.diag(np.arange(n) >= model.moving)  # No family moves a parameter.
    steady = linalg.null_space(np.hstack([drift, model.b]), 1e-10)
    left, sizes, _ = np.linalg.svd(steady[:n], full_matrices=False)
    yield left[:, sizes > 1e-8]
    yield linalg.null_space(drift, 1e-10)
    axes = [i for i in range(model.moving) if _family_along(model, eye[:, [i]])]
    yield eye[:, axes]
    for left_out in reversed(axes):
        yield eye[:, [i for i in axes if i != left_out]]


def with_passive_states(model: ScaledModel, family: Family) -> Iterator[Family]:
    """`family` with each likely set of passive states, the largest first."""
    drives = np.abs(model.a) > 1e-12  # Row j, column i: state i drives state j.

    def closed(states: set[int]) -> tuple[int, ...]:
        while leaking := {i for i in states if set(np.flatnonzero(drives[:, i]).tolist()) - states}:
            states = states - leaking
        return tuple(sorted(states))

    own = [i for i in range(model.plant.n) if np.abs(family.states[i]).sum() < 1e-12]
    sinks = {i for i in own if closed({i}) and abs(model.a[i, i]) < 1 - 1e-9}
    unforced = {i for i in sinks if np.abs(model.b[i]).max() < 1e-12}
    for passive in dict.fromkeys(map(closed, (set(own), sinks, unforced))):
        block = model.a[np.ix_(passive, passive)]
        if passive and np.abs(np.linalg.eigvals(block)).max() < 1 - 1e-9:
            yield family._replace(passive=passive)


def _family_along(model: ScaledModel, states: Array) -> Family | None:
    """The family, if sampling shows that the nonlinear model can rest all along `states`."""
    x, u = model.symbols()
    if (plane := _plane_along(model, states, x)) is None:
        return None
    inputs, points, rounding, nearest, held = plane
    moved, residual = motion_of(model, x, u)
    jacobian = ca.jacobian(residual, u) @ ca.diag(model.input_scale)
    offset, usual = (
        ca.SX.sym("offset", model.m),
        function([x, u], [jacobian])(model.rest, model.rest_input),
    )
    residual -= ca.sparsify(usual) @ offset
    normal = jacobian.T @ jacobian
    change = ca.solve(
        normal + (1e-15 * ca.trace(normal) + 1e-100) * ca.DM.eye(model.m), jacobian.T @ residual
    )
    newton, motion = (
        function([x, u, offset], [u - model.input_scale * change]),
        function([x, u], [moved]),
    )
    before = held
    for steps in range(_NEWTON_STEPS[-1] + 1):
        if steps in _NEWTON_STEPS:
            hold = function([x], [held])
            u_held, left = RowEvaluator(function([x], [held, motion(x, held)]))(points)
            beyond = np.any((u_held < model.lower) | (u_held > model.upper), axis=1)
            if not beyond.all() and np.all((np.abs(left) < rounding)[~beyond]):
                steered = newton(nearest, before, offset)
                steer = function([x, offset], [steered])
                return Family(states, inputs, hold, _fixed(model), steer=steer)
        before, held = held, newton(nearest, held, 0)
    return None


def _bent_family(model: ScaledModel, states: Array) -> Family | None:
    """Likewise, but Newton's method may move the states across the family as well as the input."""
    x, u = model.symbols()
    is_small = model.moving <= _MOST_BENT or model.has_affine_step
    if not is_small or (plane := _plane_along(model, states, x)) is None:
        return None
    moves = ~model.is_constant
    across = tidy(np.diag(moves * 1.0) - states @ states.T * np.outer(moves, moves))
    freedom = sparse(linalg.block_diag(STIFFNESS * across, np.eye(model.m)) * model.sizes[:, None])
    moved, residual = motion_of(model, x, u)
    both = ca.vertcat(x, u)
    jacobian = ca.jacobian(residual, both) @ freedom
    normal = jacobian @ jacobian.T
    damping = (1e-14 * ca.trace(normal) + 1e-100) * ca.DM.eye(model.n)
    change = freedom @ (jacobian.T @ ca.ldl_solve(residual, *ca.ldl(normal + damping)))
    newton, motion = function([both], [both - change]), function([both], [moved])
    found = ca.vertcat(plane.nearest, plane.held)
    lower, upper = np.hstack([model.box, [model.lower, model.upper]])
    for _ in range(_MOST_BENDING_STEPS):
        found = newton(found)
        places, left = RowEvaluator(function([x], [found, motion(found)]))(plane.points)
        within = np.all((places >= lower) & (places <= upper), axis=1)
        if within.any() and np.all((np.abs(left) < 10 * plane.rounding)[within]):
            hold, bend = found[model.n :], found[: model.n] - plane.nearest
            parts = states, plane.inputs, function([x], [hold]), _fixed(model)
            return Family(*parts, bend=function([x], [bend]))
    return None


class _Plane(NamedTuple):
    """A family to first order, with points on it to try and the motion that each may be left with.

    Attributes:
        nearest, held: For a state, the nearest point of the plane and its input.
    """

    inputs: Array
    points: Array
    rounding: Array
    nearest: Symbol
    held: Symbol


def _plane_along(model: ScaledModel, states: Array, x: Symbol) -> _Plane | None:
    drift = (model.a - np.eye(model.n)) @ states
    inputs: Array = np.asarray(-np.linalg.lstsq(model.b, drift, rcond=1e-10)[0], float)
    if np.abs(drift + model.b @ inputs).max(initial=0) > 1e-9:
        return None
    span = tidy(states @ states.T)
    span[model.moving :, model.moving :] = np.diag(model.plant.driving_parameters)
    # Angles wrap one by one, which would tear a family that moves one together with another state.
    free = [i for i in model.plant.angles.indices if np.isinf(model.box[0, i])]
    if any(span[i, i] not in (0, 1) for i in free):
        return None
    errors = (model.scatter(400) - model.rest) / model.scale @ span
    points = model.rest + model.scale * errors
    within = np.all((points >= model.box[0]) & (points <= model.box[1]), axis=1)
    error = model.error(x, model.rest)
    nearest = model.rest + model.scale * (sparse(span) @ error)
    held = model.rest_input + model.input_scale * (sparse(tidy(inputs @ states.T)) @ error)
    return _Plane(inputs, points[within], 1e-13 * (1 + np.abs(errors[within])), nearest, held)


def motion_of(model: ScaledModel, x: Symbol, u: Symbol) -> tuple[Symbol, Symbol]:
    """The scaled change in one step, and a residual that vanishes at the same points.

    For a differential equation, that is much cheaper to solve.
    """
    moved = (model.step(x, u) - x) / model.scale
    residual, n = ca.SX(moved), model.plant.n
    if model.plant.ode is not None:
        rates = model.plant.ode(x[:n], u, x[model.moving :, :])
        residual[:n] = model.plant.dt * rates / model.scale[:n]
    return moved, residual


def _fixed(model: ScaledModel) -> tuple[int, ...]:
    return tuple(range(model.moving, model.n))


def tidy(matrix: Array) -> Array:
    """Without rounding noise, so that a plant at rest gets exactly its resting input."""
    whole = np.round(matrix)
    return np.where(np.abs(matrix - whole) < 1e-12, whole, matrix)
