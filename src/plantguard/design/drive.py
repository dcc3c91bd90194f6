"""How a robot's first input moves the place where it comes to rest, for recovery and detours.

To first order, some directions of the input move that place, and the others steer. For wheel speeds
those are the sum and the difference.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.tangents import corners_of
from plantguard.model.fleet import FleetModel
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.problem.enclosures import Enclosure
from plantguard.trusted.symbolic.functions import Function, function

NEGLIGIBLE = 1e-6  # Of the largest of its kind.


class Drive(NamedTuple):
    """`along` and `grip` take a enclosure first. A shift is a change of the robot's state.

    Attributes:
        drives: The inputs that move a robot at rest. The others steer.
        along: From a shift to the change of the driving inputs that comes nearest.
        grip: From a shift and an input to how much of the shift is in reach after steering so.
        gains: From a state to how each input moves the place of rest, in what the limits see.
        resting: A state at rest that is in no way special.
        driving, turning: As rows, the directions of the input that move the position, and the rest.
        steering: The projection onto the latter.
    """

    drives: Mask
    along: Function
    grip: Function
    gains: Function
    resting: Array
    driving: Array
    turning: Array
    steering: Array


def design_drive(fleet: FleetModel, enclosure: Enclosure, depth: int) -> Drive:
    robot = fleet.robot
    (x, u), state = robot.dynamics.sx_in(), enclosure.step.sx_in(0)
    end = robot.dynamics(x, u)
    for _ in range(depth - 1):
        end = robot.dynamics(end, robot.brake(end))
    gains = function([x, u], [ca.jacobian(end * fleet.limited, u)])
    gains = function([x], [gains(x, robot.brake(x))])
    resting = robot.equilibrium[0] + 0.1 * ~fleet.speeds
    drives: Mask = np.asarray(np.nan_to_num(gains(resting).full()).any(axis=0))

    scale = np.ptp(robot.input_bounds, axis=0) / 2
    _, sizes, ways = np.linalg.svd(np.nan_to_num(gains(resting).full()[robot.position]) * scale)
    driving, turning = np.split(ways, [np.sum(sizes > NEGLIGIBLE * sizes.max())])

    shift, gain = ca.SX.sym("shift", robot.n), gains(x) @ ca.diag(drives * 1.0)
    normal = gain.T @ gain
    damped = normal + (1e-9 * ca.trace(normal) + 1e-100) * ca.DM.eye(robot.m)
    change = ca.solve(damped, gain.T @ shift)
    along = function([x, shift], [change, ca.norm_2(gain @ change)])
    centre = corners_of(fleet, enclosure).T @ state / enclosure.corners
    turned = robot.dynamics(centre, ca.if_else(drives, robot.brake(centre), u))

    return Drive(
        drives,
        function([state, shift], [along(centre, shift)[0]]),
        function([state, ca.vertcat(shift, u)], [along(turned, shift)[1]]),
        gains,
        resting,
        scale * driving,
        scale * turning.round(12),
        (turning.T @ turning).round(12) * (scale[:, None] / scale),
    )
