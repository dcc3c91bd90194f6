import math

from plantguard.errors import OptionError
from plantguard.lab._attacks._base import NANOSECOND, Memory, Robots, Tampering
from plantguard.reading.arrays import read_number
from plantguard.trusted.arrays import Array

TOO_SHORT = "start and length must leave a replay at least one step to record."


class ReplayAttack(Tampering):
    """Records the last `length` seconds before `start`, and plays them in a loop.

    By default it records as long as it will play, or from the beginning if there is less.
    """

    def __init__(
        self,
        *,
        length: float | None = None,
        start: float,
        end: float = math.inf,
        robots: Robots = None,
    ) -> None:
        super().__init__(start, end, robots)
        seconds = end - start if length is None else read_number("length", length, OptionError)
        self._first = self._start - seconds - NANOSECOND

    def _listen(self, t: float, signal: Array, memory: Memory) -> None:
        if self._first <= t < self._start:
            memory.signals.append((t, signal.copy()))

    def _forge(self, t: float, signal: Array, memory: Memory) -> Array:
        if not memory.signals:
            raise OptionError(TOO_SHORT)
        return memory.signals[memory.count % len(memory.signals)][1].copy()
