"""The time that one call has left."""

import math
from time import perf_counter

_OPTIMISING = 0.8  # Of the deadline. The rest is for the work under way, and for verifying.


class Clock:
    """Shared by the ladder, which starts it, and the planners, which stop when it has run out."""

    def __init__(self, deadline: float | None) -> None:
        self._budget = math.inf if deadline is None else _OPTIMISING * deadline
        self._started, self._end = 0.0, math.inf

    def start(self, *, limited: bool = True) -> None:
        self._started = perf_counter()
        self._end = self._started + self._budget if limited else math.inf

    def elapsed(self) -> float:
        return perf_counter() - self._started

    def left(self) -> float:
        """Seconds left for optimising. Without a deadline, infinitely many."""
        return self._end - perf_counter()

    def expired(self) -> bool:
        return self.left() <= 0
