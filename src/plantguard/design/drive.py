"""How a robot's first input moves the place where it comes to rest, for recovery and detours."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.body import Body
from plantguard.model.arrays import Mask
from plantguard.model.fleet import FleetModel
from plantguard.model.kernel import Function, Symbol, function

_AXIS = np.array([0.2, 0.3, 1]) / np.linalg.norm([0.2, 0.3, 1])  # Skewed, for a vertical meeting.


class Drive(NamedTuple):
    """Each function takes a body first. A shift is a change of the robot's state.

    Attributes:
        drives: The inputs that move a robot at rest. The others steer.
        along: From a shift to the change of the driving inputs that comes nearest.
        grip: From a shift and an input to how much of the shift is in reach after steering so.
        keep_right: An input with a hard turn to the right or, if nothing steers, pushing that way.
    """

    drives: Mask
    along: Function
    grip: Function
    keep_right: Function


def design_drive(fleet: FleetModel, body: Body, depth: int) -> Drive:
    robot = fleet.robot
    (x, u), state = robot.dynamics.sx_in(), body.step.sx_in(0)
    end = robot.dynamics(x, u)
    for _ in range(depth - 1):
        end = robot.dynamics(end, robot.brake(end))
    gains = function([x, u], [ca.jacobian(end * fleet.limited, u)])
    gains = function([x], [gains(x, robot.brake(x))])
    resting = robot.equilibrium[0] + 0.1 * ~fleet.braking.speeds
    drives: Mask = np.asarray(np.nan_to_num(gains(resting).full()).any(axis=0))

    shift, gain = ca.SX.sym("shift", robot.n), gains(x) @ ca.diag(drives * 1.0)
    normal = gain.T @ gain
    damped = normal + (1e-9 * ca.trace(normal) + 1e-100) * ca.DM.eye(robot.m)
    change = ca.solve(damped, gain.T @ shift)
    along = function([x, shift], [change, ca.norm_2(gain @ change)])
    centre = body.shift.T @ state / body.corners
    turned = robot.dynamics(centre, ca.if_else(drives, robot.brake(centre), u))

    rest = robot.equilibrium[1]
    heading = function([x, u], [(gain @ (u - rest))[robot.position]])
    if drives.all():
        right = ca.SX(robot.n, 1)
        right[robot.position] = _to_the_right(heading(centre, u))
        keep_right = rest + along(centre, right)[0] + 0.2 * (u - rest)
    else:
        ahead = np.where(drives, robot.input_bounds[1], rest)
        aside = _to_the_right(heading(resting, ahead))
        turn = max(
            (np.where(drives, rest, bound) for bound in robot.input_bounds),
            key=lambda u: float(ca.dot(aside, heading(robot.dynamics(resting, u), ahead))),
        )
        keep_right = ca.if_else(drives, u, turn)
    return Drive(
        drives,
        function([state, shift], [along(centre, shift)[0]]),
        function([state, ca.vertcat(shift, u)], [along(turned, shift)[1]]),
        function([state, u], [keep_right]),
    )


def _to_the_right(way: Symbol) -> Symbol:
    return ca.vertcat(way[1], -way[0]) if way.numel() == 2 else ca.cross(way, _AXIS)
