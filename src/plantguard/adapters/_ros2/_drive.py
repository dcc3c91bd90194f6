"""A wheeled robot that follows velocity commands, as the filter sees it.

The gateway sets the robot's speeds, so it knows them exactly and needs only the pose from odometry.
The true robot follows the model's path, but late, and its pose is known later still. Both lags
count as noise, and timing and curves as slip.
"""

from typing import Any

import casadi as ca
import numpy as np

from plantguard.adapters._ros2._config import GatewayFile
from plantguard.config._section import BadKey, within
from plantguard.errors import OptionError
from plantguard.model.arrays import Array, Mask, clip
from plantguard.model.fleet import Fleet, fleet_model, with_robot
from plantguard.model.plant import Plant, plant_model
from plantguard.model.traced import PlantModel
from plantguard.model.uncertainty import Uncertainty, error_bounds

POSE, TURN = 3, 1
_KINDS = ("unicycle", "dynamic_unicycle")
TIMING = 0.05  # The share by which periods may be off, on average.
_STILL = 1e-12


def speeds_of(twists: Array) -> Array:
    """How fast each moves and turns."""
    speeds = np.abs(twists[..., :2])
    if twists.shape[-1] > 2:
        speeds[..., 0] = np.hypot(twists[..., 0], twists[..., 2])
    return np.asarray(speeds)


