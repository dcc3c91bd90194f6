"""The tube of a linear robot that hovers, as `reach/hovering.c` steers it. It is found once.

The robot is x+ = A x + B u + w, with a delay of d steps, and its estimate is off by v. Let q be its
distance from the nominal robot, carried d steps ahead with no errors, and F = A + B K. Then

    q+ = F q + B K A^d v + A^d w,    from q = -A^d v at a start.

The true distance is q and the next d disturbances, and the feedback is K (q + A^d v). Each is
bounded by the sum of the magnitudes of its impulse response. While measurements are lost, the
estimate is a prediction, and v is bounded as that grows.
"""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.records import HoverProblem
from plantguard.trusted.model.linear import linear_step, matrices_of
from plantguard.trusted.model.plant import ErrorBounds, Model
from plantguard.trusted.model.robots import Robots
from plantguard.trusted.problem.backups import Backup, NoProof
from plantguard.trusted.problem.enclosures import (
    driving_box,
    enclosure_of,
    swayed_states,
    true_parameters,
    with_radius,
)
from plantguard.trusted.problem.stride import most_slip
from plantguard.trusted.problem.whole_robot import AnyRobots, padded, with_brake, with_feedback
from plantguard.trusted.symbolic.functions import Function, value_at
from plantguard.trusted.symbolic.intervals import Interval, added, enclose, exactly
from plantguard.trusted.symbolic.slopes import slopes_of

_ROUNDING = 1e-9  # Added to each state in each step, and as a share to each bound.
_DECAYED, _MOST_STEPS = 1e-4, 2**14


class Linear(NamedTuple):
    """`x+ = x + (A - I)(x - rest) + B (u - rest)`, and at most `push` more."""

    a: Array
    b: Array
    push: Array


class Tube(NamedTuple):
    """Half-widths: by state, and then of the feedback and of its change in a step, by input."""

    states: Array
    feedback: Array
    change: Array


def linear_robot(fleet: Robots, errors: ErrorBounds) -> Linear:
    """All its errors but the noise are made into one push."""
    robot, found = fleet.robot, matrices_of(fleet.robot)
    if found is None:
        raise NoProof("its model is not linear, or depends on where it is")
    centre, rest = robot.equilibrium
    missed = np.abs(value_at(robot.dynamics, centre, rest) - centre)
    push = errors.disturbance + robot.integration_error + missed + _ROUNDING
    push += most_slip(fleet, errors, coasts=True)
    if swayed_states(robot, errors).any():
        values = driving_box(robot, errors)
        boxes = [np.array(robot.state_bounds), np.array(robot.input_bounds), values]
        slopes = np.abs(slopes_of(robot.parametric, boxes, 2)).max(axis=0)
        off = np.abs(values - robot.parameters.start).max(axis=0)
        push += slopes[:, off > 0] @ off[off > 0]
    if not np.isfinite(push).all():
        raise NoProof("its slip or its parameters can push it without bound: bound each speed")
    return Linear(*found, push)


def _estimate_error(robot: Linear, errors: ErrorBounds, steps: int) -> tuple[Array, Array]:
    """The most that the disturbances add up to in `steps`, and the most that any prediction over
    up to so many is off."""
    power, pushed, most = np.eye(len(robot.a)), 0 * robot.push, errors.noise
    for _ in range(steps):
        power, pushed = robot.a @ power, pushed + np.abs(power) @ robot.push
        most = np.maximum(most, np.abs(power) @ errors.noise + pushed)
    return pushed, most


