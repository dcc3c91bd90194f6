"""Attacks. Their `state` and `command` methods are channels for `simulate`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plantguard._arrays import Array, describe, read_number, real_array
from plantguard.errors import OptionError
from plantguard.fleet import Fleet
from plantguard.plant import Plant


class _Attack:
    """Active from `start` up to, but not including, `end`."""

    def __init__(self, start: float, end: float) -> None:
        self._start = read_number("start", start, OptionError, zero=True)
        self._end = read_number("end", end, OptionError)
        if self._end <= self._start:
            raise OptionError(f"end must come after start, got {start:g} and {end:g}.")

    def _active(self, t: float) -> bool:
        return self._start <= t < self._end


class CovertAttack(_Attack):
    """Takes over the plant, and shows the controller the states that its own commands would give.

    It needs both channels.

    Args:
        system: The attacker's model.
        attacker: `(t, true state) -> u`, the controller that drives the plant meanwhile.
    """

    def __init__(
        self,
        system: Plant | Fleet,
        attacker: Callable[[float, Array], Any],
        *,
        start: float,
        end: float,
    ) -> None:
        super().__init__(start, end)
        self._system, self._attacker = system, attacker
        self._seen: float | None = None
        self._true = self._expected = np.empty(0)

    def state(self, t: float, x: Array) -> Array:
        if self._seen is None or not self._start <= self._seen < t < self._end:
            self._expected = x.copy()
        self._seen, self._true = t, x.copy()
        return self._expected.copy()

    def command(self, t: float, u: Array) -> Any:
        if self._seen != t:
            raise OptionError("A covert attack needs both channels: pass state_channel too.")
        if not self._active(t):
            return u
        self._expected = self._system.step(self._expected, u)
        return self._attacker(t, self._true)


class InjectionAttack(_Attack):
    """False data in the command channel: `u` becomes `gain * u + bias`."""

    def __init__(
        self, *, gain: ArrayLike = 1.0, bias: ArrayLike = 0.0, start: float, end: float
    ) -> None:
        super().__init__(start, end)
        self._gain, self._bias = _numbers("gain", gain), _numbers("bias", bias)

    @np.errstate(all="ignore")
    def command(self, t: float, u: Array) -> Array:
        if not self._active(t):
            return u
        try:
            return np.broadcast_to(self._gain, u.shape) * u + np.broadcast_to(self._bias, u.shape)
        except ValueError:
            raise OptionError(f"gain and bias must fit a command of shape {u.shape}.") from None


def _numbers(name: str, value: ArrayLike) -> Array:
    array = real_array(value)
    if array is None:
        raise OptionError(f"{name} must be real numbers, got {describe(value)}.")
    return array
