import math

import casadi as ca

from plantguard.model.plant import Plant
from plantguard.reading.arrays import read_number
from plantguard.trusted.symbolic.functions import Symbol


def stirred_reactor(dt: float = 1.5, max_temperature: float = 370.0) -> Plant:
    """An exothermic reaction in a cooled, stirred tank, with APMonitor's CSTR parameters, by RK4.

    State `[concentration, temperature]` in mol/L and K. Input `[coolant]`, the jacket's
    temperature, from 280 to 320 K. The equilibrium, at 350 K, is unstable.
    """
    hottest = read_number("max_temperature", max_temperature)
    minute = 60.0
    dilution, feed, feed_temperature = 100 / 100, 1.0, 350.0  # Per minute, mol/L and K.
    heat_capacity = 1000 * 0.239  # J per L and K.
    heating, cooling = 5e4 / heat_capacity, 5e4 / (100 * heat_capacity)
    factor, activation = 7.2e10, 8750.0

    def ode(x: Symbol, u: Symbol) -> list[Symbol]:
        reaction = factor * ca.exp(-activation / x[1]) * x[0]
        warming = (
            dilution * (feed_temperature - x[1]) + heating * reaction + cooling * (u[0] - x[1])
        )
        return [(dilution * (feed - x[0]) - reaction) / minute, warming / minute]

    rate = factor * math.exp(-activation / feed_temperature)
    concentration = dilution * feed / (dilution + rate)
    coolant = feed_temperature - heating * rate * concentration / cooling
    return Plant.from_ode(
        ode,
        dt,
        state_bounds=([0, 330], [1, hottest]),
        input_bounds=([280], [320]),
        equilibrium=([concentration, feed_temperature], [coolant]),
        substeps=1,
        state_names=["concentration", "temperature"],
    )
