"""The gateway's robot, as its file describes it."""

import math
from collections.abc import Sequence

import numpy as np

from plantguard.adapters._ros2._config import GatewayFile
from plantguard.adapters._ros2._poses import Reading
from plantguard.config._section import BadKey, within
from plantguard.errors import OptionError
from plantguard.model.fleet import Fleet, fleet_model, with_robot
from plantguard.model.plant import Plant, plant_model
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.wheels import POSE, Wheels, speeds_of
from plantguard.uncertainty import Uncertainty, error_bounds

_AT_REST = 0.1  # Of the largest twist. Odometry is noisy.


class Drive(Wheels):
    """A robot in its world. A row of odometry has its pose and then its twist.

    Attributes:
        fleet, bounds: For the filter.
        world: The fleet as the file gives it, with twists for inputs, for reports.
        blur: How far off a position and a heading may be.
        clearance: A path that keeps so far from walls is not slowed.
        at_rest: The largest twist that odometry may show of a robot at rest.
        hovers: Whether it needs commands to stay where it is.
    """

    fleet: Fleet
    world: Fleet
    bounds: Uncertainty
    blur: Array
    clearance: float
    at_rest: Array
    hovers = False

    def row(self, reading: Reading) -> Sequence[float]:
        return reading.values[: POSE + len(self.top)]

    def speeds(self, twists: Array) -> Array:
        """How fast each moves and turns."""
        return speeds_of(twists)

    def jump(self, row: Sequence[float], before: Array) -> tuple[float, float]:
        """How far it has moved and turned."""
        turned = abs((row[2] - before[2] + math.pi) % math.tau - math.pi)
        return math.dist(row[:2], before[:2]), turned

    def applied(self, twists: Array) -> Array | None:
        """The filter's inputs that these twists were, if the twists alone say so."""
        return None

    def _set_bounds(self, file: GatewayFile, world: Fleet, widened: Array, way: float) -> None:
        """`way` is the longest that the robot needs to stop."""
        (push, noise, slip), stated, model = widened, file.bounds(world), fleet_model(world)
        self.blur = np.array([noise[model.robot.position].max(), 0 if self.hovers else noise[2]])
        self.at_rest = _AT_REST * self.top
        with within("gateway"):
            if file.gateway.odometry_timeout < 2 * self.dt:
                raise BadKey(
                    "odometry_timeout", f"must be at least two periods, {2 * self.dt:g} s."
                )
            if self.blur[1] >= 1:
                raise BadKey(
                    "odometry_timeout",
                    f"with the latency, lets the heading be off by {noise[2]:.2f} rad, and the "
                    "limit is 1. Shorten it, or lower plant.max_turn_rate.",
                )
        self.bounds = Uncertainty(
            push, noise, slip=slip, dropouts=stated.dropouts, point_noise=stated.point_noise
        )
        # A diagonal wall meets the corner of the errors' square. They also move a planned path.
        measured = stated_errors(file, world).noise[:2].max()
        rim = model.radii.max() + world.wall_margin + 3 * stated.point_noise
        if outline := model.footprint:
            rim += np.abs(outline.corners[:, 1]).max() + outline.radius * (
                self.blur[1] + way * slip[2]
            )
        veering = way * (self.blur[1] + slip[0])
        self.clearance = float(rim + np.sqrt(2) * (self.blur[0] + measured) + veering)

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


def stated_errors(file: GatewayFile, world: Fleet) -> ErrorBounds:
    stated = error_bounds(file.bounds(world), plant_model(world.robot))
    if stated.jitter:
        with within("uncertainty"):
            raise BadKey("delay", "must be one number. The latency allows for what varies.")
    return stated


class RampedDrive(Drive):
    """The gateway limits its acceleration, and so knows its speeds."""

    def __init__(self, file: GatewayFile, world: Fleet) -> None:
        given, stated = plant_model(world.robot), stated_errors(file, world)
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
        widened = self.errors(
            stated,
            file.gateway.odometry_timeout,
            has_neighbours=bool(file.gateway.neighbours),
            has_outline=bool(fleet_model(world).footprint),
        )
        self._set_bounds(file, world, widened, speed**2 / (2 * accel))
        self.world = with_robot(world, self._robot(np.zeros_like(self.has_inertia)))
        self.fleet = with_robot(world, self._robot(self.has_inertia), self.further_apart)


def _refuse_errors_in_speed(file: GatewayFile) -> None:
    for name in ("disturbance", "slip", *["noise"] * (not file.gateway.neighbours)):
        if np.any(np.ravel(getattr(file.uncertainty, name) or 0)[POSE:]):
            raise OptionError(
                f"uncertainty.{name}: the value for v must be 0. If the robot's speed may be off "
                "by some share, give that share as the slip on x and y. To use its measured "
                "speed, make the plant a wheeled_base."
            )
