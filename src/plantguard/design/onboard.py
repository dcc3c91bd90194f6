"""What a robot that filters on board may assume of itself and of its neighbours."""

import numpy as np

from plantguard.design.body import Body
from plantguard.design.record import OnboardDesign
from plantguard.errors import OptionError
from plantguard.model.fleet import FleetModel
from plantguard.model.kernel import function, seen_by
from plantguard.model.uncertainty import ErrorBounds


def design_onboard(fleet: FleetModel, body: Body, errors: ErrorBounds | None) -> OnboardDesign:
    """The ways to rest are found by sampling. The verifier refuses any plan that goes farther."""
    position, none = fleet.robot.position, np.zeros(fleet.robot.n)
    errors = errors or ErrorBounds(none, none, none, 0, 0, np.zeros(0))
    _refuse_what_has_no_plane(fleet, body, errors)
    steps = fleet.braking.steps or 0
    slipping = 1 + 2 * float(np.linalg.norm(errors.slip[position]))
    braking, free = (slipping * way for way in fleet.braking.farthest(steps + 1))
    blur = errors.delay * free  # A neighbour's inputs that are on their way are unknown.
    noise = float(np.linalg.norm(errors.noise[position]))
    return OnboardDesign(
        braking_steps=steps,
        blur=blur,
        braking_way=braking * (1 + 1e-6) + 1e-8,
        free_way=free * (1 + 1e-6) + 1e-8,
        sensing_range=fleet.widest + 2 * (braking + free + noise + blur),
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
