"""The errors of a simulated plant: noise, disturbance, its parameters and its delay."""

import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import OptionError
from plantguard.lab._system import System, parts, read_seed
from plantguard.reading.arrays import describe, lengths
from plantguard.trusted.arrays import Array
from plantguard.uncertainty import Uncertainty, error_bounds

_MEAN_STAY = 30  # Steps for which a drift stays where it was heading.


class RandomErrors:
    """Every step draws the same count of numbers, so two runs with one seed get the same luck.

    Attributes:
        parameters: Their true values. One that drifts heads for a random value at its full rate,
            and stays there for a while.
    """

    def __init__(self, system: System, errors: Uncertainty, seed: int, *, corners: bool) -> None:
        if not isinstance(errors, Uncertainty):
            raise OptionError(f"errors must be an Uncertainty, got {describe(errors)}.")
        self._robot, _, self._shape = parts(system)
        self._bounds, self._corners = error_bounds(errors, self._robot), corners
        self._rng, self._others = (
            np.random.default_rng(each) for each in (read_seed(seed), [seed, 1])
        )
        self._error = np.nan_to_num(self._bounds.parameters, posinf=0)
        self._range = self._robot.parameters.lower, self._robot.parameters.upper
        start, is_drifting = self._robot.parameters.start, self._bounds.is_drifting
        self.parameters = start + np.where(is_drifting, 0, self._error) * self._share()
        self._targets = self._anywhere()

    @property
    def changes_parameters(self) -> bool:
        return bool(self._error.any() or self._bounds.is_drifting.any())

    def measured(self, x: Array, acted: Array) -> tuple[Array, Array]:
        """What the network carries, and what the filter reads.

        The lab's controllers need a whole state, so where no sensor reads that they get the truth.
        """
        robot, noise = self._robot, self._bounds.noise
        exact = robot.reading(x, acted, self.parameters) if robot.outputs else x
        read = exact + np.where(np.isinf(noise), np.nan, noise) * self._draw(exact.shape)
        return x.copy() if robot.outputs else np.where(np.isinf(noise), x, read), read

    def measured_parameters(self) -> dict[str, float | list[float]]:
        """Those that drift and have a sensor."""
        declared, bounds = self._robot.parameters, self._bounds
        read = declared.by_name(
            np.clip(self.parameters + self._error * self._share(), *self._range)
        )
        names = declared.owners(bounds.is_drifting & np.isfinite(bounds.parameters))
        return {name: read[name] for name in names}

    def earliness(self) -> int:
        """By how many steps the delay is shorter than its longest, at this step."""
        jitter = self._bounds.jitter
        return round(jitter * (1 + self._draw((), self._others).item()) / 2) if jitter else 0

    def step(self, x: ArrayLike, u: ArrayLike) -> Array:
        """The model's, with the true parameters."""
        following = self._robot.parametric(np.transpose(x), np.transpose(u), self.parameters)
        return np.asarray(following.full().T.reshape(self._shape))

    def disturbed(self, x: Array, following: Array) -> Array:
        most, slip = self._bounds.disturbance, self._bounds.slip
        if slip.any():
            most = most + slip * lengths((following - x)[..., self._robot.position])[..., None]
        return following + most * self._draw(self._shape)

    def drift(self) -> None:
        wanted = self._targets - self.parameters
        change = np.clip(wanted, *(1 - 1e-9) * self._bounds.drift)
        self.parameters = self.parameters + change
        moves_on = (change == wanted) & (self._others.random(len(wanted)) < 1 / _MEAN_STAY)
        self._targets = np.where(moves_on, self._anywhere(), self._targets)

    def _anywhere(self) -> Array:
        lower, upper = self._range
        drawn: Array = (lower + upper) / 2 + (1 - 1e-9) * (upper - lower) / 2 * self._share()
        return drawn

    def _share(self) -> Array:
        return self._draw(self._error.shape, self._others)

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator | None = None) -> Array:
        shares = np.asarray((rng or self._rng).uniform(-1, 1, shape))
        return np.asarray(np.sign(shares) if self._corners else shares)
