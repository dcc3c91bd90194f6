"""Anomaly detectors, which run on the controller's side."""

import math

import numpy as np

from plantguard._arrays import Array, read_number
from plantguard.errors import OptionError
from plantguard.fleet import Fleet
from plantguard.plant import Plant


class ResidualDetector:
    """Alarms when `|x(t) - f(x(t - 1), u(t - 1))| >= threshold`, or when that is not a number.

    It starts afresh when time runs backwards, so one detector can serve several runs.
    """

    def __init__(self, system: Plant | Fleet, threshold: float = 1e-6) -> None:
        self._system = system
        self._threshold = read_number("threshold", threshold, OptionError)
        self._last = math.inf
        self._expected = np.empty(0)

    @np.errstate(all="ignore")
    def __call__(self, t: float, x: Array, u: Array) -> bool:
        alarm = t > self._last and not np.linalg.norm(x - self._expected) < self._threshold
        self._last, self._expected = t, self._system.step(x, u)
        return alarm