@np.errstate(all="ignore")
def tube_of(robot: Linear, errors: ErrorBounds, gain: Array) -> Tube | None:
    """None if the feedback is not shown to be stable."""
    (a, b, push), n = robot, len(robot.a)
    loop, ahead = a + b @ gain, np.linalg.matrix_power(a, errors.delay)
    off = _estimate_error(robot, errors, errors.dropouts)[1]
    powers = np.eye(n)[None]
    while (left := np.abs(last := powers[-1] @ loop).sum(axis=1).max()) > _DECAYED:
        if len(powers) >= _MOST_STEPS:
            return None
        powers = np.concatenate([powers, powers @ last])
    rows = np.vstack([np.eye(n), gain, gain @ (loop - np.eye(n))])
    responses = rows @ powers
    lasting = np.abs(responses @ b @ gain @ ahead) @ off + np.abs(responses @ ahead) @ push
    sums = np.cumsum(lasting, axis=0)
    within = np.maximum(
        sums[-1], (sums - lasting + np.abs(responses @ ahead) @ errors.noise).max(0)
    )
    # All that is older than those steps is one more q, which the last power has shrunk.
    bounds = within + np.abs(rows @ last).sum(axis=1) * within[:n].max() / (1 - left)
    states, feedback, change = np.split(bounds, [n, n + len(gain)])
    pushed, pending = _estimate_error(robot, errors, errors.delay)
    direct = np.abs(gain @ ahead)
    change += np.abs(gain @ (b @ gain - np.eye(n)) @ ahead) @ off + direct @ (push + off)
    found = np.maximum(states + pushed, pending), feedback + direct @ off, change
    return Tube(*((1 + _ROUNDING) * each for each in found)) if np.isfinite(bounds).all() else None


def nominal_inputs(robot: Model, tube: Tube) -> tuple[Array, Array]:
    """What the feedback leaves of the input's bounds, and of its change in a step."""
    return robot.input_bounds + np.outer([1, -1], tube.feedback), robot.max_change - tube.change


def hovering(
    given: AnyRobots, errors: ErrorBounds, gain: Array, brake: Function
) -> Backup[AnyRobots]:
    """The gain and the nominal robot's brake are hints."""
    own, robot = given.robot, linear_robot(given, errors)
    tube, rest = tube_of(robot, errors, gain), own.equilibrium[1]
    if tube is None:
        raise NoProof("no feedback was found that holds it")
    bounds, change = nominal_inputs(own, tube)
    if not np.all((bounds[0] < rest) & (rest < bounds[1]) & (change > 0)):
        raise NoProof("its inputs are too weak to hold it against these errors")
    nominal = replace(own, parametric=linear_step(own, robot.a, robot.b))
    spare = float(np.linalg.norm(tube.states[own.position]))
    swing = (
        sum(given.footprint.radius * tube.states[i] for i in given.pose[2:])
        if given.footprint
        else 0
    )
    fleet = replace(given, robot=nominal, radii=given.radii + spare + swing)
    fleet = with_feedback(with_brake(fleet, brake, bounds, change))
    whole = padded(errors, fleet.robot.n)
    enclosure = enclosure_of(fleet, None)._replace(
        limits=_limits(fleet, whole, np.pad(tube.states, (0, fleet.robot.n - own.n)), spare + swing)
    )
    off = _estimate_error(robot, errors, errors.dropouts + 1)[1]
    record = HoverProblem(
        gain=gain,
        innovation=(1 + _ROUNDING) * (errors.noise + off),
        deviation=tube.states + errors.noise,
    )
    inputs = own.input_bounds + np.outer([-1, 1], tube.feedback)
    return Backup(given, fleet, whole, enclosure, tube.states, inputs, record)


def _limits(fleet: Robots, errors: ErrorBounds, tube: Array, spare: float) -> Function:
    """The least of each over the tube. For one that is linear in the state, that is a shift."""
    x, p = fleet.limits.sx_in()
    values, width = true_parameters(fleet.robot, errors, p), ca.SX(tube)
    least = enclose(fleet.limits, added(exactly(x), Interval(-width, width)), values).low
    at_centre = enclose(fleet.limits, exactly(x), values).low
    own = len(fleet.robot.finite_bounds), fleet.robot.limits.numel_out(0)
    for i in (*range(own[0]), *range(own[1], least.numel())):
        slopes = ca.evalf(ca.jacobian(fleet.limits(x, p)[i], x)).full().ravel()
        least[i] = at_centre[i] - np.abs(slopes) @ tube
    return with_radius(fleet, x, p, least, spare)
