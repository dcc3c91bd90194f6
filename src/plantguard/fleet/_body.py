"""One robot as the planner and the verifier see it. Part of the trusted core."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard._estimate import ErrorBounds, box_step
from plantguard._intervals import Interval, enclose, exactly
from plantguard._kernel import Function, function, value_at
from plantguard.errors import OptionError
from plantguard.fleet._fleet import DIMENSIONS, Fleet

_ANYWHERE = 1e100


class Body(NamedTuple):
    """Its state is the robot's, or under uncertainty a box around that, and then the parameters.

    Attributes:
        slack: The limits on one robot alone.
        drift: What resting for ever changes of all that the limits see, which must be nothing.
        corners: Where in the state the position is, or the lower and the upper corner of its box.
    """

    step: Function
    slack: Function
    drift: Function
    corners: tuple[slice, ...]

    @property
    def n(self) -> int:
        return int(self.step.numel_in(0))

    @property
    def boxed(self) -> bool:
        return len(self.corners) > 1


def point_body(fleet: Fleet) -> Body:
    robot = fleet.robot
    (x, p), u = fleet._limits.sx_in(), ca.SX.sym("u", robot._m)
    state = ca.vertcat(x, p)
    return Body(
        step=function([state, u], [ca.vertcat(robot._step(x, u), p)]),
        slack=function([state], [fleet._limits(x, p)]),
        drift=function([state], [robot._step(x, robot.equilibrium[1]) - x]),
        corners=(slice(DIMENSIONS),),
    )


def box_body(fleet: Fleet, errors: ErrorBounds) -> tuple[Body, Function]:
    """The body, and its step without the parameters."""
    robot, n = fleet.robot, fleet.robot._n
    box, u, p = ca.SX.sym("box", 2 * n), ca.SX.sym("u", robot._m), fleet._limits.sx_in(1)
    step = box_step(robot, errors, _travel(fleet) if errors.slip.any() else None)
    state, now = ca.vertcat(box, p), Interval(*ca.vertsplit_n(box, 2))

    # What no limit sees, such as a heading, may wander while the robot rests.
    limited = np.tile(fleet._limited, 2)
    wandered = ca.if_else(limited, box, np.repeat([-_ANYWHERE, _ANYWHERE], n))
    drift = (step(wandered, robot.equilibrium[1]) - wandered)[np.flatnonzero(limited).tolist()]
    body = Body(
        step=function([state, u], [ca.vertcat(step(box, u), p)]),
        slack=function([state], [enclose(fleet._limits, now, exactly(p)).low]),
        drift=function([state], [drift]),
        corners=(slice(DIMENSIONS), slice(n, n + DIMENSIONS)),
    )
    _refuse_what_cannot_rest(fleet, errors, body)
    return body, step


def _travel(fleet: Fleet) -> Function:
    """A bound on the distance that the model moves in one step, from anywhere in a box."""
    robot, rest = fleet.robot, fleet.robot.equilibrium[1]
    (x, u), box = robot._step.sx_in(), ca.SX.sym("box", 2 * robot._n)
    move = function([x, u], [(robot._step(x, u) - x)[:DIMENSIONS]])
    now = Interval(*ca.vertsplit_n(box, 2))
    whole, *each = (
        ca.norm_2(enclose(move, now, exactly(ca.if_else(active, u, rest))).size())
        for active in (np.ones(robot._m), *np.eye(robot._m))
    )
    # The sum is usually the larger, and is linear in each input's size, which the planner needs.
    return function([box, u], [ca.fmax(whole, sum(each))])


def _refuse_what_cannot_rest(fleet: Fleet, errors: ErrorBounds, body: Body) -> None:
    robot = fleet.robot
    for i in np.flatnonzero(fleet._limited & (errors.disturbance > 0)):
        raise OptionError(
            f"uncertainty: a disturbance on {robot._state_names[i]} cannot be honoured. A fleet's "
            "plans end at rest, where a wheeled robot cannot resist a sideways push, so it would "
            "drift without bound. Give it as slip=, which is in proportion to the distance "
            "travelled, or as noise=."
        )
    centre, width = robot.equilibrium[0], errors.noise + 1e-3
    state = np.concatenate([centre - width, centre + width, robot._parameters.start])
    if np.any(value_at(body.drift, state) != 0):
        raise OptionError(
            "uncertainty cannot be honoured, because interval arithmetic cannot show that this "
            "robot stays put at rest. Write its step as x + change, with the input as a factor."
        )
    for axis, span in enumerate(np.ptp(fleet.arena, axis=0) if fleet.arena else ()):
        if errors.noise[axis] >= (room := span / 2 - fleet.wall_margin):
            raise OptionError(
                f"uncertainty: with this noise, no measurement shows a robot to be inside the "
                f"arena. The noise on {robot._state_names[axis]} must be below {room:g}."
            )
