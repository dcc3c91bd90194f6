import math

import casadi as ca

from plantguard.model.plant import Plant
from plantguard.reading.arrays import read_number


def unicycle(dt: float = 0.02, max_speed: float = 2.0, max_turn_rate: float = 2.0) -> Plant:
    """A wheeled robot that can stop at once, by forward Euler. The defaults are the paper's.

    State `[x, y, heading]` in m and rad. Input `[v, omega]` in m/s and rad/s.
    """
    dt = read_number("dt", dt)
    speed = read_number("max_speed", max_speed)
    turn = read_number("max_turn_rate", max_turn_rate)
    return Plant(
        step=lambda x, u: x + dt * ca.vertcat(u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1]),
        dt=dt,
        state_bounds=([-math.inf] * 3, [math.inf] * 3),
        input_bounds=([-speed, -turn], [speed, turn]),
    )
