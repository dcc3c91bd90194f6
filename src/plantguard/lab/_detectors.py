"""Anomaly detectors, which run on the controller's side."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from plantguard.errors import OptionError
from plantguard.lab._system import Model, System, parts, read_numbers
from plantguard.reading.arrays import read_number
from plantguard.trusted.arrays import Array


class _Detector:
    """Judges the residual `x(t) - f(x(t - 1), u(t - 1 - delay))`. One that is NaN is an alarm.

    It starts afresh when time runs backwards, so one detector can serve several runs.
    """

    def __init__(self, system: System, delay: int) -> None:
        self._model, self._last, self._expected = Model(system, delay), math.inf, np.empty(0)

    @np.errstate(all="ignore")
    def __call__(self, t: float, x: Array, u: Array) -> bool:
        if t <= self._last:
            self._reset()
        alarm = t > self._last and not self._normal(x - self._expected)
        self._last, self._expected = t, self._model.step(x, u)
        return alarm

    def _reset(self) -> None:
        self._model.reset()

    def _normal(self, residual: Array) -> bool:
        raise NotImplementedError


class ResidualDetector(_Detector):
    """The paper's test: alarms when the residual's length reaches `threshold`.

    The residual is the received state less the model's prediction from the step before. `delay`
    is the steps before a command acts.
    """

    def __init__(self, system: System, threshold: float = 1e-6, *, delay: int = 0) -> None:
        super().__init__(system, delay)
        self._threshold = read_number("threshold", threshold, OptionError)

    def _normal(self, residual: Array) -> bool:
        return bool(np.linalg.norm(residual) < self._threshold)


class ChiSquaredDetector(_Detector):
    """Alarms when `r' inv(covariance) r` is too large for a Gaussian residual `r`.

    Args:
        covariance: Of the residual of the plant or of one robot: one variance, one per state, or
            a matrix.
        false_alarm_rate: The share of steps at which such a residual would alarm.
    """

    def __init__(
        self,
        system: System,
        covariance: ArrayLike,
        false_alarm_rate: float = 0.01,
        *,
        delay: int = 0,
    ) -> None:
        super().__init__(system, delay)
        self._whiten = _whitening(system, covariance)
        if (rate := read_number("false_alarm_rate", false_alarm_rate, OptionError)) >= 1:
            raise OptionError(f"false_alarm_rate is a share, below 1, got {rate:g}.")
        self._threshold = float(chdtri(math.prod(parts(system).shape), rate))

    def _normal(self, residual: Array) -> bool:
        return bool(np.sum((residual @ self._whiten) ** 2) < self._threshold)


class CusumDetector(_Detector):
    """Page's two-sided test on each component of the residual, which finds small lasting biases.

    Each sum gains the whitened residual less `drift`, and stays at zero or more. Past `threshold`
    it alarms, and all start again. Both are in standard deviations. `covariance` is as for
    `ChiSquaredDetector`.
    """

    def __init__(
        self,
        system: System,
        covariance: ArrayLike,
        drift: float = 0.5,
        threshold: float = 8.0,
        *,
        delay: int = 0,
    ) -> None:
        super().__init__(system, delay)
        self._whiten, self._sums = _whitening(system, covariance), np.zeros(())
        self._drift = read_number("drift", drift, OptionError, zero=True)
        self._threshold = read_number("threshold", threshold, OptionError)

    def _reset(self) -> None:
        super()._reset()
        self._sums = np.zeros(())

    def _normal(self, residual: Array) -> bool:
        white = residual @ self._whiten
        sums = np.maximum(self._sums + np.array([white, -white]) - self._drift, 0)
        normal = bool(np.all(sums <= self._threshold))
        self._sums = sums if normal else np.zeros(())
        return normal


def _whitening(system: System, covariance: ArrayLike) -> Array:
    """`r @ result` has independent components of variance 1."""
    n, given = parts(system).robot.n, read_numbers("covariance", covariance)
    matrix = given * np.eye(n) if given.shape in ((), (n,)) and np.isfinite(given).all() else given
    try:
        if (
            matrix.shape == (n, n)
            and np.isfinite(matrix).all()
            and np.allclose(matrix, matrix.T, atol=1e-9 * np.abs(matrix).max())
        ):
            return np.linalg.inv(np.linalg.cholesky(matrix)).T.astype(float)
    except np.linalg.LinAlgError:
        pass
    raise OptionError(
        f"covariance must be one variance above zero, {n} of them, or a symmetric and positive "
        f"definite {n} by {n} matrix."
    )
