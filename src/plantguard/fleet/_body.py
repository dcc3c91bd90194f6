"""One robot as the planner and the verifier see it. Part of the trusted core."""

from typing import NamedTuple

import casadi as ca

from plantguard._kernel import Function, function
from plantguard.fleet._fleet import Fleet


class Body(NamedTuple):
    """Its state is the robot's, and then the parameters.

    Attributes:
        slack: The limits on one robot alone.
        drift: What the resting input changes, which must be nothing.
    """

    step: Function
    slack: Function
    drift: Function

    @property
    def n(self) -> int:
        return int(self.step.numel_in(0))


def point_body(fleet: Fleet) -> Body:
    robot = fleet.robot
    (x, p), u = fleet._limits.sx_in(), ca.SX.sym("u", robot._m)
    state = ca.vertcat(x, p)
    return Body(
        step=function([state, u], [ca.vertcat(robot._step(x, u), p)]),
        slack=function([state], [fleet._limits(x, p)]),
        drift=function([state], [robot._step(x, robot.equilibrium[1]) - x]),
    )
