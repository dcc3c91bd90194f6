"""A deadline makes a decision depend on the computer's speed, so a replay is told when it came."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from plantguard.trusted.binding.core import Core


class Deadlines:
    def __init__(self) -> None:
        self._noted: list[int] = []
        self._given: Iterator[int] | None = None

    @contextmanager
    def around(self, core: Core[Any]) -> Iterator[None]:
        """For one call of the filter."""
        core.signals.time_up = 0 if self._given is None else next(self._given, 0) or -1
        try:
            yield
        finally:
            self._noted.append(core.outcome.time_up)

    def taken(self) -> list[int]:
        """For each call since the last time: at which look at the clock its time was up, or 0."""
        noted, self._noted = self._noted, []
        return noted

    def repeat(self, noted: Iterable[int]) -> None:
        self._noted, self._given = [], iter(noted)
