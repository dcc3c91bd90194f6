"""One robot as the planner and the verifier see it. The verifier trusts these functions."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.boxes import box_step
from plantguard.errors import OptionError
from plantguard.model.arrays import Array
from plantguard.model.fleet import FleetModel
from plantguard.model.intervals import Interval, enclose, exactly
from plantguard.model.kernel import Function, Symbol, function, seen_by, value_at
from plantguard.model.rounding import ROUNDING
from plantguard.model.uncertainty import ErrorBounds

_ANYWHERE = 1e100


class Body(NamedTuple):
    """Its state is the robot's, or the lower and the upper corner of a box around that.

    Attributes:
        brake: The input that every plan goes on with.
        limits: Those on one robot alone, given its state and then its radius and the parameters.
        drift: What braking for ever changes of all that the limits see, which must be nothing.
        corners: How many copies of the robot's state it has.
        inertial: Whether stopping takes more than the resting input.
    """

    step: Function
    brake: Function
    limits: Function
    drift: Function
    corners: int
    inertial: bool

    @property
    def shift(self) -> Array:
        """From a change of the robot's state to that of the body's."""
        return np.tile(np.eye(self.step.numel_in(0) // self.corners), (self.corners, 1))


def point_body(fleet: FleetModel) -> Body:
    robot = fleet.robot
    x = robot.dynamics.sx_in(0)
    drift = robot.dynamics(x, robot.brake(x)) - x
    return _body(fleet, robot.dynamics, exactly(x), drift)


def box_body(fleet: FleetModel, errors: ErrorBounds) -> Body:
    robot, n = fleet.robot, fleet.robot.n
    _refuse_what_cannot_rest(fleet, errors)
    step = box_step(
        robot, errors, _travel(fleet) if errors.slip.any() else None, fleet.braking.speeds
    )
    box = step.sx_in(0)
    # What no limit sees, such as a heading, may wander while the robot rests.
    limited = np.tile(fleet.limited, 2)
    wandered = ca.if_else(limited, box, np.repeat([-_ANYWHERE, _ANYWHERE], n))
    drift = (step(wandered, robot.brake(box[:n])) - wandered)[np.flatnonzero(limited).tolist()]
    centre, width = robot.equilibrium[0], (errors.noise + 1e-3) * ~fleet.braking.speeds
    resting = value_at(function([box], [drift]), np.append(centre - width, centre + width))
    if not np.all(np.abs(resting) <= ROUNDING):
        raise OptionError(
            "uncertainty cannot be honoured, because interval arithmetic cannot show that this "
            "robot stays put at rest. Write its step as x + change, with the speed as a factor."
        )
    return _body(fleet, step, Interval(box[:n], box[n:]), drift)


def _body(fleet: FleetModel, step: Function, now: Interval, drift: Symbol) -> Body:
    robot, state = fleet.robot, ca.vertcat(*now.ends)
    p, radius = fleet.limits.sx_in(1), ca.SX.sym("radius")
    walls = np.arange(len(fleet.limit_names)) >= len(robot.limit_names)
    slack = enclose(fleet.limits, now, exactly(p)).low - radius * ca.DM(walls * 1.0)
    return Body(
        step=step,
        brake=function([state], [robot.brake(now.low)]),
        limits=function([state, ca.vertcat(radius, p)], [slack]),
        drift=function([state], [drift]),
        corners=len(now.ends),
        inertial=bool(fleet.braking.speeds.any()),
    )


def _travel(fleet: FleetModel) -> Function:
    """A bound on the distance that the model moves in one step, from anywhere in a box."""
    robot, rest = fleet.robot, fleet.robot.equilibrium[1]
    (x, u), box = robot.dynamics.sx_in(), ca.SX.sym("box", 2 * robot.n)
    move = function([u, x], [(robot.dynamics(x, u) - x)[robot.position]])
    now = Interval(*ca.vertsplit_n(box, 2))
    # The tiny term gives the root a derivative at rest.
    whole, *each = (
        ca.sqrt(1e-300 + ca.sumsqr(enclose(move, exactly(ca.if_else(active, u, rest)), now).size()))
        for active in (np.ones(robot.m), *np.eye(robot.m)[seen_by(move)])
    )
    # The sum is usually the larger, and is linear in each input's size, which the planner needs.
    return function([box, u], [whole if fleet.braking.speeds.any() else ca.fmax(whole, sum(each))])


def _refuse_what_cannot_rest(fleet: FleetModel, errors: ErrorBounds) -> None:
    names, position = fleet.robot.state_names, fleet.robot.position
    speeds = fleet.braking.speeds
    for kind, bound in zip(errors._fields, errors[:3], strict=False):
        for i in np.flatnonzero(speeds & (np.asarray(bound) > 0)):
            raise OptionError(
                f"uncertainty: {kind} on {names[i]} cannot be honoured. A fleet's plans end at "
                "rest, and a robot that does not know its speed exactly cannot be shown to stop. "
                f"Leave the speed out, as in {kind}={np.where(speeds, 0, bound).tolist()}, or "
                "guard the robot alone, as a Plant."
            )
    for i in np.flatnonzero(fleet.limited & (errors.disturbance > 0)):
        raise OptionError(
            f"uncertainty: a disturbance on {names[i]} cannot be honoured. A fleet's "
            "plans end at rest, where a wheeled robot cannot resist a sideways push, so it would "
            "drift without bound. Give it as slip=, which is in proportion to the distance "
            "travelled, or as noise=."
        )
    if fleet.arena:
        margin, noise = fleet.wall_margin + fleet.radii.max(), errors.noise[position]
        if fleet.arena.clearance(noise) <= margin:
            room = fleet.arena.clearance(0 * noise) - margin
            raise OptionError(
                "uncertainty: with this noise, no measurement shows a robot inside the arena. "
                f"The noise on {names[position[noise.argmax()]]} must be below {room:g}."
            )
