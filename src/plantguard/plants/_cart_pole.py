import math

import casadi as ca

from plantguard.model.plant import Plant
from plantguard.reading.arrays import read_number
from plantguard.trusted.symbolic.functions import Symbol


def cart_pole(
    dt: float = 0.02,
    max_position: float = 2.4,
    max_angle: float = math.radians(12),
    max_force: float = 10.0,
    *,
    discrete: bool = False,
) -> Plant:
    """A pole of 0.1 kg and 1 m on a cart of 1 kg, by forward Euler, as in Gymnasium's CartPole-v1.

    State `[position, speed, angle, rate]` in m, m/s, rad from upright and rad/s. Input `[force]`
    in N. With `discrete`, the force is always full, to the left or to the right, as the actions
    of CartPole-v1 are.
    """
    dt, force = read_number("dt", dt), read_number("max_force", max_force)
    limits = [
        read_number("max_position", max_position),
        math.inf,
        read_number("max_angle", max_angle),
        math.inf,
    ]
    gravity, pole, total, arm = 9.8, 0.1, 1.1, 0.5

    def step(x: Symbol, u: Symbol) -> Symbol:
        sin, cos = ca.sin(x[2]), ca.cos(x[2])
        push = u[0] + pole * arm * x[3] ** 2 * sin
        spin = (total * gravity * sin - push * cos) / (arm * (4 / 3 * total - pole * cos**2))
        return x + dt * ca.vertcat(x[1], (push - pole * arm * spin * cos) / total, x[3], spin)

    return Plant(
        step,
        dt,
        state_bounds=([-limit for limit in limits], limits),
        input_bounds=([-force], [force]),
        state_names=["position", "speed", "angle", "rate"],
        angles=["angle"],
        input_levels=[[-force, force]] if discrete else None,
    )
