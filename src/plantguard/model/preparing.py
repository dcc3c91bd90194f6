"""What a traced model still needs: its equilibrium, and for a differential equation its step."""

from dataclasses import replace

import numpy as np

from plantguard.errors import ModelError
from plantguard.model.equilibrium import find_equilibrium
from plantguard.model.substeps import choose_scheme
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.integration import Equation
from plantguard.trusted.model.rotations import integrated
from plantguard.trusted.symbolic.functions import at_values, function, seen_by, stacked


def resting_under(model: PlantModel, values: Array) -> PlantModel:
    """With these starting parameters, and the nearest equilibrium for them, if there is any."""
    moved = replace(model, parameters=model.parameters.starting_at(values, ())[0])
    try:
        return with_equilibrium(moved, (model.equilibrium[0], None), warns=False)
    except ModelError:
        return replace(moved, rests=False)


def with_equilibrium(model: PlantModel, given: object, *, warns: bool = True) -> PlantModel:
    x, u, p = model.parametric.sx_in()
    change = model.parametric(x, u, p) - x if model.ode is None else model.dt * model.ode(x, u, p)
    drift = stacked(at_values(function([x, u, p], [change]), model.parameters.start))
    rest = find_equilibrium(
        given, drift, model.region, model.state_names + model.input_names, warns=warns
    )
    return replace(model, equilibrium=(rest.x, rest.u), rests=rest.is_equilibrium)


def sampled(model: PlantModel, substeps: int | None) -> PlantModel:
    if model.ode is None:
        return model
    rest, settings = (
        np.concatenate(model.equilibrium),
        model.parameters.settings(seen_by(model.ode, 2)),
    )
    equation = Equation(model.ode, model.dt, model.region, rest, settings)
    return integrated(model, equation, choose_scheme(equation, substeps, model.state_names))
