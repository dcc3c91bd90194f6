"""What a tube at rest takes from a plant's limits, and the plant with what is left."""

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.scales import Scales
from plantguard.errors import OptionError
from plantguard.model.arrays import Array
from plantguard.model.intervals import Interval, enclose, exactly
from plantguard.model.kernel import Function, function, value_at


class Room:
    """The way from the equilibrium to each limit. Widths go by the whole state and then the input.

    Attributes:
        names: Of each entry of the widths, and then of each constraint.
        distances: For each entry of the widths.
        limits: The value of each of the model's scaled limits.
    """

    def __init__(self, model: ScaledModel) -> None:
        plant, rated = model.plant, [f"the rate of u[{i}]" for i in model.rated]
        self._model, self.limits = model, value_at(model.slack, model.rest)
        lasts = [f"u[{i}]" for i in model.rated]
        inputs, unnamed = [f"u[{i}]" for i in range(model.m)], [""] * plant.parameters.size
        self.names = [*plant.state_names, *lasts, *rated, *unnamed, *inputs, *plant.labels]
        bounds = np.hstack([model.box, [model.lower, model.upper]])
        self.distances = np.abs(bounds - np.append(model.rest, model.rest_input)).min(axis=0)
        self.distances[model.moving : model.n] = np.inf
        x, _ = model.symbols()
        values = function([x], [plant.constraints(x[: plant.n], x[model.moving :, :])])
        self._values = value_at(values, model.rest)
        self._steepness = np.abs(model.slope(values)) / model.scale
        for row in np.flatnonzero(~(np.append(self.distances, self._values) > 0)):
            raise OptionError(
                f"uncertainty cannot be honoured, because the equilibrium lies on the limit of "
                f"{self.names[row]}, which leaves no room for an error. Give the plant an "
                "equilibrium well inside its limits."
            )

    def shares(self, widths: Array) -> Array:
        """By `names`. For a constraint, it is to first order."""
        lost = self._steepness @ widths[: self._model.n]
        return np.append(widths / self.distances, lost / self._values)

    def narrowed(self, widths: Array) -> ScaledModel:
        model, plant = self._model, self._model.plant
        inwards, change = np.array([[1], [-1]]), plant.max_change.copy()
        change[model.rated] -= widths[plant.n + len(model.rated) : model.moving]
        states = plant.state_bounds + inwards * widths[: plant.n]
        inputs = plant.input_bounds + inwards * widths[model.n :]
        left = plant.narrowed(states, inputs, change, self._least(widths))
        fenced = np.isin(np.arange(plant.n), model.fenced)
        return ScaledModel(left, Scales(model.scale[: plant.n], model.input_scale, fenced, fenced))

    def _least(self, widths: Array) -> Function:
        """Each constraint's least value around a state, if interval arithmetic can tell it."""
        model, plant = self._model, self._model.plant
        x, p = plant.constraints.sx_in()
        reach, error = widths[: plant.n], widths[model.moving : model.n]
        around = Interval(p - error, p + error) if error.any() else exactly(p)
        least = enclose(plant.constraints, Interval(x - reach, x + reach), around).low
        at_rest = value_at(function([x, p], [least]), plant.equilibrium[0], plant.parameters.start)
        lowered = plant.constraints(x, p) - self._steepness @ widths[: model.n]
        rows = [(least if at_rest[i] > 0 else lowered)[i] for i in range(len(at_rest))]
        return function([x, p], [ca.vertcat(ca.SX(0, 1), *rows)])
