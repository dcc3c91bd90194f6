"""All that limits a plant's state and input, for searching and sampling within it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.symbolic.functions import Function, RowEvaluator

_AS_IF_INFINITE = 1e6  # Times the size of a value.


@dataclass(frozen=True, eq=False)
class Region:
    """A point is the state and then the input.

    Attributes:
        n: The length of the state.
        slack, names: From a point to the user's own limits, and their names.
    """

    n: int
    lower: Array
    upper: Array
    slack: Function
    names: list[str]

    @cached_property
    @np.errstate(invalid="ignore")
    def centre(self) -> Array:
        """The middle of each range. Where that is open, zero or else a value clear of the bound."""
        middle = self.lower / 2 + self.upper / 2
        clear = [end + side * max_one(end) for end, side in ((self.lower, 1), (self.upper, -1))]
        inside = np.select([self.lower >= 0, self.upper <= 0], clear, 0.0)
        return np.where(self.is_open(np.clip(0, self.lower, self.upper)), inside, middle)

    def is_open(self, around: Array) -> Mask:
        return self.upper - self.lower > _AS_IF_INFINITE * max_one(around)

    def sizes(self, around: Array) -> Array:
        """Half of each range, where that says anything."""
        half = (self.upper - self.lower) / 2
        return np.where(self.is_open(around) | (half == 0), max_one(around), half)

    def drawn(self, around: Array, count: int, rng: np.random.Generator) -> Array:
        """Points all over the bounds, and near `around` where those are open."""
        middle = np.where(self.is_open(around), around, self.centre)
        points = middle + self.sizes(around) * rng.uniform(-1, 1, (count, len(around)))
        return np.asarray(np.clip(points, self.lower, self.upper))

    def holds(self, points: Array) -> Mask:
        within = np.all((points >= self.lower) & (points <= self.upper), axis=1)
        return np.asarray(within & np.all(self.room(points) >= 0, axis=1))

    def room(self, points: Array) -> Array:
        return self._rows(points)[0].copy() if self.names else np.zeros((len(points), 0))

    @cached_property
    def _rows(self) -> RowEvaluator:
        return RowEvaluator(self.slack)


def max_one(values: Array) -> Array:
    """Their magnitudes, but at least one."""
    return np.asarray(np.maximum(np.abs(values), 1))
