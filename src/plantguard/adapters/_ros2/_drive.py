"""The gateway's robot, as its file describes it."""

import numpy as np

from plantguard.adapters._ros2._config import GatewayFile
from plantguard.config._section import BadKey, within
from plantguard.errors import OptionError
from plantguard.model.fleet import Fleet, fleet_model, with_robot
from plantguard.model.plant import Plant, plant_model
from plantguard.trusted.arrays import Mask
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.wheels import POSE, Wheels
from plantguard.uncertainty import Uncertainty, error_bounds

_KINDS = ("unicycle", "dynamic_unicycle")


class Drive(Wheels):
    """Wheels in their world.

    Attributes:
        fleet, bounds: For the filter.
        world: The fleet as the file gives it, with twists for inputs, for reports.
        blur: How far off a position and a heading may be.
        clearance: A path that keeps so far from walls is not slowed.
    """

    def __init__(self, file: GatewayFile, world: Fleet) -> None:
        given = plant_model(world.robot)
        with within("plant"):
            if file.plant.kind not in _KINDS:
                raise BadKey("kind", f"must be {' or '.join(_KINDS)}, which follow a Twist.")
        stated = error_bounds(file.bounds(world), given)
        if stated.jitter:
            with within("uncertainty"):
                raise BadKey("delay", "must be one number. The latency allows for what varies.")
        first, turn = given.input_bounds[1]
        speed, accel = (given.state_bounds[1][POSE], first) if given.n > POSE else (first, np.inf)
        sideways = [file.gateway.max_sideways_speed] if file.gateway.max_sideways_speed else []
        top = np.array([speed, turn, *sideways])
        super().__init__(
            given.dt,
            top,
            np.array([accel, file.gateway.max_turn_accel or np.inf, accel])[: len(top)],
            file.gateway.latency + given.dt * stated.delay,
            # A neighbour's turn rate is too old to tell along which arc it would brake.
            keeps_arcs=file.mode == "slow" and not file.gateway.neighbours,
        )
        _refuse_errors_in_speed(file)
        with within("gateway"):
            self.bounds = self._bounds(file, stated)
        noise = np.asarray(self.bounds.noise)
        self.blur = np.array([noise[:2].max(), noise[2]])
        # A diagonal wall meets the corner of the errors' square. They also move a planned path.
        measured = stated.noise[:2].max()
        rim = fleet_model(world).radii.max() + world.wall_margin
        veering = speed**2 / (2 * accel) * (self.blur[1] + np.asarray(self.bounds.slip)[0])
        self.clearance = float(rim + np.sqrt(2) * (self.blur[0] + measured) + veering)
        self.world = with_robot(world, self._robot(np.zeros_like(self.has_inertia)))
        self.fleet = with_robot(world, self._robot(self.has_inertia), self.further_apart)

    def _robot(self, has_inertia: Mask) -> Plant:
        states = np.append(np.full(POSE, np.inf), self.top[has_inertia])
        inputs = np.where(has_inertia, self.accel, self.top)
        speeds = (("v", "omega", "sideways")[i] for i in np.flatnonzero(has_inertia))
        return Plant(
            lambda x, u: self.step(x, u, has_inertia),
            self.dt,
            (-states, states),
            (-inputs, inputs),
            state_names=["x", "y", "heading", *speeds],
            brake=lambda x: self.brake(x, has_inertia),
        )

    def _bounds(self, file: GatewayFile, errors: ErrorBounds) -> Uncertainty:
        if (timeout := file.gateway.odometry_timeout) < 2 * self.dt:
            raise BadKey("odometry_timeout", f"must be at least two periods, {2 * self.dt:g} s.")
        push, noise, slip = self.errors(
            errors, timeout, has_neighbours=bool(file.gateway.neighbours)
        )
        if noise[2] >= 1:
            raise BadKey(
                "odometry_timeout",
                f"with the latency, lets the heading be off by {noise[2]:.2f} rad, and the limit "
                "is 1. Shorten it, or lower plant.max_turn_rate.",
            )
        return Uncertainty(push, noise, slip=slip, dropouts=errors.dropouts)


def _refuse_errors_in_speed(file: GatewayFile) -> None:
    for name in ("disturbance", "slip", *["noise"] * (not file.gateway.neighbours)):
        if np.any(np.ravel(getattr(file.uncertainty, name) or 0)[POSE:]):
            raise OptionError(
                f"uncertainty.{name}: the value for v must be 0. If the robot's speed may be off "
                "by some share, give that share as the slip on x and y."
            )
