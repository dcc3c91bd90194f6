"""What a robot that filters on board may assume of itself and of its neighbours."""

from typing import NamedTuple

import numpy as np

from plantguard.errors import OptionError
from plantguard.trusted.binding.records import OnboardProblem
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.model.robots import Robots
from plantguard.trusted.problem.enclosures import swayed_states
from plantguard.trusted.problem.stride import longest_step
from plantguard.trusted.symbolic.functions import function, seen_by

_FIRST_NEIGHBOURS = 16  # Room for more is made when they come.


class Ways(NamedTuple):
    """The steps in which a robot stops, and how far it gets: at once, and after one free step.

    They are sampled hints. The kernel refuses any plan that takes longer or goes farther.
    """

    steps: int
    braking: float
    free: float


def onboard_problem(fleet: Robots, errors: ErrorBounds | None, ways: Ways) -> OnboardProblem:
    """A neighbour's inputs that are on their way are unknown, so its longest step is enclosed."""
    position, none = fleet.robot.position, np.zeros(fleet.robot.n)
    if errors:
        _refuse_what_has_no_plane(fleet, errors)
    errors = errors or ErrorBounds(none, none, none, 0, 0, np.zeros(0), np.zeros((2, 0)), 0)
    slipping = 1 + 2 * float(np.linalg.norm(errors.slip[position]))
    braking, free = slipping * ways.braking, slipping * ways.free
    stride = slipping * longest_step(fleet)
    if errors.delay and np.isinf(stride):
        raise OptionError(
            "uncertainty: on board, a delay needs a bound on how far a neighbour moves in one "
            "step, and none was found. Give finite state_bounds to each state that its speed "
            "depends on."
        )
    if errors.delay:
        free = max(free, stride)
    stride = min(stride, free * (1 + 1e-6) + 1e-8)
    blur, noise = errors.delay * stride, float(np.linalg.norm(errors.noise[position]))
    return OnboardProblem(
        braking_steps=ways.steps,
        most_neighbours=_FIRST_NEIGHBOURS,
        stride=stride,
        blur=blur,
        braking_way=braking * (1 + 1e-6) + 1e-8,
        free_way=free * (1 + 1e-6) + 1e-8,
        # A robot that comes into range is then surely apart, by its first measurement alone.
        sensing_range=fleet.widest + 2 * (braking + free + blur) + 6 * noise,
    )


def _refuse_what_has_no_plane(fleet: Robots, errors: ErrorBounds) -> None:
    robot = fleet.robot
    if errors.delay and fleet.speeds.any():
        raise OptionError(
            "uncertainty: on board a robot with inertia, a delay cannot be honoured. The inputs on "
            "their way to a neighbour are unknown, and so is where it will brake. Filter centrally."
        )
    if swayed_states(robot, errors).any():
        raise OptionError(
            "uncertainty: on board, the parameters of the dynamics must be exact. Give the error "
            "of a wheel or of a gain as slip=, or filter centrally."
        )
    x, u = robot.dynamics.sx_in()
    if seen_by(function([x, u], [robot.dynamics(x, u) - x]))[robot.position].any():
        raise OptionError(
            "uncertainty: on board, a robot must move alike wherever it is. Write its step as "
            "x + change, where the change does not depend on the position."
        )
