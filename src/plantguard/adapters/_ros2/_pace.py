"""Whether real time keeps to the filter's periods."""

import math

from plantguard.adapters._ros2._drive import Drive
from plantguard.trusted.problem.wheels import TIMING

_PROBATION = 1.0  # Seconds.


class Pace:
    """Adds up by how much periods overrun what the filter allows for."""

    KEPT = ("_debt", "_last", "_lapses")

    def __init__(self, drive: Drive) -> None:
        self._longest, self._most = (1 + TIMING) * drive.dt, max(drive.latency, drive.dt / 2)
        self._debt, self._last = 0.0, math.inf
        self._lapses = -math.inf, -math.inf

    def fell_behind(self, now: float) -> bool:
        """Call it once in each period."""
        self._debt, self._last = max(0.0, self._debt + now - self._last - self._longest), now
        if self._debt <= self._most:
            return False
        self._debt, self._lapses = 0.0, (self._lapses[1], now)
        return True

    def fault(self, now: float) -> str:
        """One stall is made up for by starting afresh. A second shows that braking is slow too."""
        earlier, latest = self._lapses
        behind = latest - earlier < _PROBATION and now - latest < _PROBATION
        return "the gateway cannot keep its period" if behind else ""
