"""The time that the gateway goes by: the computer's, or a simulator's."""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

_POLL, _NAP = 0.0005, 0.1  # Seconds.
_PATIENCE = 1.0  # Seconds for which a gateway that is ending waits for a simulator that stands.


class Period(NamedTuple):
    """`skipped` counts the periods just before it that passed with no look at all."""

    due: float
    is_late: bool
    skipped: int


class Clock:
    """Once `is_ending` is set, no wait lasts for ever. Once `is_over` is, none lasts at all."""

    is_ending = is_over = False

    def now(self) -> float:
        """In seconds. It never goes back. On Windows, `monotonic` ticks only every 16 ms."""
        return time.perf_counter()

    def stamp(self) -> int:
        """For messages, in nanoseconds."""
        return time.time_ns()

    def wait_until(self, due: float) -> None:
        while (left := due - time.perf_counter()) > 0 and not self.is_over:
            time.sleep(min(left, _NAP))

    def periods(self, dt: float, *, keeps_grid: bool = False) -> Iterator[Period]:
        """Missed periods are not made up. A late one starts a new grid, unless it `keeps_grid`."""
        due = self.now()
        while True:
            self.wait_until(due)
            behind = max(self.now() - due, 0)
            is_late, skipped = behind > dt / 2, int(behind // dt)
            due += skipped * dt if keeps_grid else behind * is_late
            yield Period(due, is_late, skipped)
            due += dt


class SimulatedClock(Clock):
    """`newest` gives the simulator's nanoseconds, or None if they have not changed."""

    def __init__(self, newest: Callable[[], int | None]) -> None:
        self._newest, self._elapsed, self._heard = newest, 0.0, -math.inf
        self._stamp: int | None = None

    def now(self) -> float:
        if (stamp := self._newest()) is not None and stamp != self._stamp:
            # A simulation that is reset starts again from zero.
            self._elapsed += 0 if self._stamp is None else max(stamp - self._stamp, 0) / 1e9
            self._stamp, self._heard = stamp, time.perf_counter()
        return self._elapsed

    def stamp(self) -> int:
        return self._stamp or 0

    def wait_until(self, due: float) -> None:
        while (left := due - self.now()) > 1e-9 and not self.is_over:
            if self.is_ending and time.perf_counter() - self._heard > _PATIENCE:
                time.sleep(left)
                self._elapsed = due
            time.sleep(_POLL)
