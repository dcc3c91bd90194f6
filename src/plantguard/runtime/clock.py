"""The time that one call has left."""

import math
from time import perf_counter

# Shares of the deadline. With these steps, about one call in a hundred of those cut short is late.
_FIRST, _LEAST, _MOST = 0.5, 0.1, 0.9
_AFTER_LATE, _AFTER_IN_TIME = -0.02, 0.0002


class Clock:
    """Shared by the ladder, which starts it, and the planners, which stop when it has run out.

    It runs out before the deadline, because the work under way has to end and a plan has to be
    verified. How long that takes depends on the plant and the computer, so the clock learns it.
    """

    def __init__(self, deadline: float | None) -> None:
        self._deadline = math.inf if deadline is None else deadline
        self._share, self._started, self._end = _FIRST, 0.0, math.inf

    def start(self, *, limited: bool = True) -> None:
        self._started = perf_counter()
        self._end = self._started + self._share * self._deadline if limited else math.inf

    def stop(self) -> float:
        """The seconds since the start."""
        now = perf_counter()
        if now > self._end:
            change = _AFTER_LATE if now - self._started > self._deadline else _AFTER_IN_TIME
            self._share = min(max(self._share + change, _LEAST), _MOST)
        return now - self._started

    def left(self) -> float:
        """Seconds left for optimising. Without a deadline, infinitely many."""
        return self._end - perf_counter()

    def expired(self) -> bool:
        return self.left() <= 0
