"""What a robot that filters on board may assume of itself and of its neighbours."""

import numpy as np

from plantguard.design.body import Body
from plantguard.design.record import OnboardDesign
from plantguard.design.stride import longest_step
from plantguard.errors import OptionError
from plantguard.model.fleet import FleetModel
from plantguard.model.kernel import function, seen_by
from plantguard.model.uncertainty import ErrorBounds


def design_onboard(fleet: FleetModel, body: Body, errors: ErrorBounds | None) -> OnboardDesign:
    """The ways to rest are found by sampling, and the verifier refuses any plan that goes farther.

    A neighbour's inputs that are on their way are unknown, so its longest step is enclosed.
    """
    position, none = fleet.robot.position, np.zeros(fleet.robot.n)
    errors = errors or ErrorBounds(none, none, none, 0, 0, np.zeros(0))
    _refuse_what_has_no_plane(fleet, body, errors)
    steps = fleet.braking.steps or 0
    slipping = 1 + 2 * float(np.linalg.norm(errors.slip[position]))
    braking, free = (slipping * way for way in fleet.braking.farthest(steps + 1))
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
    return OnboardDesign(
        braking_steps=steps,
        stride=stride,
        blur=blur,
        braking_way=braking * (1 + 1e-6) + 1e-8,
        free_way=free * (1 + 1e-6) + 1e-8,
        # A robot that comes into range is then surely apart, by its first measurement alone.
        sensing_range=fleet.widest + 2 * (braking + free + blur) + 6 * noise,
    )


def _refuse_what_has_no_plane(fleet: FleetModel, body: Body, errors: ErrorBounds) -> None:
    robot = fleet.robot
    if fleet.braking.steps is None:
        raise OptionError(
            "fleet: on board, a robot's speed needs finite state_bounds. They decide how far its "
            "neighbours may be from rest, and so how far it must sense."
        )
    if errors.delay and body.inertial:
        raise OptionError(
            "uncertainty: on board a robot with inertia, a delay cannot be honoured. The inputs on "
            "their way to a neighbour are unknown, and so is where it will brake. Filter centrally."
        )
    x, u = robot.dynamics.sx_in()
    if (
        body.corners > 1
        and seen_by(function([x, u], [robot.dynamics(x, u) - x]))[robot.position].any()
    ):
        raise OptionError(
            "uncertainty: on board, a robot must move alike wherever it is. Write its step as "
            "x + change, where the change does not depend on the position."
        )
