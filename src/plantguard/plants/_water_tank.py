from plantguard.model.plant import Plant
from plantguard.reading.arrays import read_number
from plantguard.trusted.symbolic.functions import Symbol


def water_tank(dt: float = 60.0, min_level: float = 0.5, max_level: float = 4.5) -> Plant:
    """A tank of 30 square metres, which a pump of 50 litres per second fills.

    State `[level]` in m. Input `[pump]`, which is 0 or 1. The parameter `demand` is the outflow,
    from 0.01 to 0.04 cubic metres per second. Give it a `drift`.
    """
    dt, area, flow = read_number("dt", dt), 30.0, 0.05
    bounds = [read_number("min_level", min_level, zero=True)], [read_number("max_level", max_level)]

    def step(x: Symbol, u: Symbol, p: dict[str, Symbol]) -> list[Symbol]:
        return [x[0] + dt / area * (flow * u[0] - p["demand"])]

    return Plant(
        step,
        dt,
        state_bounds=bounds,
        input_bounds=([0], [1]),
        state_names=["level"],
        input_names=["pump"],
        input_levels=[[0, 1]],
        parameters={"demand": 0.025},
        parameter_bounds={"demand": (0.01, 0.04)},
    )
