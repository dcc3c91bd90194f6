import math

from plantguard.errors import OptionError
from plantguard.lab._attacks._base import NANOSECOND, Memory, Robots, Tampering
from plantguard.reading.arrays import read_number
from plantguard.trusted.arrays import Array


class DelayAttack(Tampering):
    """Delivers the newest message that is at least `lag` seconds old, or else the first one."""

    def __init__(
        self, *, lag: float, start: float, end: float = math.inf, robots: Robots = None
    ) -> None:
        super().__init__(start, end, robots)
        self._lag = read_number("lag", lag, OptionError)

    def _listen(self, t: float, signal: Array, memory: Memory) -> None:
        kept = memory.signals
        kept.append((t, signal.copy()))
        while len(kept) > 1 and kept[1][0] <= t - self._lag + NANOSECOND:
            del kept[0]

    def _forge(self, t: float, signal: Array, memory: Memory) -> Array:
        return memory.signals[0][1].copy()
