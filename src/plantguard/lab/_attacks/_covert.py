import math
from collections.abc import Callable
from typing import Any

import numpy as np

from plantguard.errors import OptionError
from plantguard.lab._attacks._base import Attack, Robots
from plantguard.lab._system import Model, System
from plantguard.trusted.arrays import Array


class CovertAttack(Attack):
    """Takes over the plant, and shows the controller the states that its own commands would give.

    It needs both channels.

    Args:
        system: The attacker's model.
        attacker: `(t, true state) -> u`, the controller that drives the plant meanwhile.
        delay: The steps before an input acts, as the detector expects them.
    """

    def __init__(
        self,
        system: System,
        attacker: Callable[[float, Array], Any],
        *,
        start: float,
        end: float = math.inf,
        robots: Robots = None,
        delay: int = 0,
    ) -> None:
        super().__init__(start, end, robots)
        self._model, self._attacker = Model(system, delay), attacker
        self._seen = math.inf
        self._true = self._expected = np.empty(0)

    def state(self, t: float, x: Array) -> Array:
        if t <= self._seen:
            self._model.reset()
        if not self._start <= self._seen < t < self._end:
            self._expected = x.copy()
        self._seen, self._true = t, x.copy()
        shown: Array = self._mixed(x, self._expected.copy())
        return shown

    def command(self, t: float, u: Array) -> Any:
        if self._seen != t:
            raise OptionError("A covert attack needs both channels: pass state_channel too.")
        if not self._active(t):
            self._model.send(u)
            return u
        self._expected = self._model.step(self._expected, u)
        return self._mixed(u, self._attacker(t, self._true))
