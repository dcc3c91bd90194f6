"""A wheeled base that follows twists, for a gateway: its model, what its lags add to its errors,
and the twists that a decision stands for.

The gateway sets the robot's speeds, so it knows them exactly and needs only the pose from odometry.
The true robot follows the model's path, but late, and its pose is known later still. Both lags
count as noise, and timing and curves as slip.
"""

from typing import Any

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.model.plant import ErrorBounds

POSE, TURN = 3, 1
TIMING = 0.05  # The share by which periods may be off, on average.
_STILL = 1e-12


def speeds_of(twists: Array) -> Array:
    """How fast each moves and turns."""
    speeds = np.abs(twists[..., :2])
    if twists.shape[-1] > 2:
        speeds[..., 0] = np.hypot(twists[..., 0], twists[..., 2])
    return np.asarray(speeds)


def widened_for_timing(
    given: ErrorBounds, rates: Array, age: float, dt: float, *, hovers: bool
) -> Array:
    """The disturbance, the noise and the slip of a robot whose speeds are measured too.

    Each state changes by at most its `rates` in a second, and a reading is up to `age` old.
    """
    noise = given.noise + rates * age
    if hovers:
        return np.array([given.disturbance + TIMING * rates * dt, noise, given.slip])
    return np.array([given.disturbance, noise, given.slip + TIMING])


class Wheels:
    """A twist is `[speed, turn rate]`, and for an omnidirectional base then the speed to its left.

    The state is the pose, and then the last value of each part of the twist that has a limit on its
    acceleration. The input is that acceleration, or for a part without one, the value itself.

    Attributes:
        top, accel, change: The largest twist, and its largest change in a second and in a period.
        has_inertia: By part of the twist, whether its acceleration is limited.
        latency: The seconds by which the robot and its odometry may lag in all.
        further_apart: What robots need beyond their separation, as one may lag and another not.
    """

    def __init__(
        self, dt: float, top: Array, accel: Array, latency: float, *, keeps_arcs: bool
    ) -> None:
        """With `keeps_arcs`, it brakes along the arc that it is on."""
        if keeps_arcs and np.isfinite(accel).any():
            accel = np.minimum(accel, 2 * top / dt)
        self.dt, self.top, self.accel, self.change = dt, top, accel, dt * accel
        self.has_inertia, self._keeps_arcs = np.isfinite(accel), keeps_arcs
        self.latency, self.further_apart = latency, 2 * float(speeds_of(top)[0]) * latency

    def step(self, x: Any, u: Any, has_inertia: Mask) -> Any:
        """The model, on symbols."""
        held = np.flatnonzero(has_inertia).tolist()
        twist = [
            x[POSE + held.index(i)] + self.dt * u[i] if i in held else u[i]
            for i in range(len(self.top))
        ]
        (v, omega, left), cos, sin = [*twist, 0][:3], ca.cos(x[2]), ca.sin(x[2])
        pose = x[:POSE] + self.dt * ca.vertcat(v * cos - left * sin, v * sin + left * cos, omega)
        return ca.vertcat(pose, *(twist[i] for i in held))

    def brake(self, x: Any, has_inertia: Mask) -> Any:
        held, seconds = np.flatnonzero(has_inertia).tolist(), self.dt
        if self._keeps_arcs and held:
            seconds = ca.fmax(self.dt, ca.mmax(ca.fabs(x[POSE:]) / self.accel))
        return [
            -x[POSE + held.index(i)] / seconds if i in held else 0 for i in range(len(self.top))
        ]

    def errors(
        self, given: ErrorBounds, timeout: float, *, has_neighbours: bool, has_outline: bool
    ) -> Array:
        """The disturbance, the noise and the slip, for poses that may be `timeout` seconds old."""
        (speed, turn), dt, age = speeds_of(self.top), self.dt, timeout + self.latency
        way = speed * age
        if has_neighbours:
            # They decide at other instants, and an old speed misjudges their way to rest.
            age += dt
            way = speed * age * (1 + self.has_inertia[0])
            way += speed * given.noise[POSE:].sum() / self.accel[0]
        noise = given.noise[:POSE] + np.array([way, way, turn * age])
        sideways = TIMING + turn * dt / 2  # The model takes a straight step, and the robot an arc.
        # With a footprint the heading must stay put at rest, and turning counts as travel.
        slip = given.slip[:POSE] + np.array([sideways, sideways, TIMING * has_outline])
        push = given.disturbance[:POSE] + np.array([0, 0, TIMING * turn * dt * (not has_outline)])
        return np.pad([push, noise, slip], ((0, 0), (0, int(self.has_inertia.sum()))))

    def sent(self, last: Array, decided: Array, nearest: Array) -> Array:
        """The twists for the inputs that the filter decided on, whatever they are.

        Where those differ from `nearest` or from braking by rounding alone, they take its bits.
        """
        twists, braked = self.twists(last, decided), self.braked(last)
        twists = np.where(np.abs(twists - nearest) <= _STILL * self.top, nearest, twists)
        is_braking = np.all(np.abs(twists - braked) <= _STILL * self.top, axis=1, keepdims=True)
        return np.where(is_braking & np.isnan(nearest), braked, twists)

    @property
    def units(self) -> Array:
        """What one unit of each input does to the twist."""
        return np.where(self.has_inertia, self.dt, 1.0)

    def states(self, odometry: Array, sent: Array) -> Array:
        """Only a neighbour's twist is taken from its odometry."""
        poses, twists = odometry[:, :POSE], np.vstack([sent, odometry[len(sent) :, POSE:]])
        return np.hstack([poses, np.clip(twists, -self.top, self.top)[:, self.has_inertia]])

    def towards(self, last: Array, target: Array) -> Array:
        """The twists that come nearest to `target` within a period."""
        return np.clip(target, last - self.change, last + self.change)

    def braked(self, last: Array) -> Array:
        """The twists that follow in every plan."""
        if not (self._keeps_arcs and self.has_inertia.any()):
            return self.towards(last, np.zeros_like(last))
        steps = np.max(np.abs(last) / self.change, axis=1, keepdims=True)
        return np.where(steps > 1 + _STILL, last - last / np.maximum(steps, 1), 0.0)

    def inputs(self, last: Array, twists: Array) -> Array:
        return np.where(
            self.has_inertia, np.clip((twists - last) / self.dt, -self.accel, self.accel), twists
        )

    def twists(self, last: Array, inputs: Array) -> Array:
        twists = np.clip(
            np.where(self.has_inertia, last + self.dt * inputs, inputs), -self.top, self.top
        )
        # Rounding must not leave a robot creeping, nor take one part out of a slow arc.
        is_still = np.abs(twists) < _STILL
        return np.where(
            is_still.all(axis=1, keepdims=True) if self._keeps_arcs else is_still, 0.0, twists
        )
