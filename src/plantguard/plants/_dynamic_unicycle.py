import math

import casadi as ca

from plantguard.model.plant import Plant
from plantguard.reading.arrays import read_number
from plantguard.trusted.symbolic.functions import Symbol


def dynamic_unicycle(
    dt: float = 0.02, max_speed: float = 2.0, max_accel: float = 4.0, max_turn_rate: float = 2.0
) -> Plant:
    """A wheeled robot that needs distance to stop, by forward Euler. It brakes in a straight line.

    State `[x, y, heading, v]` in m, rad and m/s. Input `[a, omega]` in m/s^2 and rad/s.
    """
    dt, speed = read_number("dt", dt), read_number("max_speed", max_speed)
    accel, turn = read_number("max_accel", max_accel), read_number("max_turn_rate", max_turn_rate)

    def step(x: Symbol, u: Symbol) -> Symbol:
        return x + dt * ca.vertcat(x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), u[1], u[0])

    return Plant(
        step,
        dt,
        state_bounds=([-math.inf] * 3 + [-speed], [math.inf] * 3 + [speed]),
        input_bounds=([-accel, -turn], [accel, turn]),
        state_names=["x", "y", "heading", "v"],
        brake=lambda x: [-x[3] / dt, 0],
    )
