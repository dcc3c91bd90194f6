import math
from dataclasses import replace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import ModelError
from plantguard.model.interrupts import interruptible
from plantguard.model.plant import Bounds, Plant, plant_model, with_model
from plantguard.model.shape import Shape
from plantguard.reading.arrays import read_array, read_bounds, read_number
from plantguard.trusted.symbolic.functions import Symbol, function, sparse

_GRAVITY = 9.81
_CORNERS = np.array([[1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]]) / math.sqrt(2)
_SPINS = np.array([1, -1, 1, -1])
_DRAWN = 0.06  # Of the room's width. A small drone would be a dot.
_NAMES = "x y z vx vy vz roll pitch yaw roll_rate pitch_rate yaw_rate"


@interruptible()
def quadrotor(
    dt: float = 0.02,
    room: Bounds = ((-2, -2, 0), (2, 2, 2)),
    max_speed: float = 3.0,
    max_tilt: float = 0.6,
    *,
    motor_lag: float = 0.0,
    mass: float = 0.03,
    inertia: ArrayLike = (1.43e-5, 1.43e-5, 2.89e-5),
    arm_length: float = 0.043,
    max_thrust: float = 0.14375,
    torque_per_thrust: float = 0.0339,
) -> Plant:
    """A quadrotor in a room, by default rotorpy's Crazyflie without its drag.

    State `[x, y, z, vx, vy, vz, roll, pitch, yaw, roll_rate, pitch_rate, yaw_rate]` in m, m/s, rad
    and rad/s, with z up and the rates about the body's axes. Input: four thrusts in N, for the
    rotors at front left, front right, rear right and rear left. The first and the third turn the
    body to the left.

    Args:
        room: Its lower and its upper corner.
        max_speed: On each axis.
        max_tilt: Of roll and of pitch.
        motor_lag: The time constant of a rotor's thrust, in s. Above zero, the four true thrusts
            follow as further states.
        inertia: About the body's axes, in kg m^2.
        arm_length: From the centre to a rotor.
        max_thrust: Of one rotor, in N.
        torque_per_thrust: Of one rotor, in m.
    """
    corners, tilt = np.array(read_bounds("room", room)), read_number("max_tilt", max_tilt)
    lag, mass = read_number("motor_lag", motor_lag, zero=True), read_number("mass", mass)
    moments, most = (
        read_array("inertia", inertia, (3,), ModelError),
        read_number("max_thrust", max_thrust),
    )
    hover, rotors = mass * _GRAVITY / 4, read_number("arm_length", arm_length) * _CORNERS
    if corners.shape != (2, 3) or not np.isfinite(corners).all():
        raise ModelError("room must be two finite corners, as in ((-2, -2, 0), (2, 2, 2)).")
    if not np.all(np.isfinite(moments) & (moments > 0)) or tilt > 1.4:
        raise ModelError("inertia must be finite and above zero, and max_tilt at most 1.4 rad.")
    if hover >= most:
        raise ModelError(f"max_thrust must be above the {hover:.3g} N that a rotor needs to hover.")
    twist = read_number("torque_per_thrust", torque_per_thrust) * _SPINS
    levers = sparse(np.array([rotors[:, 1], -rotors[:, 0], twist]))

    def ode(x: Symbol, u: Symbol) -> list[Symbol]:
        thrusts, (roll, pitch), spin = x[12:] if lag else u, (x[6], x[7]), x[9:12]
        turning = (ca.sin(roll) * spin[1] + ca.cos(roll) * spin[2]) / ca.cos(pitch)
        return [
            x[3:6],
            ca.sum1(thrusts) / mass * _attitude(x)[:, 2] - [0, 0, _GRAVITY],
            spin[0] + ca.sin(pitch) * turning,
            ca.cos(roll) * spin[1] - ca.sin(roll) * spin[2],
            turning,
            (levers @ thrusts - ca.cross(spin, moments * spin)) / moments,
            (u - thrusts) / lag if lag else [],
        ]

    motors = 4 if lag else 0
    reach = [*[read_number("max_speed", max_speed)] * 3, tilt, tilt, math.pi, 8, 8, 4]
    plant = Plant.from_ode(
        ode,
        dt,
        state_bounds=(
            [*corners[0], *np.negative(reach), *[-math.inf] * motors],
            [*corners[1], *reach, *[math.inf] * motors],
        ),
        input_bounds=([0] * 4, [most] * 4),
        equilibrium=([*corners.mean(axis=0), *[0] * 9, *[hover] * motors], [hover] * 4),
        state_names=[*_NAMES.split(), *(f"thrust_{i + 1}" for i in range(motors))],
        angles=["yaw"],
        position=["x", "y", "z"],
    )
    x = ca.SX.sym("x", 12 + motors)
    size = max(_DRAWN * np.ptp(corners, axis=0).max(), arm_length)
    frame = size * np.array(
        [0 * _CORNERS[0], *_CORNERS[[0, 2]], 0 * _CORNERS[0], *_CORNERS[[1, 3]]]
    )
    outline = function([x], [ca.vec(x[:3] + _attitude(x) @ frame.T)])
    shape = Shape(outline, corners, np.zeros((0, 2, 3)), np.zeros((0, 4)))
    return with_model(plant, replace(plant_model(plant), shape=shape))


def _attitude(x: Symbol) -> Symbol:
    """From the body's frame to the room's."""
    whole = ca.SX.eye(3)
    for angle, (i, j) in ((x[6], (1, 2)), (x[7], (2, 0)), (x[8], (0, 1))):
        turn = ca.SX.eye(3)
        turn[i, i] = turn[j, j] = ca.cos(angle)
        turn[i, j], turn[j, i] = -ca.sin(angle), ca.sin(angle)
        whole = turn @ whole
    return whole
