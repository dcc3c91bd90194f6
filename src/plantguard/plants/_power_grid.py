from plantguard.model.plant import Plant
from plantguard.reading.arrays import read_number
from plantguard.trusted.symbolic.functions import Symbol


def power_grid(dt: float = 0.1, max_deviation: float = 0.2, max_load: float = 0.2) -> Plant:
    """The frequency of one area of a power grid, with a governor and a steam turbine, by RK4.

    State `[frequency, power, valve]`: the deviation in Hz, and the turbine's power and its valve
    per unit. Input `[set_point]`: the power that secondary control asks for, within 0.3. The
    parameter `load` is the demand beyond the schedule, per unit. Give it a `drift`.
    """
    deviation, load = read_number("max_deviation", max_deviation), read_number("max_load", max_load)
    inertia, damping, droop, turbine, governor = 0.2, 0.016, 2.5, 0.5, 0.2

    def ode(x: Symbol, u: Symbol, p: dict[str, Symbol]) -> list[Symbol]:
        return [
            (x[1] - p["load"] - damping * x[0]) / inertia,
            (x[2] - x[1]) / turbine,
            (u[0] - x[0] / droop - x[2]) / governor,
        ]

    return Plant.from_ode(
        ode,
        dt,
        state_bounds=([-deviation, -0.5, -0.5], [deviation, 0.5, 0.5]),
        input_bounds=([-0.3], [0.3]),
        state_names=["frequency", "power", "valve"],
        input_names=["set_point"],
        parameters={"load": 0.0},
        parameter_bounds={"load": (-load, load)},
    )
