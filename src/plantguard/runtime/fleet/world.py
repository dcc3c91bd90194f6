"""What a robot must keep clear of besides walls and the robots that are filtered with it."""

from collections.abc import Callable
from typing import Protocol

from plantguard.model.arrays import Array, Indices
from plantguard.runtime.fleet.motions import Layout, Paths

RowMaker = Callable[[Array], tuple[Indices, Array]]
"""From the motions under a guess to the robots and the values of some `Rows`."""


class Hazard(Protocol):
    def breach(self, paths: Paths, *, stored: bool, braking: bool) -> str:
        """The limit that `paths` break, or "". Part of the trusted core."""

    def rows(self, layout: Layout, braked: Callable[[], Array], /) -> RowMaker | None:
        """None if no input can bring a robot near, given the motions under braking."""

    def pushes(self, paths: Paths, within: float, /) -> tuple[Indices, Array, Array]:
        """For recovery: the robots that are near, the way out for each, and its room."""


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
