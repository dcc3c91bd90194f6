"""The model that `tank.toml` names."""

import plantguard as pg

DT = 0.1


def step(x, u, p):
    """The pump raises the level by 0.5 m/s, and the demand lowers it."""
    return [x[0] + DT * (0.5 * u[0] - p["demand"])]


tank = pg.Plant(
    step,
    DT,
    state_bounds=([0.5], [4.5]),
    input_bounds=([0], [1]),
    state_names=["level"],
    input_names=["pump"],
    input_levels=[[0, 1]],
    parameters={"demand": 0.2},
    parameter_bounds={"demand": (0.1, 0.4)},
)
