"""One robot's state enclosure, and the functions on it that the kernel believes.

It is the robot's state or, under uncertainty, the lower and then the upper corner of a box that
surely holds that state.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.model.plant import ErrorBounds, Model
from plantguard.trusted.model.robots import Robots
from plantguard.trusted.symbolic.functions import Function, Symbol, depends, function, seen_by
from plantguard.trusted.symbolic.intervals import Interval, added, as_numbers, enclose, exactly
from plantguard.trusted.symbolic.slopes import ANYWHERE, enclose_by_slopes, has_jumps

_STILL = 1e-14  # A movement that is only rounding.
_TINY = 1e-100  # It keeps a decaying speed from the denormal numbers, which are slow.


class Enclosure(NamedTuple):
    """`pg_fleet_problem` describes the other fields.

    Attributes:
        brake: From an enclosure to the input that every plan goes on with.
        settle: It gives just the enclosure.
    """

    step: Function
    brake: Function
    limits: Function
    drift: Function
    corners: int
    settle: Function | None = None
    creep: float = _STILL


def enclosure_of(fleet: Robots, errors: ErrorBounds | None) -> Enclosure:
    """For a robot that knows its speeds, and whose brake brings it exactly to rest."""
    robot = fleet.robot
    step = _box_step(fleet, errors) if errors else robot.dynamics
    state = step.sx_in(0)
    now = Interval(*ca.vertsplit_n(state, 2)) if errors else exactly(state)
    brake = robot.brake(now.low)
    # In a box, what no limit sees may wander while the robot rests, as a heading does.
    limited = np.tile(fleet.limited, 2) if errors else np.ones(robot.n, dtype=bool)
    anywhere = np.repeat([-ANYWHERE, ANYWHERE], robot.n)[: len(limited)]
    wandered = ca.if_else(limited, state, anywhere)
    drift = (step(wandered, brake) - wandered)[np.flatnonzero(limited).tolist()]
    p = fleet.limits.sx_in(1)
    least = enclose(fleet.limits, now, true_parameters(robot, errors, p)).low
    return Enclosure(
        step=step,
        brake=function([state], [brake]),
        limits=with_radius(fleet, state, p, least),
        drift=function([state], [drift]),
        corners=len(now.ends),
    )


def with_radius(
    fleet: Robots, state: Symbol, p: Symbol, least: Symbol, spare: float = 0
) -> Function:
    """The kernel's `limits`, from the least of each. `spare` of the radius is in those already."""
    radius = ca.SX.sym("radius")
    is_wall = np.arange(least.numel()) >= fleet.robot.limits.numel_out(0)
    slack = least - (radius - spare) * ca.DM(is_wall * 1.0)
    return function([state, ca.vertcat(radius, p)], [slack])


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


def driving_values(robot: Model, errors: ErrorBounds) -> Interval:
    """In a fleet, the parameters of the dynamics keep their starting values."""
    return true_parameters(robot, errors, ca.SX(ca.DM(robot.parameters.start)))


def driving_box(robot: Model, errors: ErrorBounds) -> Array:
    """The same, as numbers."""
    return as_numbers(driving_values(robot, errors))


def _box_step(fleet: Robots, errors: ErrorBounds) -> Function:
    """A speed has no error, and is measured anew at each step. So its range is a point, which
    moves as the model computes it: an outward rounding could never come to rest."""
    robot, speeds = fleet.robot, fleet.speeds
    box, u = ca.SX.sym("box", 2 * robot.n), ca.SX.sym("u", robot.m)
    now = Interval(*ca.vertsplit_n(box, 2))
    growth = ca.SX(ca.DM(errors.disturbance))
    if errors.slip.any():
        growth += errors.slip * _travel(fleet, errors)(box, u)
    moved = enclose(robot.parametric, now, exactly(u), driving_values(robot, errors))
    ends = added(moved, Interval(-growth, growth))
    exact = speeds & (errors.disturbance + errors.noise + errors.slip == 0)
    exact &= ~swayed_states(robot, errors)
    exact &= ~_depends_on_others(fleet, exact)
    corners = [
        ca.if_else(exact, robot.dynamics(corner, u), end)
        for corner, end in zip(now, ends, strict=True)
    ]
    return function([box, u], [ca.vertcat(*corners)])


