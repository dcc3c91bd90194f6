"""What the gateway knows of the sensors and the actuators, from one scan to the next."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from plantguard.adapters._modbus._map import RegisterMap
from plantguard.adapters._modbus._registers import Words
from plantguard.model.plant import plant_model
from plantguard.trusted.arrays import Array, Mask


class Sensors:
    """Its arrays have an entry for each reading of the plant, with a sensor or not."""

    KEPT = ("_last", "_changed")

    def __init__(self, registers: RegisterMap) -> None:
        self._registers, count = registers, len(registers.stated.noise)
        self._last, self._changed = np.full(count, np.nan), np.zeros(count)
        self._patience, self.is_doubted = np.full(count, np.inf), np.zeros(count, bool)
        for i, each in zip(registers.measured, registers.measurements, strict=True):
            self._patience[i], self.is_doubted[i] = each.frozen_after or np.inf, not each.may_repeat

    def look(self, now: float, values: Array) -> tuple[Array, Mask, Mask]:
        """The readings, which of them repeat, and which have done so for too long."""
        readings = self._last * np.nan
        readings[self._registers.measured] = values
        repeats, self._last = readings == self._last, readings
        self._changed = np.where(repeats, self._changed, now)
        return readings, repeats, now - self._changed > self._patience


class Actuators:
    """
    Attributes:
        wanted: The clients' commands, or the values that an operator set at the PLC after those.
        history: The last inputs that the plant had, the oldest first.
    """

    KEPT = ("wanted", "history", "_expected")

    def __init__(self, registers: RegisterMap) -> None:
        self._registers = registers
        self.wanted: list[Words] = []
        self.history: deque[Array] = deque(maxlen=registers.errors.delay + 1)
        # By command: what its register may hold if nobody else has written it.
        self._expected: list[list[Words]] = [[] for _ in registers.commands]

    def command(self, written: Sequence[Sequence[int | None]]) -> None:
        """A word that no client has written stays as it was."""
        self.wanted = [
            [old if new is None else new for old, new in zip(*pair, strict=True)]
            for pair in zip(self.wanted, written, strict=False)
        ]

    def confirm(self) -> None:
        """The last write has arrived."""
        self._expected = [each[-1:] for each in self._expected]

    def follow(self, present: list[Words], *, is_manual: bool) -> Mask:
        """Which commands something else has set. Those become what is wanted."""
        pairs = zip(present, self._expected, strict=True)
        is_set = np.array([is_manual or own not in known for own, known in pairs])
        olds = self.wanted or present
        self.wanted = [
            new if took else old for new, old, took in zip(present, olds, is_set, strict=True)
        ]
        self._expected = [[own] for own in present]
        return is_set

    def acting(self, words: list[Words]) -> Array:
        """A register that holds no number leaves its actuator as it was, or at rest."""
        rest = plant_model(self._registers.plant).equilibrium[1]
        inputs = self._registers.inputs(words)
        before = self.history[-1] if self.history else rest
        return self._registers.acting(np.where(np.isnan(inputs), before, inputs))

    def expect(self, words: list[Words]) -> None:
        self._expected = [[*known, own] for known, own in zip(self._expected, words, strict=True)]
