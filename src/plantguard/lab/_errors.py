"""The noise and the disturbance of a simulated plant."""

import numpy as np

from plantguard.errors import OptionError
from plantguard.lab._system import System, parts, read_seed
from plantguard.reading.arrays import describe, lengths
from plantguard.trusted.arrays import Array
from plantguard.uncertainty import Uncertainty, error_bounds


class RandomErrors:
    """Every step draws the same count of numbers, so two runs with one seed get the same luck."""

    def __init__(self, system: System, errors: Uncertainty, seed: int, *, corners: bool) -> None:
        if not isinstance(errors, Uncertainty):
            raise OptionError(f"errors must be an Uncertainty, got {describe(errors)}.")
        self._robot, _, self._shape = parts(system)
        self._bounds, self._corners = error_bounds(errors, self._robot), corners
        if np.isinf(self._bounds.noise).any() or self._bounds.parameters.any():
            raise OptionError(
                "errors: the loop draws finite noise and disturbances only. To simulate other "
                "parameters, pass their dynamics as plant=."
            )
        self._rng = np.random.default_rng(read_seed(seed))

    def measured(self, x: Array) -> Array:
        return x + self._bounds.noise * self._draw()

    def disturbed(self, x: Array, following: Array) -> Array:
        most, slip = self._bounds.disturbance, self._bounds.slip
        if slip.any():
            most = most + slip * lengths((following - x)[..., self._robot.position])[..., None]
        return following + most * self._draw()

    def _draw(self) -> Array:
        shares = self._rng.uniform(-1, 1, self._shape)
        return np.sign(shares) if self._corners else shares
