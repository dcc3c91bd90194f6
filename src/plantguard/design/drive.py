"""How a robot's first input moves the place where it comes to rest."""

import casadi as ca
import numpy as np

from plantguard.design.body import Body
from plantguard.model.arrays import Array, Mask
from plantguard.model.fleet import FleetModel
from plantguard.model.kernel import RowKernel, function

_AXIS = np.array([0.2, 0.3, 1]) / np.linalg.norm([0.2, 0.3, 1])  # Skewed, for a vertical meeting.


class Drive:
    """A way is a shift of the robot's state. The kernels take one row per robot.

    Attributes:
        drives: The inputs that move a robot at rest. The others steer.
        along: From a state and a way to the change of the driving inputs that comes nearest.
        grip: From those and an input to how much of the way it can cover after steering so.
    """

    def __init__(self, fleet: FleetModel, body: Body, horizon: int) -> None:
        robot = self._robot = fleet.robot
        (x, u), state = robot.dynamics.sx_in(), body.step.sx_in(0)
        end = robot.dynamics(x, u)
        for _ in range(horizon - 1 if body.inertial else 0):
            end = robot.dynamics(end, robot.brake(end))
        gains = function([x, u], [ca.jacobian(end * fleet.limited, u)])
        gains = function([x], [gains(x, robot.brake(x))])
        resting = robot.equilibrium[0] + 0.1 * ~fleet.braking.speeds
        self.drives: Mask = np.asarray(np.nan_to_num(gains(resting).full()).any(axis=0))

        way, gain = ca.SX.sym("way", robot.n), gains(x) @ ca.diag(self.drives * 1.0)
        normal = gain.T @ gain
        change = ca.solve(
            normal + (1e-9 * ca.trace(normal) + 1e-100) * ca.DM.eye(robot.m), gain.T @ way
        )
        along = function([x, way], [change, ca.norm_2(gain @ change)])
        centre = body.shift.T @ state / len(body.corners)
        turned = robot.dynamics(centre, ca.if_else(self.drives, robot.brake(centre), u))
        self.along = RowKernel(function([state, way], [along(centre, way)[0]]))
        self.grip = RowKernel(function([state, way, u], [along(turned, way)[1]]))

        position, rest = robot.position, robot.equilibrium[1]
        heading = function([x, u], [(gain @ (u - rest))[position]])
        right = ca.SX(robot.n, 1)
        right[position] = _to_the_right(heading(centre, u))
        self._sidestep = RowKernel(function([state, u], [rest + along(centre, right)[0]]))
        ahead = np.where(self.drives, robot.input_bounds[1], rest)
        turns = [np.where(self.drives, rest, bound) for bound in robot.input_bounds]
        aside = _to_the_right(heading(resting, ahead))
        self._right_turn = max(
            turns, key=lambda u: float(ca.dot(aside, heading(robot.dynamics(resting, u), ahead)))
        )

    def to_the_right(self, state: Array, wanted: Array) -> Array:
        """`wanted` with a hard turn to the right, or if nothing steers, pushing to the right."""
        if not self.drives.all():
            return np.where(self.drives, wanted, self._right_turn)
        aside = self._sidestep(state, wanted)[0] + 0.2 * (wanted - self._robot.equilibrium[1])
        return np.asarray(np.clip(np.nan_to_num(aside), *self._robot.input_bounds))


def _to_the_right(way: ca.SX) -> ca.SX:
    return ca.vertcat(way[1], -way[0]) if way.numel() == 2 else ca.cross(way, _AXIS)
