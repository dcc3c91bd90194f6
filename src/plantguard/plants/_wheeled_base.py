import math

import casadi as ca
import numpy as np

from plantguard.model.plant import Plant
from plantguard.reading.arrays import read_number
from plantguard.trusted.symbolic.functions import Symbol

_OVERSPEED = 1.5  # Of the fastest set-point. It leaves room for errors in the speeds.


def wheeled_base(
    dt: float = 0.05,
    max_speed: float = 1.0,
    max_turn_rate: float = 1.5,
    lag: float = 0.1,
    max_accel: float = 2.0,
    max_turn_accel: float = 4.0,
) -> Plant:
    """A base that follows `cmd_vel` with a first-order lag, and no faster than it can accelerate.

    State `[x, y, heading, v, omega]` in m, rad, m/s and rad/s. Input: the set-points for the last
    two. `lag` is in seconds, and may be zero.
    """
    dt, lag = read_number("dt", dt), read_number("lag", lag, zero=True)
    top = np.array(
        [read_number("max_speed", max_speed), read_number("max_turn_rate", max_turn_rate)]
    )
    most = dt * np.array(
        [read_number("max_accel", max_accel), read_number("max_turn_accel", max_turn_accel)]
    )
    share = -math.expm1(-dt / lag) if lag else 1.0

    def step(x: Symbol, u: Symbol) -> Symbol:
        change = ca.fmin(ca.fmax(share * (u - x[3:]), -most), most)
        way, turn = ca.vertsplit(dt * (x[3:] + (1 / share - lag / dt) * change))
        along = x[2] + turn / 2
        return x + ca.vertcat(way * ca.cos(along), way * ca.sin(along), turn, change)

    bounds = np.append([math.inf] * 3, _OVERSPEED * top)
    return Plant(
        step,
        dt,
        state_bounds=(-bounds, bounds),
        input_bounds=(-top, top),
        state_names=["x", "y", "heading", "v", "omega"],
        input_names=["v_set", "omega_set"],
    )
