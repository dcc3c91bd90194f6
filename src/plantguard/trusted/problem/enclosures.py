"""One robot's state enclosure, and the functions on it that the kernel believes.

It is the robot's state or, under uncertainty, the lower and then the upper corner of a box that
surely holds that state.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Mask
from plantguard.trusted.model.plant import ErrorBounds, Model
from plantguard.trusted.model.robots import Robots
from plantguard.trusted.symbolic.functions import Function, Symbol, function, seen_by
from plantguard.trusted.symbolic.intervals import Interval, added, enclose, exactly

_ANYWHERE = 1e100


class Enclosure(NamedTuple):
    """`pg_fleet_problem` describes the other fields.

    Attributes:
        brake: From an enclosure to the input that every plan goes on with.
    """

    step: Function
    brake: Function
    limits: Function
    drift: Function
    corners: int


def enclosure_of(fleet: Robots, errors: ErrorBounds | None) -> Enclosure:
    robot = fleet.robot
    step = _box_step(fleet, errors) if errors else robot.dynamics
    state = step.sx_in(0)
    now = Interval(*ca.vertsplit_n(state, 2)) if errors else exactly(state)
    brake = robot.brake(now.low)
    # In a box, what no limit sees may wander while the robot rests, as a heading does.
    limited = np.tile(fleet.limited, 2) if errors else np.ones(robot.n, dtype=bool)
    anywhere = np.repeat([-_ANYWHERE, _ANYWHERE], robot.n)[: len(limited)]
    wandered = ca.if_else(limited, state, anywhere)
    drift = (step(wandered, brake) - wandered)[np.flatnonzero(limited).tolist()]
    p, radius = fleet.limits.sx_in(1), ca.SX.sym("radius")
    is_wall = np.arange(fleet.limits.numel_out(0)) >= robot.limits.numel_out(0)
    slack = enclose(fleet.limits, now, true_parameters(robot, errors, p)).low - radius * ca.DM(
        is_wall * 1.0
    )
    return Enclosure(
        step=step,
        brake=function([state], [brake]),
        limits=function([state, ca.vertcat(radius, p)], [slack]),
        drift=function([state], [drift]),
        corners=len(now.ends),
    )


def true_parameters(robot: Model, errors: ErrorBounds | None, p: Symbol) -> Interval:
    """A robot rests for ever, so a parameter that drifts counts with all its range."""
    if not (errors and (errors.parameters.any() or errors.is_drifting.any())):
        return exactly(p)
    error = ca.DM(errors.beyond)
    near, bounds = (
        added(exactly(p), Interval(-error, error)),
        (robot.parameters.lower, robot.parameters.upper),
    )
    return Interval(
        *(ca.if_else(errors.is_drifting, *pair) for pair in zip(bounds, near, strict=True))
    )


def _driving_values(robot: Model, errors: ErrorBounds) -> Interval:
    """In a fleet, the parameters of the dynamics keep their starting values."""
    return true_parameters(robot, errors, ca.SX(ca.DM(robot.parameters.start)))


def _box_step(fleet: Robots, errors: ErrorBounds) -> Function:
    """A speed has no error, and is measured anew at each step. So its range is a point, which
    moves as the model computes it: an outward rounding could never come to rest."""
    robot, speeds = fleet.robot, fleet.speeds
    box, u = ca.SX.sym("box", 2 * robot.n), ca.SX.sym("u", robot.m)
    now = Interval(*ca.vertsplit_n(box, 2))
    growth = ca.SX(ca.DM(errors.disturbance))
    if errors.slip.any():
        growth += errors.slip * _travel(fleet, errors)(box, u)
    moved = enclose(robot.parametric, now, exactly(u), _driving_values(robot, errors))
    ends = added(moved, Interval(-growth, growth))
    exact = speeds & (errors.disturbance + errors.noise + errors.slip == 0)
    exact &= ~swayed_states(robot, errors)
    exact &= ~_depends_on_others(fleet, exact)
    corners = [
        ca.if_else(exact, robot.dynamics(corner, u), end)
        for corner, end in zip(now, ends, strict=True)
    ]
    return function([box, u], [ca.vertcat(*corners)])


def swayed_states(robot: Model, errors: ErrorBounds) -> Mask:
    """Those whose next value depends on a parameter that is not known exactly."""
    x, u, p = robot.parametric.sx_in()
    sees = ca.DM(ca.jacobian_sparsity(robot.parametric(x, u, p), p), 1).full() > 0
    return np.asarray(sees[:, (errors.parameters > 0) | errors.is_drifting].any(axis=1))


def _depends_on_others(fleet: Robots, exact: Mask) -> Mask:
    """The states whose next value depends on one that is not exact, now or through others."""
    x, u = fleet.robot.dynamics.sx_in()
    sees = ca.DM(ca.jacobian_sparsity(fleet.robot.dynamics(x, u), x), 1).full() > 0
    tainted = ~exact
    for _ in range(fleet.robot.n):
        tainted = tainted | sees[:, tainted].any(axis=1)
    return np.asarray(tainted)


def _travel(fleet: Robots, errors: ErrorBounds) -> Function:
    """A bound on the distance that the model moves in one step, from anywhere in a box."""
    robot, rest = fleet.robot, fleet.robot.equilibrium[1]
    (x, u, p), box = robot.parametric.sx_in(), ca.SX.sym("box", 2 * robot.n)
    move = function([u, x, p], [(robot.parametric(x, u, p) - x)[robot.position]])
    now = Interval(*ca.vertsplit_n(box, 2)), _driving_values(robot, errors)
    # The tiny term gives the root a derivative at rest.
    whole, *each = (
        ca.sqrt(
            1e-300 + ca.sumsqr(enclose(move, exactly(ca.if_else(active, u, rest)), *now).size())
        )
        for active in (np.ones(robot.m), *np.eye(robot.m)[seen_by(move)])
    )
    # The sum is usually the larger, and is linear in each input's size, which the planner needs.
    return function([box, u], [whole if fleet.speeds.any() else ca.fmax(whole, sum(each))])
