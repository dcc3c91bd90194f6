import math

from plantguard.errors import OptionError
from plantguard.lab._attacks._base import Memory, Robots, Tampering
from plantguard.reading.arrays import read_number
from plantguard.trusted.arrays import Array


class DenialAttack(Tampering):
    """Denial of service: each message is lost with the chance `loss`.

    The receiver then gets nothing, or with `hold`, keeps the last message that came through.
    """

    def __init__(
        self,
        *,
        hold: bool = False,
        loss: float = 1.0,
        start: float,
        end: float = math.inf,
        robots: Robots = None,
        seed: int = 0,
    ) -> None:
        super().__init__(start, end, robots, seed)
        self._hold, self._loss = hold, read_number("loss", loss, OptionError)
        if self._loss > 1:
            raise OptionError(f"loss is a chance, at most 1, got {loss:g}.")

    def _listen(self, t: float, signal: Array, memory: Memory) -> None:
        if not self._active(t):
            memory.signals = [(t, signal.copy())]

    def _forge(self, t: float, signal: Array, memory: Memory) -> Array | None:
        if memory.rng.random() >= self._loss:
            memory.signals = [(t, signal.copy())]
            return signal
        return memory.signals[0][1].copy() if self._hold and memory.signals else None
