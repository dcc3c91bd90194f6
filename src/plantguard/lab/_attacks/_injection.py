import math

import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import OptionError
from plantguard.lab._attacks._base import Memory, Robots, Tampering
from plantguard.lab._system import read_numbers
from plantguard.trusted.arrays import Array


class InjectionAttack(Tampering):
    """False data: a signal `s` becomes `gain * s + bias + ramp * (t - start)`, plus noise.

    Each value is one number, one per component, or a row of those per robot. `noise` is the
    standard deviation of a Gaussian.
    """

    def __init__(
        self,
        *,
        gain: ArrayLike = 1.0,
        bias: ArrayLike = 0.0,
        ramp: ArrayLike = 0.0,
        noise: ArrayLike = 0.0,
        start: float,
        end: float = math.inf,
        robots: Robots = None,
        seed: int = 0,
    ) -> None:
        super().__init__(start, end, robots, seed)
        given = {"gain": gain, "bias": bias, "ramp": ramp, "noise": noise}
        self._terms = [read_numbers(name, value) for name, value in given.items()]

    def _forge(self, t: float, signal: Array, memory: Memory) -> Array:
        try:
            gain, bias, ramp, noise = (np.broadcast_to(v, signal.shape) for v in self._terms)
        except ValueError:
            raise OptionError(
                f"gain, bias, ramp and noise must fit a command or a state of shape {signal.shape}."
            ) from None
        drawn = memory.rng.normal(size=signal.shape)
        return gain * signal + bias + ramp * (t - self._start) + noise * drawn
