"""What a robot that filters on board may assume of itself and of its neighbours."""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.errors import OptionError
from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.records import OnboardProblem
from plantguard.trusted.model.linear import linear_step, matrices_of
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.backups import Backup
from plantguard.trusted.problem.enclosures import changes_of, loose_step, swayed_states
from plantguard.trusted.problem.stride import longest_step, most_slip
from plantguard.trusted.problem.whole_robot import AnyRobots
from plantguard.trusted.symbolic.functions import Function, at_values, function, seen_by
from plantguard.trusted.symbolic.intervals import Interval, exactly
from plantguard.trusted.symbolic.slopes import box_of

_FIRST_NEIGHBOURS = 16  # Room for more is made when they come.


class Ways(NamedTuple):
    """The steps in which a robot stops, and how far it gets: at once, and after one free step.

    They are sampled hints. The kernel refuses any plan that takes longer or goes farther.
    """

    steps: int
    braking: float
    free: float


class Neighbour(NamedTuple):
    """As `pg_onboard_problem` has them."""

    offsets: Array
    under_any_input: Function | None
    under_braking: Function | None


@lru_cache(maxsize=1)  # A design asks for it too.
def neighbour_of(backup: Backup[AnyRobots]) -> Neighbour:
    fleet, robot, own = backup.fleet, backup.fleet.robot, backup.given.robot.n
    errors = backup.errors or ErrorBounds.none(robot)
    offsets = np.outer([-1, 1], errors.noise + np.pad(backup.tube, (0, robot.n - own)))
    remembered = np.flatnonzero(np.isfinite(robot.max_change))
    offsets[:, own : own + len(remembered)] = backup.inputs[:, remembered]
    is_inertial = fleet.speeds.any()
    if not (backup.hover or backup.coasts or len(remembered) or (errors.delay and is_inertial)):
        return Neighbour(offsets, None, None)
    # A nominal robot has no errors.
    errors = ErrorBounds.none(robot) if backup.hover else errors
    (x, u, p), box = robot.parametric.sx_in(), ca.SX.sym("box", 2 * robot.n)
    x_at_start = ca.vertcat(x[: own + len(remembered)], ca.SX(robot.n - own - len(remembered), 1))
    found = matrices_of(robot)
    step = linear_step(robot, *found) if found else robot.parametric
    steps = (
        (step(x_at_start, u, p), box_of(backup.inputs)),
        (step(x_at_start, robot.brake(x_at_start), p), exactly(ca.SX(robot.m, 1))),
    )
    now = Interval(*ca.vertsplit_n(box, 2))
    following = (
        loose_step(
            fleet,
            errors,
            function([x, u, p], [result]),
            now,
            Interval(*map(ca.densify, inputs)),
            coasts=backup.coasts,
        )
        for result, inputs in steps
    )
    return Neighbour(offsets, *(function([box], [each]) for each in following))


def onboard_problem(backup: Backup[AnyRobots], ways: Ways) -> OnboardProblem:
    """A neighbour's inputs that are on their way are unknown, so its longest step is enclosed."""
    fleet, position = backup.fleet, backup.fleet.robot.position
    if backup.errors and not backup.hover:
        _refuse_what_has_no_plane(backup, backup.errors)
    errors, neighbour = backup.errors or ErrorBounds.none(fleet.robot), neighbour_of(backup)
    slipping = 1 + 2 * float(np.linalg.norm(errors.slip[position]))
    braking, free = slipping * ways.braking, slipping * ways.free
    stride = slipping * longest_step(backup.given, position)
    stride += float(np.linalg.norm(errors.disturbance[position]))
    is_loose = backup.coasts or backup.hover is not None
    if is_loose or fleet.footprint:  # Slip then comes from turning too.
        own = errors._replace(slip=errors.slip[: backup.given.robot.n])
        slip = float(np.linalg.norm(most_slip(backup.given, own, coasts=is_loose)[position]))
        stride, free = stride + slip, free + slip
        if not is_loose:  # The kernel checks the others' ways with the width of their boxes.
            braking, free = braking + ways.steps * slip, free + ways.steps * slip
    if errors.delay and np.isinf(stride):
        raise OptionError(
            "uncertainty: on board, a delay needs a bound on how far a neighbour moves in one "
            "step, and none was found. Give finite state_bounds to each state that its speed "
            "depends on."
        )
    if errors.delay or (backup.hover and np.isfinite(stride)):
        free = max(free, stride)
    stride = min(stride, free * (1 + 1e-6) + 1e-8)
    unseen, noise = errors.delay * stride, float(np.linalg.norm(neighbour.offsets[1, position]))
    return OnboardProblem(
        braking_steps=ways.steps,
        most_neighbours=_FIRST_NEIGHBOURS,
        stride=stride,
        blur=unseen if neighbour.under_braking is None else 0.0,
        braking_way=braking * (1 + 1e-6) + 1e-8,
        free_way=free * (1 + 1e-6) + 1e-8,
        # A robot that comes into range is then surely apart, by its first measurement alone.
        sensing_range=fleet.widest + 2 * (braking + free + unseen) + 6 * noise,
        below=neighbour.offsets[0],
        above=neighbour.offsets[1],
        under_any_input=neighbour.under_any_input,
        under_braking=neighbour.under_braking,
    )


def _refuse_what_has_no_plane(backup: Backup[AnyRobots], errors: ErrorBounds) -> None:
    robot = backup.fleet.robot
    if swayed_states(robot, errors).any():
        raise OptionError(
            "uncertainty: on board, the parameters of the dynamics must be exact. Give the error "
            "of a wheel or of a gain as slip=, or filter centrally."
        )
    change = changes_of(robot.parametric, ~backup.fleet.speeds)
    if seen_by(at_values(change, robot.parameters.start))[robot.position].any():
        raise OptionError(
            "uncertainty: on board, a robot must move alike wherever it is. Write its step as "
            "x + change, where the change does not depend on the position."
        )
