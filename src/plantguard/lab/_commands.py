"""A command as the lab records it, and as actuators take it."""

import numpy as np

from plantguard.reading.arrays import clip_exactly
from plantguard.runtime.signals import read_command
from plantguard.trusted.arrays import Array


class CommandReader:
    """Reads commands that should have the shape of `rest`, the resting input. It never raises."""

    def __init__(self, rest: Array, bounds: tuple[Array, Array]) -> None:
        self._rest, self._bounds = rest, bounds

    def usable(self, u: object) -> Array:
        """With a row of NaN for each robot, or for the plant, that has no finite command."""
        values = np.empty(self._rest.shape)
        read_command(u, values)
        return np.where(np.isfinite(values).all(axis=-1, keepdims=True), values, np.nan)

    def admissible(self, u: object) -> Array:
        """Within the input bounds, with the resting input in place of what is not usable."""
        values = self.usable(u)
        return clip_exactly(np.where(np.isnan(values), self._rest, values), *self._bounds)
