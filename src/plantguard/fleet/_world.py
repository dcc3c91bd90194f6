"""What a robot must keep clear of besides walls and the robots that are filtered with it."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from plantguard._arrays import Array, Indices


class Paths(NamedTuple):
    """Positions by robot, sample and axis. Without uncertainty, `low` is `high`.

    Attributes:
        lead: The steps from the present to the first sample.
    """

    low: Array
    high: Array
    radii: Array
    lead: int

    def moves(self) -> Array:
        """For each robot and step, how far any side of its box moves along any axis."""
        low, high = (np.abs(side[:, 1:] - side[:, :-1]) for side in (self.low, self.high))
        return np.asarray(np.maximum(low, high).max(axis=2))


class Contacts(NamedTuple):
    """Samples of paths, each with a `slack` that must be `>= 0` and its slope by the position.

    Attributes:
        least: Where braking is excused, the least slack that other plans may have.
    """

    robots: Indices
    samples: Indices
    things: Indices
    normals: Array
    slack: Array
    least: Array | None = None


class Hazard(Protocol):
    def near(self, paths: Paths, reach: Array | None) -> Any | None:
        """What to look at, or None. With `reach`, for any paths that near these, by robot."""

    def contacts(self, near: Any, paths: Paths, /) -> Contacts: ...

    def breach(self, paths: Paths, *, stored: bool, braking: bool) -> str:
        """The limit that `paths` break, or "". Part of the trusted core."""


class World:
    """Shared by a filter, which sets what it senses at each call, its planner and its verifier."""

    def __init__(self, fixed: Hazard | None) -> None:
        self._fixed = [fixed] if fixed else []
        self.hazards: list[Hazard] = self._fixed

    def start(self, moving: Hazard | None) -> None:
        """Forget what was sensed at the last call."""
        self.hazards = [*self._fixed, moving] if moving else self._fixed

    def add(self, hazard: Hazard) -> None:
        self.hazards = [*self.hazards, hazard]
