"""A wheeled robot that follows velocity commands, as the filter sees it.

The gateway sets the robot's speeds, so it knows them exactly and needs only the pose from odometry.
The true robot follows the model's path, but late, and its pose is known later still. Both lags
count as noise, and timing and curves as slip.
"""

from typing import Any

import casadi as ca
import numpy as np

from plantguard import plants
from plantguard.adapters._ros2._config import GatewayFile
from plantguard.config._section import BadKey, within
from plantguard.errors import OptionError
from plantguard.model.arrays import Array, clip
from plantguard.model.fleet import Fleet
from plantguard.model.plant import Plant
from plantguard.model.traced import PlantModel
from plantguard.model.uncertainty import Uncertainty, error_bounds

POSE = 3
_KINDS = ("unicycle", "dynamic_unicycle")
TIMING = 0.05  # The share by which periods may be off, on average.
_STILL = 1e-12


class Drive:
    """A twist is `[speed, turn rate]`.

    The state is the pose, and then the last value of each part of the twist that has a limit on its
    acceleration. The input is that acceleration, or for a part without one, the value itself.

    Attributes:
        top: The largest twist.
        fleet, bounds: For the filter.
        world: The fleet as the file gives it, with twists for inputs, for reports.
        blur: How far off a position and a heading may be.
        latency: The seconds by which the robot and its odometry may lag in all.
    """

    def __init__(self, file: GatewayFile, given: PlantModel) -> None:
        assert file.fleet
        with within("plant"):
            if file.plant.kind not in _KINDS:
                raise BadKey("kind", f"must be {' or '.join(_KINDS)}, which follow a Twist.")
        self.dt, (first, turn) = given.dt, given.input_bounds[1]
        speed, accel = (given.state_bounds[1][POSE], first) if given.n > POSE else (first, np.inf)
        self.top = np.array([speed, turn])
        self._accel = np.array([accel, file.gateway.max_turn_accel or np.inf])
        self._slow = np.isfinite(self._accel)
        self.latency = file.gateway.latency + self.dt * file.bounds().delay
        _refuse_errors_in_speed(file)
        with within("gateway"):
            self.bounds = self._bounds(file, given)
        noise = np.asarray(self.bounds.noise)
        self.blur = np.array([noise[:2].max(), noise[2]])
        options = file.fleet.given()
        self.world = Fleet(plants.unicycle(self.dt, speed, turn), **options)
        # One robot may lag while another does not.
        options["separation"] += 2 * speed * self.latency
        self.fleet = Fleet(self._robot(), **options)

    @property
    def units(self) -> Array:
        """What one unit of each input does to the twist."""
        return np.where(self._slow, self.dt, 1.0)

    def states(self, poses: Array, twists: Array) -> Array:
        return np.hstack([poses, clip(twists, -self.top, self.top)[:, self._slow]])

    @np.errstate(all="ignore")
    def towards(self, last: Array, wanted: Array) -> tuple[Array, Array]:
        """The inputs that come nearest to the `wanted` twists, and the twists that they give."""
        target, change = clip(wanted, -self.top, self.top), self.dt * self._accel
        twists = np.where(
            np.abs(target - last) <= change, target, last + np.sign(target - last) * change
        )
        rates = clip((target - last) / self.dt, -self._accel, self._accel)
        return np.where(self._slow, rates, target), twists

    def twists(self, last: Array, inputs: Array) -> Array:
        twists = clip(np.where(self._slow, last + self.dt * inputs, inputs), -self.top, self.top)
        return np.where(np.abs(twists) < _STILL, 0.0, twists)

    def _robot(self) -> Plant:
        dt, slow = self.dt, np.flatnonzero(self._slow).tolist()
        held = {part: POSE + index for index, part in enumerate(slow)}

        def step(x: Any, u: Any) -> Any:
            v, omega = twist = [x[held[i]] + dt * u[i] if i in held else u[i] for i in range(2)]
            pose = x[:POSE] + dt * ca.vertcat(v * ca.cos(x[2]), v * ca.sin(x[2]), omega)
            return ca.vertcat(pose, *(twist[i] for i in slow))

        states = np.append(np.full(POSE, np.inf), self.top[slow])
        inputs = np.where(self._slow, self._accel, self.top)
        return Plant(
            step,
            dt,
            (-states, states),
            (-inputs, inputs),
            state_names=["x", "y", "heading", *(("v", "omega")[i] for i in slow)],
            brake=lambda x: [-x[held[i]] / dt if i in held else 0 for i in range(2)],
        )

    def _bounds(self, file: GatewayFile, given: PlantModel) -> Uncertainty:
        errors, (speed, turn), dt = error_bounds(file.bounds(), given), self.top, self.dt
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