class Drive:
    """A twist is `[speed, turn rate]`, and for an omnidirectional base then the speed to its left.

    The state is the pose, and then the last value of each part of the twist that has a limit on its
    acceleration. The input is that acceleration, or for a part without one, the value itself.

    Attributes:
        top, change: The largest twist, and the most by which each part changes in a period.
        fleet, bounds: For the filter.
        world: The fleet as the file gives it, with twists for inputs, for reports.
        blur: How far off a position and a heading may be.
        clearance: A path that keeps so far from walls is not slowed.
        latency: The seconds by which the robot and its odometry may lag in all.
    """

    def __init__(self, file: GatewayFile, world: Fleet) -> None:
        given = plant_model(world.robot)
        with within("plant"):
            if file.plant.kind not in _KINDS:
                raise BadKey("kind", f"must be {' or '.join(_KINDS)}, which follow a Twist.")
        self.dt, (first, turn) = given.dt, given.input_bounds[1]
        speed, accel = (given.state_bounds[1][POSE], first) if given.n > POSE else (first, np.inf)
        sideways = [file.gateway.max_sideways_speed] if file.gateway.max_sideways_speed else []
        self.top = np.array([speed, turn, *sideways])
        self._accel = np.array([accel, file.gateway.max_turn_accel or np.inf, accel])[
            : len(self.top)
        ]
        # A neighbour's turn rate is too old to tell along which arc it would brake.
        self._keeps_arcs = file.mode == "slow" and not file.gateway.neighbours
        if self._keeps_arcs and np.isfinite(self._accel).any():
            self._accel = np.minimum(self._accel, 2 * self.top / self.dt)
        self._slow, self.change = np.isfinite(self._accel), self.dt * self._accel
        self.latency = file.gateway.latency + self.dt * file.bounds().delay
        _refuse_errors_in_speed(file)
        with within("gateway"):
            self.bounds = self._bounds(file, given)
        noise = np.asarray(self.bounds.noise)
        self.blur = np.array([noise[:2].max(), noise[2]])
        # A diagonal wall meets the corner of the errors' square. They also move a planned path.
        measured = error_bounds(file.bounds(), given).noise[:2].max()
        rim = fleet_model(world).radii.max() + world.wall_margin
        veering = speed**2 / (2 * accel) * (self.blur[1] + np.asarray(self.bounds.slip)[0])
        self.clearance = float(rim + np.sqrt(2) * (self.blur[0] + measured) + veering)
        self.world = with_robot(world, self._robot(np.zeros_like(self._slow)))
        # One robot may lag while another does not.
        self.fleet = with_robot(
            world, self._robot(self._slow), 2 * speeds_of(self.top)[0] * self.latency
        )

    @property
    def units(self) -> Array:
        """What one unit of each input does to the twist."""
        return np.where(self._slow, self.dt, 1.0)

    def states(self, poses: Array, twists: Array) -> Array:
        return np.hstack([poses, clip(twists, -self.top, self.top)[:, self._slow]])

    def towards(self, last: Array, target: Array) -> Array:
        """The twists that come nearest to `target` within a period."""
        return clip(target, last - self.change, last + self.change)

    def braked(self, last: Array) -> Array:
        """The twists that follow in every plan."""
        if not (self._keeps_arcs and self._slow.any()):
            return self.towards(last, np.zeros_like(last))
        steps = np.max(np.abs(last) / self.change, axis=1, keepdims=True)
        return np.where(steps > 1 + _STILL, last - last / np.maximum(steps, 1), 0.0)

    def inputs(self, last: Array, twists: Array) -> Array:
        return np.where(
            self._slow, clip((twists - last) / self.dt, -self._accel, self._accel), twists
        )

    def twists(self, last: Array, inputs: Array) -> Array:
        twists = clip(np.where(self._slow, last + self.dt * inputs, inputs), -self.top, self.top)
        # Rounding must not leave a robot creeping, nor take one part out of a slow arc.
        is_still = np.abs(twists) < _STILL
        return np.where(
            is_still.all(axis=1, keepdims=True) if self._keeps_arcs else is_still, 0.0, twists
        )

    def _robot(self, is_slow: Mask) -> Plant:
        dt, slow, parts = self.dt, np.flatnonzero(is_slow).tolist(), range(len(self.top))
        held = {part: POSE + index for index, part in enumerate(slow)}

        def step(x: Any, u: Any) -> Any:
            twist = [x[held[i]] + dt * u[i] if i in held else u[i] for i in parts]
            (v, omega, left), cos, sin = [*twist, 0][:3], ca.cos(x[2]), ca.sin(x[2])
            pose = x[:POSE] + dt * ca.vertcat(v * cos - left * sin, v * sin + left * cos, omega)
            return ca.vertcat(pose, *(twist[i] for i in slow))

        def brake(x: Any) -> Any:
            seconds = dt
            if self._keeps_arcs and slow:
                seconds = ca.fmax(dt, ca.mmax(ca.fabs(x[POSE:]) / self._accel))
            return [-x[held[i]] / seconds if i in held else 0 for i in parts]

        states = np.append(np.full(POSE, np.inf), self.top[slow])
        inputs = np.where(is_slow, self._accel, self.top)
        names = ["x", "y", "heading", *(("v", "omega", "sideways")[i] for i in slow)]
        return Plant(step, dt, (-states, states), (-inputs, inputs), state_names=names, brake=brake)

    def _bounds(self, file: GatewayFile, given: PlantModel) -> Uncertainty:
        errors, (speed, turn), dt = error_bounds(file.bounds(), given), speeds_of(self.top), self.dt
        if (timeout := file.gateway.odometry_timeout) < 2 * dt:
            raise BadKey("odometry_timeout", f"must be at least two periods, {2 * dt:g} s.")
        age = timeout + self.latency
        way = speed * age
        if file.gateway.neighbours:
            # They decide at other instants, and an old speed misjudges their way to rest.
            age += dt
            way = speed * age * (1 + self._slow[0])
            way += speed * errors.noise[POSE:].sum() / self._accel[0]
        noise = errors.noise[:POSE] + np.array([way, way, turn * age])
        if noise[2] >= 1:
            raise BadKey(
                "odometry_timeout",
                f"with the latency, lets the heading be off by {noise[2]:.2f} rad, and the limit "
                "is 1. Shorten it, or lower plant.max_turn_rate.",
            )
        sideways = TIMING + turn * dt / 2  # The model takes a straight step, and the robot an arc.
        slip = errors.slip[:POSE] + np.array([sideways, sideways, 0])
        push = errors.disturbance[:POSE] + np.array([0, 0, TIMING * turn * dt])
        push, noise, slip = np.pad([push, noise, slip], ((0, 0), (0, int(self._slow.sum()))))
        return Uncertainty(push, noise, slip=slip, dropouts=errors.dropouts)


def _refuse_errors_in_speed(file: GatewayFile) -> None:
    for name in ("disturbance", "slip", *["noise"] * (not file.gateway.neighbours)):
        if np.any(np.ravel(getattr(file.uncertainty, name) or 0)[POSE:]):
            raise OptionError(
                f"uncertainty.{name}: the value for v must be 0. If the robot's speed may be off "
                "by some share, give that share as the slip on x and y."
            )
