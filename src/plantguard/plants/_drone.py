import math

import casadi as ca

from plantguard.errors import ModelError
from plantguard.model.plant import Plant
from plantguard.reading.arrays import read_array, read_number

_OVERSPEED = 1.5  # Of the fastest set-point. It leaves room for a tail wind.


def drone(
    dt: float = 0.05,
    max_speed: float = 1.5,
    lag: float | tuple[float, float] = 0.3,
    max_accel: float | None = None,
) -> Plant:
    """A multirotor whose autopilot follows speed set-points, with a first-order lag.

    State `[x, y, z, vx, vy, vz]` in m and m/s. Input: the three set-points, in the same frame and
    each up to `max_speed`. `lag` is in seconds, and may be a pair for sideways and for up and down.
    With `max_accel`, a set-point may change only by so much in a second.
    """
    dt, speed = read_number("dt", dt), read_number("max_speed", max_speed)
    given = read_array("lag", [lag] * 2 if isinstance(lag, int | float) else lag, (2,), ModelError)
    lags = ca.DM([read_number("lag", given[i]) for i in (0, 0, 1)])
    share = 1 - ca.exp(-dt / lags)
    return Plant(
        lambda x, u: x + ca.vertcat(dt * u - lags * share * (u - x[3:]), share * (u - x[3:])),
        dt,
        state_bounds=(
            [-math.inf] * 3 + [-_OVERSPEED * speed] * 3,
            [math.inf] * 3 + [_OVERSPEED * speed] * 3,
        ),
        input_bounds=([-speed] * 3, [speed] * 3),
        state_names=["x", "y", "z", "vx", "vy", "vz"],
        input_names=["vx_set", "vy_set", "vz_set"],
        position=range(3),
        max_input_rate=None if max_accel is None else read_number("max_accel", max_accel),
    )
