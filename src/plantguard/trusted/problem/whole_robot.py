"""A robot's whole state: its own, then the last value of each input with a rate limit, and then,
if it hovers, its feedback. Nothing is uncertain about those further states."""

from dataclasses import replace
from typing import TypeVar

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.model.angles import Angles
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.model.robots import Robots
from plantguard.trusted.symbolic.functions import Function, function

AnyRobots = TypeVar("AnyRobots", bound=Robots)


def with_brake(fleet: AnyRobots, brake: Function, bounds: Array, change: Array) -> AnyRobots:
    """It comes as near to `brake` as these bounds on an input and on its change allow."""
    robot, rated = fleet.robot, np.flatnonzero(np.isfinite(change)).tolist()
    own, u, p = robot.parametric.sx_in()
    last = ca.SX.sym("last", len(rated))
    wanted = ca.fmin(ca.fmax(brake(own), bounds[0]), bounds[1])
    for i, j in enumerate(rated):
        wanted[j] = ca.fmin(ca.fmax(wanted[j], last[i] - change[j]), last[i] + change[j])
    x = ca.vertcat(own, last)
    # From within these, the brake's next input is within the bounds.
    near = np.array([bounds[0] - change, bounds[1] + change])[:, rated]
    return _extended(
        fleet,
        [f"the last {robot.input_names[j]}" for j in rated],
        robot.equilibrium[1][rated],
        near,
        function([x, u, p], [ca.vertcat(robot.parametric(own, u, p), u[rated, :])]),
        function([x], [wanted]),
        are_speeds=True,
    )


def with_feedback(fleet: AnyRobots) -> AnyRobots:
    """The nominal robot of `reach/hovering.c`. Its feedback is set anew for each first step."""
    robot = fleet.robot
    (own, u, p), feedback = robot.parametric.sx_in(), ca.SX.sym("feedback", robot.m)
    x, zeros = ca.vertcat(own, feedback), np.zeros(robot.m)
    return _extended(
        fleet,
        [f"the feedback on {name}" for name in robot.input_names],
        zeros,
        np.array([zeros - np.inf, zeros + np.inf]),
        function([x, u, p], [ca.vertcat(robot.parametric(own, u - feedback, p), zeros)]),
        function([x], [robot.brake(own) + feedback]),
        are_speeds=False,
    )


def padded(errors: ErrorBounds, n: int) -> ErrorBounds:
    """For a whole state of this length."""
    disturbance, noise, slip = (np.pad(each, (0, n - len(each))) for each in errors[:3])
    return errors._replace(disturbance=disturbance, noise=noise, slip=slip)


def _extended(
    fleet: AnyRobots,
    names: list[str],
    rest: Array,
    bounds: Array,
    step: Function,
    brake: Function,
    *,
    are_speeds: bool,
) -> AnyRobots:
    robot, count = fleet.robot, len(names)
    if not count:
        return replace(fleet, robot=replace(robot, brake=brake))
    (x, u, p), all_names = step.sx_in(), (*robot.state_names, *names)
    angles = Angles(robot.angles.indices, all_names, *np.hstack([robot.state_bounds, bounds]))
    equilibrium = np.append(robot.equilibrium[0], rest)
    angles.centre_on(equilibrium)
    whole = replace(
        robot,
        n=robot.n + count,
        state_names=all_names,
        equilibrium=(equilibrium, robot.equilibrium[1]),
        angles=angles,
        parametric=step,
        ode=None,
        flow=None,
        integration_error=np.pad(robot.integration_error, (0, count)),
        constraints=function([x, p], [robot.constraints(x[: robot.n], p)]),
        input_constraints=function([x, u, p], [robot.input_constraints(x[: robot.n], u, p)]),
        brake=brake,
        start_bounds=np.hstack([robot.start_bounds, bounds]),
    )
    return replace(fleet, robot=whole, speeds=np.append(fleet.speeds, [are_speeds] * count))
