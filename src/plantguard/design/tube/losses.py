"""What a tube takes from a plant's `constraints`. Part of the trusted core."""

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel, is_affine
from plantguard.model.arrays import Array
from plantguard.model.intervals import Interval, enclose, exactly
from plantguard.model.kernel import Function, function, value_at


class Losses:
    """Narrows the constraints.

    Attributes:
        room: Each one's value at the equilibrium.
        directions: The slopes of the linear ones by the scaled states, and zeros for the others.
        steepness: The magnitudes of the others' slopes at the equilibrium, as a guide only.
    """

    def __init__(self, model: ScaledModel) -> None:
        (x, _), n = model.symbols(), model.moving
        values = model.plant.constraints(x[: model.plant.n], x[n:, :])
        self._model, self.room = model, value_at(function([x], [values]), model.rest)
        self._straight = np.array([is_affine(row, x) for row in ca.vertsplit(values)], dtype=bool)
        slopes = model.slope(function([x], [values]))[:, :n]
        self.directions = slopes * self._straight[:, None]
        self.steepness = np.abs(slopes - self.directions)

    def narrowed(self, widths: Array, along: Array) -> Function:
        """Each constraint's least value across the tube around a state.

        A linear one loses the tube's width `along` it. The others are bounded by interval
        arithmetic on the box of scaled `widths`.
        """
        constraints, n = self._model.plant.constraints, self._model.plant.n
        (x, p), reach = constraints.sx_in(), (widths * self._model.scale[: len(widths)])[:n]
        least = enclose(constraints, Interval(x - reach, x + reach), exactly(p)).low
        exact = constraints(x, p) - along
        rows = [(exact if straight else least)[i] for i, straight in enumerate(self._straight)]
        return function([x, p], [ca.vertcat(ca.SX(0, 1), *rows)])
