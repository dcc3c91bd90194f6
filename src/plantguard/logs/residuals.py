"""What a model leaves unexplained at each step of a log."""

import casadi as ca
import numpy as np

from plantguard.errors import OptionError
from plantguard.logs.log import Steps
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.angles import whole_turns
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, function

_CHUNK = 4096
_ROUNDING = 1e-14


class Residuals:
    """Whole turns in the states that are `turning` are no error."""

    def __init__(self, plant: PlantModel, turning: list[int]) -> None:
        self.plant, self.turning = plant, turning
        self._step = RowEvaluator(plant.parametric)
        self._kernels: dict[int, RowEvaluator] = {}

    @np.errstate(all="ignore")
    def at(self, steps: Steps, values: Array | None = None) -> Array:
        """For these values of the parameters, or else the plant's own."""
        errors = steps.after - self._run(self._step, steps, values)
        errors[:, self.turning] -= whole_turns(errors[:, self.turning])
        return np.where(np.abs(errors) <= _ROUNDING * (1 + np.abs(steps.after)), 0, errors)

    def finite(self, steps: Steps) -> Array:
        errors = self.at(steps)
        for row in np.flatnonzero(~np.isfinite(errors).all(axis=1)):
            raise OptionError(
                f"states: the model is not finite at x = {steps.before[row]}, "
                f"u = {steps.acting[row]}."
            )
        return errors

    def jacobians(self, steps: Steps, argument: int, values: Array | None = None) -> Array:
        """By step, the model's Jacobian by its state (0) or its parameters (2)."""
        if argument not in self._kernels:
            self._kernels[argument] = RowEvaluator(_jacobian(self.plant.parametric, argument))
        found = self._run(self._kernels[argument], steps, values)
        return np.nan_to_num(found, posinf=0, neginf=0).reshape(len(found), self.plant.n, -1)

    def _run(self, kernel: RowEvaluator, steps: Steps, values: Array | None) -> Array:
        p = self.plant.parameters.start if values is None else values
        parts = (steps.taken(slice(k, k + _CHUNK)) for k in range(0, len(steps.rows), _CHUNK))
        return np.vstack([kernel(part.before, part.acting, p)[0].copy() for part in parts])


def _jacobian(step: Function, argument: int) -> Function:
    given = step.sx_in()
    return function(given, [ca.vec(ca.jacobian(step(*given), given[argument]).T)])
