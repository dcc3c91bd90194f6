import math

import casadi as ca

from plantguard.model.plant import Plant
from plantguard.reading.arrays import read_number
from plantguard.trusted.symbolic.functions import Symbol


def planar_quadrotor(
    dt: float = 0.02, half_width: float = 1.0, ceiling: float = 2.0, max_tilt: float = 0.5
) -> Plant:
    """A Crazyflie 2 in a vertical plane, between two walls, the floor and a ceiling, by RK4.

    State `[x, z, tilt, vx, vz, rate]` in m, rad, m/s and rad/s; a positive tilt accelerates
    towards positive x. Input `[left, right]`: each pair of rotors' thrust in N. Mass, inertia, arm
    and the thrust-to-weight ratio of 2.25 are those of gym-pybullet-drones' CF2X.
    """
    width, height = read_number("half_width", half_width), read_number("ceiling", ceiling)
    tilt, free = read_number("max_tilt", max_tilt), math.inf
    gravity, mass, inertia, lever = 9.81, 0.027, 1.4e-5, 0.0397 / math.sqrt(2)
    hover = mass * gravity / 2

    def ode(x: Symbol, u: Symbol) -> list[Symbol]:
        lift, torque = (u[0] + u[1]) / mass, lever * (u[0] - u[1])
        return [x[3:], lift * ca.sin(x[2]), lift * ca.cos(x[2]) - gravity, torque / inertia]

    return Plant.from_ode(
        ode,
        dt,
        state_bounds=(
            [-width, 0, -tilt, -free, -free, -free],
            [width, height, tilt, free, free, free],
        ),
        input_bounds=([0, 0], [2.25 * hover] * 2),
        equilibrium=([0, height / 2, 0, 0, 0, 0], [hover, hover]),
        state_names=["x", "z", "tilt", "vx", "vz", "rate"],
    )
