"""What a tube at rest takes from a plant's limits, and the plant with what is left."""

from dataclasses import replace

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.errors import OptionError
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, function, value_at
from plantguard.trusted.symbolic.intervals import Interval, enclose, exactly

_INTEGRATING = (
    " If it has no other, because it integrates that input, write the input and its bounds as the "
    "deviation from its steady value."
)


class Room:
    """The way from the equilibrium to each limit. Half-widths go by state and then input.

    Attributes:
        names: Of each entry of the half-widths, and then of each constraint.
        distances: For each entry of the half-widths.
    """

    def __init__(self, model: ScaledModel) -> None:
        self._model, plant = model, model.plant
        self.names = [*model.names, *plant.input_names, *plant.labels, *plant.input_labels]
        bounds = np.hstack([model.box, [model.lower, model.upper]])
        self.distances = np.abs(bounds - np.append(model.rest, model.rest_input)).min(axis=0)
        self.distances[model.moving : model.n] = np.inf
        x, u = model.symbols()
        own, p = x[: plant.n], x[model.moving :, :]
        both = ca.vertcat(plant.constraints(own, p), plant.input_constraints(own, u, p))
        values = function([ca.vertcat(x, u)], [both])
        self._values = value_at(values, np.append(model.rest, model.rest_input))
        self._steepness = np.abs(model.jacobian_at_rest(values)) / model.sizes
        self.require_margin(0)

    def require_margin(self, least: float) -> None:
        """It raises if the equilibrium is no farther than that from a limit."""
        model = self._model
        margins = np.append(self.distances / np.minimum(model.sizes, 1), self._values)
        for row in np.flatnonzero(~(margins > least)):
            hint = _INTEGRATING if model.n <= row < model.n + model.m else ""
            raise OptionError(
                f"uncertainty cannot be honoured, because the equilibrium lies on the limit of "
                f"{self.names[row]}, which leaves no margin for an error. Give the plant an "
                f"equilibrium well inside its limits.{hint}"
            )

    def shares(self, half_widths: Array) -> Array:
        """By `names`. For a constraint, it is to first order."""
        lost = self._steepness @ half_widths
        # Rounding to a level takes what was added to that input's bounds for it.
        added = np.pad(2 * self._model.plant.half_gaps, (self._model.n, 0))
        own = np.maximum(half_widths - added, 0) / np.maximum(self.distances - added, 0.01 * added)
        return np.append(own, lost / self._values)

    def narrowed(self, half_widths: Array) -> ScaledModel:
        model, plant = self._model, self._model.plant
        inwards, change = np.array([[1], [-1]]), plant.max_change.copy()
        change[model.rated] -= half_widths[plant.n + len(model.rated) : model.moving]
        states = plant.state_bounds + inwards * half_widths[: plant.n]
        inputs = plant.input_bounds + inwards * half_widths[model.n :]
        reach, _, error, offset = np.split(half_widths, [plant.n, model.moving, model.n])
        lost = np.split(self._steepness @ half_widths, [len(plant.labels)])
        (x, u), p = plant.equilibrium, plant.parameters.start
        left = replace(
            plant.with_state_bounds(states),
            input_bounds=(inputs[0], inputs[1]),
            max_change=change,
            constraints=_least(plant.constraints, [x, p], [reach, error], lost[0]),
            input_constraints=_least(
                plant.input_constraints, [x, u, p], [reach, offset, error], lost[1]
            ),
        )
        return model.with_plant(left)


def _least(values: Function, rest: list[Array], radii: list[Array], lost: Array) -> Function:
    """Each value's least around its arguments, if interval arithmetic can tell it at `rest`."""
    given = values.sx_in()
    boxes = [
        Interval(a - r, a + r) if r.any() else exactly(a) for a, r in zip(given, radii, strict=True)
    ]
    least, lowered = enclose(values, *boxes).low, values(*given) - lost
    at_rest = value_at(function(given, [least]), *rest)
    rows = [(least if at_rest[i] > 0 else lowered)[i] for i in range(len(at_rest))]
    return function(given, [ca.vertcat(ca.SX(0, 1), *rows)])
