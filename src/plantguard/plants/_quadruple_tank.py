import casadi as ca
import numpy as np

from plantguard.model.plant import Plant
from plantguard.reading.arrays import read_number
from plantguard.trusted.symbolic.functions import Symbol, sparse


def quadruple_tank(dt: float = 3.0, min_level: float = 0.5, max_level: float = 20.0) -> Plant:
    """Johansson's four tanks in the minimum-phase setting, by RK4.

    State: the levels `[h1, h2, h3, h4]` in cm, where tanks 3 and 4 drain into 1 and 2. Input: two
    pump voltages from 0 to 10 V. The equilibrium is at 3 V on both.
    """
    lowest, highest = read_number("min_level", min_level), read_number("max_level", max_level)
    sections, outlets = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])
    gravity, pumps, splits = 981.0, (3.33, 3.35), (0.7, 0.6)
    feeds = (
        np.array([[splits[0], 0], [0, splits[1]], [0, 1 - splits[1]], [1 - splits[0], 0]]) * pumps
    )
    drains = np.eye(4) - np.eye(4, k=2)

    def ode(x: Symbol, u: Symbol) -> Symbol:
        outflows = outlets * ca.sqrt(2 * gravity * ca.fmax(x, 0))
        return (sparse(feeds) @ u - sparse(drains) @ outflows) / sections

    voltages = np.array([3.0, 3.0])
    levels = (np.linalg.solve(drains, feeds @ voltages) / outlets) ** 2 / (2 * gravity)
    return Plant.from_ode(
        ode,
        dt,
        state_bounds=([lowest] * 4, [highest] * 4),
        input_bounds=([0, 0], [10, 10]),
        equilibrium=(levels, voltages),
        state_names=["h1", "h2", "h3", "h4"],
    )
