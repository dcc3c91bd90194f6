"""The time that the gateway goes by: the computer's, or a simulator's."""

import math
import time
from collections.abc import Callable, Iterator

_POLL = 0.0005
_PATIENCE = 1.0  # Seconds for which a gateway that is ending waits for a simulator that stands.


class Clock:
    """Once `is_ending` is set, no wait lasts for ever."""

    is_ending = False

    def now(self) -> float:
        """In seconds. It never goes back."""
        return time.monotonic()

    def stamp(self) -> int:
        """For messages, in nanoseconds."""
        return time.time_ns()

    def wait_until(self, due: float) -> None:
        time.sleep(max(0.0, due - time.monotonic()))

    def periods(self, dt: float) -> Iterator[bool]:
        """Wakes on a fixed grid, and says whether it was late. Missed periods are not made up."""
        due = self.now()
        while True:
            self.wait_until(due)
            if late := (now := self.now()) - due > dt / 2:
                due = now
            due += dt
            yield late


class SimulatedClock(Clock):
    """`newest` gives the simulator's nanoseconds, or None if they have not changed."""

    def __init__(self, newest: Callable[[], int | None]) -> None:
        self._newest, self._elapsed, self._heard = newest, 0.0, -math.inf
        self._stamp: int | None = None

    def now(self) -> float:
        if (stamp := self._newest()) is not None and stamp != self._stamp:
            # A simulation that is reset starts again from zero.
            self._elapsed += 0 if self._stamp is None else max(stamp - self._stamp, 0) / 1e9
            self._stamp, self._heard = stamp, time.monotonic()
        return self._elapsed

    def stamp(self) -> int:
        return self._stamp or 0

    def wait_until(self, due: float) -> None:
        while (left := due - self.now()) > 1e-9:
            if self.is_ending and time.monotonic() - self._heard > _PATIENCE:
                time.sleep(left)
                self._elapsed = due
            time.sleep(_POLL)
