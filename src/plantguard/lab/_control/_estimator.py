"""The state, from some of its components."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from plantguard.design.scales import scales
from plantguard.errors import OptionError
from plantguard.lab._system import Model, System, find_states, linearised, parts
from plantguard.trusted.arrays import Array

_TRUST = 100.0  # The variance of a measurement, in those of one step's disturbance.


class StateEstimator:
    """A steady-state Kalman filter, for a controller's side that gets only `outputs`.

    Put `state` last on the state channel, and `command` first on the command channel. It knows
    the whole state at the first step. While an output is lost, it reports NaN.

    Args:
        outputs: The measured states, by index or name.
        delay: The steps before a command acts.
    """

    @np.errstate(all="ignore")
    def __init__(self, system: System, outputs: Sequence[int | str], *, delay: int = 0) -> None:
        plant, self._model = parts(system).robot, Model(system, delay)
        self._outputs, sizes = find_states("outputs", outputs, plant), scales(plant).states
        a, c = linearised(plant)[0] * sizes / sizes[:, None], np.eye(plant.n)[self._outputs]
        noise = _TRUST * np.eye(len(c))
        try:
            spread = linalg.solve_discrete_are(a.T, c.T, np.eye(plant.n), noise)
        except (np.linalg.LinAlgError, ValueError):
            raise OptionError(
                "outputs: a state that does not settle by itself cannot be told from these. "
                "Measure more states."
            ) from None
        gain = np.linalg.solve(c @ spread @ c.T + noise, c @ spread)
        self._gain = gain * sizes / sizes[self._outputs, None]
        self._seen, self._x = math.inf, np.empty(0)

    @np.errstate(all="ignore")
    def state(self, t: float, x: Array) -> Array:
        if t <= self._seen:
            self._model.reset()
        # A lost estimate starts again from the whole state, like the first one.
        if t <= self._seen or not np.isfinite(self._x).all():
            self._x = x.copy()
        self._seen, news = t, (x - self._x)[..., self._outputs] @ self._gain
        known = np.isfinite(news).all(axis=-1, keepdims=True)
        self._x = self._x + np.where(known, news, 0)
        return np.where(known, self._x, np.nan)

    def command(self, t: float, u: Array) -> Array:
        if self._seen != t:
            raise OptionError("A state estimator needs both channels: pass state_channel too.")
        self._x = self._model.step(self._x, u)
        return u
