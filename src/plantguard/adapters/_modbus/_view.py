"""The plant as a report shows it."""

from dataclasses import replace

import numpy as np

from plantguard.adapters._loop._gate import Entry, View
from plantguard.adapters._modbus._map import RegisterMap
from plantguard.model.plant import Plant, plant_model, with_model
from plantguard.trusted.arrays import Array

_DESCRIPTION = "The signals are as the PLC gave them. An alarm is a fault, or a surprise."
_SHADOW = " This was shadow mode, so what is shown as applied is what the filter would have sent."


def view_of(registers: RegisterMap, *, is_shadow: bool) -> View:
    """It has no rate limits, since a decision that was not applied says nothing of the next."""
    model, measured = plant_model(registers.plant), registers.measured
    plant = with_model(registers.plant, replace(model, max_change=np.full(model.m, np.inf)))
    if model.outputs or len(measured) < model.n:
        lower, upper = model.outputs.bounds if model.outputs else model.state_bounds
        plant = Plant(
            lambda x, u: x,
            *(model.dt, (lower[measured], upper[measured]), model.input_bounds),
            state_names=[each.name for each in registers.measurements],
            input_names=model.input_names,
        )
    return View(plant, _DESCRIPTION + _SHADOW * is_shadow, _signals)


def _signals(entry: Entry) -> tuple[Array, Array, Array]:
    return entry.readings, entry.commands, entry.decided