def loose_step(
    fleet: Robots, errors: ErrorBounds, step: Function, now: Interval, u: Interval, *, coasts: bool
) -> Symbol:
    """The next box by `step(x, u, p)`, for speeds that are not known exactly."""
    robot, speeds = fleet.robot, fleet.speeds
    (x, v, p), change = step.sx_in(), changes_of(step, ~speeds)
    arguments = now, u, driving_values(robot, errors)
    centres, ranges = robot.equilibrium, (robot.state_bounds, robot.input_bounds)
    domain = [
        np.clip(centre + 2 * (np.array(ends) - centre), -ANYWHERE, ANYWHERE)
        for centre, ends in zip(centres, ranges, strict=True)
    ]
    mixed = function([x, v, p], [ca.if_else(speeds, step(x, v, p), change(x, v, p))])
    found = enclose_by_slopes(mixed, speeds, [*domain, driving_box(robot, errors)], *arguments)
    is_inexact = speeds & seen_by(function([x, v, p], [step(x, v, p)[robot.position]]))
    growth = ca.SX(ca.DM(errors.disturbance + _TINY * is_inexact * coasts))
    if errors.slip.any():
        sizes = ca.if_else(speeds, enclose(change, *arguments).size(), found.size())
        travel = ca.sqrt(1e-300 + ca.sumsqr(sizes[moving_states(fleet, coasts=coasts)]))
        growth += errors.slip * (travel + ca.if_else(speeds & coasts, sizes, 0))
    ends = added(found, Interval(-growth, growth))
    moved = added(now, ends)
    return ca.vertcat(*(ca.if_else(speeds, *pair) for pair in zip(ends, moved, strict=True)))


def moving_states(fleet: Robots, *, coasts: bool) -> list[int]:
    """The states whose change counts as travel, of which slip is a share."""
    return np.flatnonzero(~fleet.speeds).tolist() if coasts else fleet.pose


def changes_of(step: Function, among: Mask) -> Function:
    """`step(x, u, p) - x`, with `x` taken out of each of these rows that only adds to it."""
    x, u, p = step.sx_in()
    following = step(x, u, p)
    change = following - x
    for i in np.flatnonzero(among).tolist():
        adds = ca.jacobian(following[i], x[i]).is_one()
        if adds and not has_jumps(function([x, u, p], [following[i]])):
            change[i] = ca.substitute(following[i], x[i], 0)
    return function([x, u, p], [change])


def swayed_states(robot: Model, errors: ErrorBounds) -> Mask:
    """Those whose next value depends on a parameter that is not known exactly."""
    x, u, p = robot.parametric.sx_in()
    sees = depends(robot.parametric(x, u, p), p)
    return np.asarray(sees[:, (errors.parameters > 0) | errors.is_drifting].any(axis=1))


def _depends_on_others(fleet: Robots, exact: Mask) -> Mask:
    """The states whose next value depends on one that is not exact, now or through others."""
    x, u = fleet.robot.dynamics.sx_in()
    sees = depends(fleet.robot.dynamics(x, u), x)
    tainted = ~exact
    for _ in range(fleet.robot.n):
        tainted = tainted | sees[:, tainted].any(axis=1)
    return np.asarray(tainted)


def _travel(fleet: Robots, errors: ErrorBounds) -> Function:
    """A bound on the distance that the model moves in one step, from anywhere in a box."""
    robot, rest = fleet.robot, fleet.robot.equilibrium[1]
    (x, u, p), box = robot.parametric.sx_in(), ca.SX.sym("box", 2 * robot.n)
    move = function([u, x, p], [(robot.parametric(x, u, p) - x)[fleet.pose]])
    now = Interval(*ca.vertsplit_n(box, 2)), driving_values(robot, errors)
    # The tiny term gives the root a derivative at rest.
    whole, *each = (
        ca.sqrt(
            1e-300 + ca.sumsqr(enclose(move, exactly(ca.if_else(active, u, rest)), *now).size())
        )
        for active in (np.ones(robot.m), *np.eye(robot.m)[seen_by(move)])
    )
    # The sum is usually the larger, and is linear in each input's size, which the planner needs.
    return function([box, u], [whole if fleet.speeds.any() else ca.fmax(whole, sum(each))])
