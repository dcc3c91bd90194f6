import casadi as ca

from plantguard.model.plant import Plant
from plantguard.reading.arrays import read_number
from plantguard.trusted.symbolic.functions import Symbol


def bicycle(
    dt: float = 0.05, max_offset: float = 0.9, min_speed: float = 5.0, max_speed: float = 25.0
) -> Plant:
    """A kinematic bicycle on a straight lane, by RK4, with the axles of CommonRoad's vehicle 2.

    State `[offset, heading, speed]`: the centre of gravity's distance from the middle of the lane
    in m, rad and m/s. Input `[acceleration, steering]` in m/s^2 and rad, within 4 and 0.1.
    """
    offset = read_number("max_offset", max_offset)
    slowest, fastest = read_number("min_speed", min_speed), read_number("max_speed", max_speed)
    front, rear = 1.156, 1.423

    def ode(x: Symbol, u: Symbol) -> list[Symbol]:
        slip = ca.atan(rear / (front + rear) * ca.tan(u[1]))
        return [x[2] * ca.sin(x[1] + slip), x[2] * ca.sin(slip) / rear, u[0]]

    return Plant.from_ode(
        ode,
        dt,
        state_bounds=([-offset, -0.5, slowest], [offset, 0.5, fastest]),
        input_bounds=([-4, -0.1], [4, 0.1]),
        equilibrium=([0, 0, (slowest + fastest) / 2], [0, 0]),
        state_names=["offset", "heading", "speed"],
    )
