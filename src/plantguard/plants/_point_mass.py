import math

import casadi as ca

from plantguard.errors import ModelError
from plantguard.model.plant import Plant
from plantguard.reading.arrays import read_count, read_number


def point_mass(
    dt: float = 0.02, dim: int = 2, max_speed: float = 2.0, max_accel: float = 4.0
) -> Plant:
    """A mass that can be pushed any way, by forward Euler. It brakes in a straight line.

    State `[position, velocity]` in m and m/s, each of `dim` values, at most 3. Input
    `acceleration` in m/s^2. Both bounds hold on each axis.
    """
    dt, dim = read_number("dt", dt), read_count("dim", dim, 3, ModelError)
    speed, accel = read_number("max_speed", max_speed), read_number("max_accel", max_accel)
    axes = "xyz"[:dim]
    return Plant(
        step=lambda x, u: x + dt * ca.vertcat(x[dim:], u),
        dt=dt,
        state_bounds=([-math.inf] * dim + [-speed] * dim, [math.inf] * dim + [speed] * dim),
        input_bounds=([-accel] * dim, [accel] * dim),
        state_names=[*axes, *(f"v{axis}" for axis in axes)],
        position=range(dim),
        brake=lambda x: -x[dim:] / ca.fmax(dt, ca.mmax(ca.fabs(x[dim:])) / accel),
    )
