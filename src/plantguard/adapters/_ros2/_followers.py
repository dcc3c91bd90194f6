"""Robots that follow twists by themselves, and whose speeds the gateway takes from odometry."""

import math
from collections.abc import Sequence

import numpy as np

from plantguard.adapters._ros2._config import GatewayFile
from plantguard.adapters._ros2._drive import Drive, RampedDrive, stated_errors
from plantguard.adapters._ros2._poses import Reading, turned
from plantguard.config._section import BadKey, within
from plantguard.model.fleet import Fleet, with_robot
from plantguard.model.plant import Plant, plant_model
from plantguard.trusted.arrays import Array
from plantguard.trusted.problem.wheels import POSE, TURN, widened_for_timing

_LINEAR = [0, 2, 3]  # Of a drone's twist, which has its yaw rate second, as any twist has.
_LONG = 300  # Steps in which any robot has all but stopped.


class _Follower(Drive):
    def _follow(self, file: GatewayFile, world: Fleet, top: Array, accel: Array) -> None:
        given, stated = plant_model(world.robot), stated_errors(file, world)
        with within("gateway"):
            for key in file.gateway.model_fields_set & {"max_sideways_speed", "max_turn_accel"}:
                raise BadKey(key, f"is not for a {file.plant.kind}, whose limits are in [plant].")
        latency = file.gateway.latency + given.dt * stated.delay
        super().__init__(given.dt, top, accel, latency, keeps_arcs=False)
        # Neighbours decide at other instants.
        age = file.gateway.odometry_timeout + latency + self.dt * bool(file.gateway.neighbours)
        fastest = given.input_bounds[1]
        reversal = given.step(np.append(np.zeros(POSE), -fastest), fastest)[POSE:] + fastest
        if self.hovers:
            pushed = 2 * stated.disturbance[POSE:]
            rates = np.append(fastest, (np.minimum(reversal, given.max_change) + pushed) / self.dt)
        else:
            rates = np.append(fastest[[0, 0, 1]], reversal / self.dt)
        end = np.append(np.zeros(POSE), fastest * np.eye(given.m)[0])
        for _ in range(_LONG):
            end = given.step(end, 0 * fastest)
        way = float(end[0])
        self._set_bounds(
            file, world, widened_for_timing(stated, rates, age, self.dt, hovers=self.hovers), way
        )
        self.further_apart = 2 * float(self.speeds(top)[0]) * latency
        self.fleet = with_robot(world, world.robot, self.further_apart)

    def applied(self, twists: Array) -> Array:
        return self.inputs(twists, twists)


class Base(_Follower):
    def __init__(self, file: GatewayFile, world: Fleet) -> None:
        self._follow(file, world, world.robot.input_bounds[1], np.full(2, np.inf))
        self.world = with_robot(world, self._robot(self.has_inertia))
        self.at_rest = np.maximum(self.at_rest, stated_errors(file, world).noise[POSE:])

    def states(self, odometry: Array, sent: Array) -> Array:
        return odometry


class Drone(_Follower):
    """Its pose is `x, y, z`, and its twists are in the gateway's frame. Its yaw is left to it."""

    hovers = True

    def __init__(self, file: GatewayFile, world: Fleet) -> None:
        given = plant_model(world.robot)
        top = np.insert(given.input_bounds[1], TURN, file.gateway.max_yaw_rate)
        self._follow(file, world, top, np.insert(given.max_change / given.dt, TURN, np.inf))
        free = np.full(POSE, np.inf)
        mover = Plant(
            lambda x, u: x + self.dt * u[_LINEAR],
            *(self.dt, (-free, free), (-top, top)),
            state_names=["x", "y", "z"],
            position=range(POSE),
        )
        self.world = with_robot(world, mover)
        self.at_rest = np.full(len(top), np.inf)  # It may be taken over in the wind.

    @property
    def units(self) -> Array:
        return np.ones(len(_LINEAR))

    def row(self, reading: Reading) -> Sequence[float]:
        """Odometry's twist is in the drone's own frame."""
        place, turn = reading.placement
        twist = reading.values[POSE:]
        x, y, z = turned(np.array([twist[i] for i in _LINEAR]), np.array(turn))
        return [*place, x, twist[TURN], y, z]

    def speeds(self, twists: Array) -> Array:
        return np.asarray(np.linalg.norm(twists[..., _LINEAR], axis=-1, keepdims=True) * [1, 0])

    def jump(self, row: Sequence[float], before: Array) -> tuple[float, float]:
        return math.dist(row[:POSE], before[:POSE]), 0.0

    def states(self, odometry: Array, sent: Array) -> Array:
        return np.hstack([odometry[:, :POSE], odometry[:, POSE:][:, _LINEAR]])

    def inputs(self, last: Array, twists: Array) -> Array:
        return twists[:, _LINEAR]

    def sent(self, last: Array, decided: Array, nearest: Array) -> Array:
        return np.insert(decided, TURN, np.nan_to_num(nearest[:, TURN]), axis=1)


_KINDS = {
    "unicycle": RampedDrive,
    "dynamic_unicycle": RampedDrive,
    "wheeled_base": Base,
    "drone": Drone,
}


def drive_of(file: GatewayFile, world: Fleet) -> Drive:
    if file.plant.kind not in _KINDS:
        with within("plant"):
            raise BadKey("kind", f"must be {' or '.join(_KINDS)}, which follow a Twist.")
    return _KINDS[file.plant.kind](file, world)
