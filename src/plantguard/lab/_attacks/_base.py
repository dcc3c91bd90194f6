"""What all attacks share: a window of time, the robots that they hit, and two channels."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from plantguard.errors import OptionError
from plantguard.lab._system import read_seed
from plantguard.reading.arrays import read_number
from plantguard.trusted.arrays import Array

Robots = Sequence[int] | None
NANOSECOND = 1e-9  # Times that differ by less are the same step.


class Attack:
    """Active from `start` up to, but not including, `end`. With `robots`, only on those rows."""

    def __init__(self, start: float, end: float, robots: Robots) -> None:
        self._start = read_number("start", start, OptionError, zero=True)
        self._end = math.inf if end == math.inf else read_number("end", end, OptionError)
        if self._end <= self._start:
            raise OptionError(f"end must come after start, got {start:g} and {end:g}.")
        self._robots = _read_robots(robots)

    def _active(self, t: float) -> bool:
        return self._start <= t < self._end

    def _mixed(self, honest: Array, forged: Any) -> Any:
        """`forged` for the robots that are hit, and `honest` for the others."""
        if self._robots is None:
            return forged
        mixed, rows = honest.copy(), rows_hit(self._robots, honest.shape)
        mixed[rows] = np.broadcast_to(np.nan if forged is None else forged, honest.shape)[rows]
        return mixed


def rows_hit(robots: list[int], shape: tuple[int, ...]) -> list[int]:
    """`robots`, if each is a row of a signal of this shape."""
    if len(shape) == 1:
        raise OptionError("robots is for fleets. Leave it out for one plant.")
    if max(robots) >= shape[0]:
        raise OptionError(f"robots must be from 0 to {shape[0] - 1}, got {max(robots)}.")
    return robots


class Memory:
    """What an attack keeps of one channel in one run."""

    def __init__(self, seed: Sequence[int]) -> None:
        self.rng = np.random.default_rng(seed)
        self.signals: list[tuple[float, Array]] = []
        self.count, self.last = 0, -math.inf


class Tampering(Attack):
    """An attack that treats both channels alike. Pass `state`, `command` or both to `simulate`.

    It starts afresh when time runs backwards, so one attack can serve several runs.
    """

    def __init__(self, start: float, end: float, robots: Robots, seed: int = 0) -> None:
        super().__init__(start, end, robots)
        self._seed = read_seed(seed)
        self._memories: dict[int, Memory] = {}

    def state(self, t: float, x: Array) -> Any:
        return self._tamper(0, t, x)

    def command(self, t: float, u: Array) -> Any:
        return self._tamper(1, t, u)

    def _tamper(self, channel: int, t: float, signal: Array) -> Any:
        memory = self._memories.get(channel)
        if memory is None or t <= memory.last:
            memory = self._memories[channel] = Memory([self._seed, channel, 1])
        memory.last = t
        if t < self._end:
            self._listen(t, signal, memory)
        if not self._active(t):
            return signal
        with np.errstate(all="ignore"):
            forged = self._forge(t, signal, memory)
        memory.count += 1
        return self._mixed(signal, forged)

    def _listen(self, t: float, signal: Array, memory: Memory) -> None:
        """Sees every honest signal until the end."""

    def _forge(self, t: float, signal: Array, memory: Memory) -> Any:
        raise NotImplementedError


def _read_robots(robots: object) -> list[int] | None:
    if robots is None:
        return None
    rows = list(robots) if isinstance(robots, list | tuple | range | np.ndarray) else []
    if not rows or not all(
        isinstance(row, Integral) and not isinstance(row, bool) and int(row) >= 0 for row in rows
    ):
        raise OptionError("robots must be a list of row numbers, from 0. Leave it out for all.")
    return [int(row) for row in rows]
