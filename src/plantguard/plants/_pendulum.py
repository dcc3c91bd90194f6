import casadi as ca

from plantguard.model.plant import Plant
from plantguard.reading.arrays import read_number
from plantguard.trusted.symbolic.functions import Symbol


def pendulum(dt: float = 0.05, max_angle: float = 0.3, max_torque: float = 2.0) -> Plant:
    """An upright rod of 1 kg and 1 m, stepped as in Gymnasium's Pendulum-v1.

    State `[angle, rate]` in rad from upright and rad/s. Input `[torque]` in N m.
    """
    dt = read_number("dt", dt)
    angle, torque = read_number("max_angle", max_angle), read_number("max_torque", max_torque)
    gravity, mass, length = 10.0, 1.0, 1.0
    inertia = mass * length**2 / 3

    def step(x: Symbol, u: Symbol) -> list[Symbol]:
        rate = x[1] + dt * (mass * gravity * length / 2 * ca.sin(x[0]) + u[0]) / inertia
        return [x[0] + dt * rate, rate]

    return Plant(
        step,
        dt,
        state_bounds=([-angle, -8], [angle, 8]),
        input_bounds=([-torque], [torque]),
        state_names=["angle", "rate"],
        angles=["angle"],
    )
