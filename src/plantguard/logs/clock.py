"""What a log's times say about its order, its period and its gaps."""

import numpy as np

from plantguard.errors import OptionError
from plantguard.trusted.arrays import Array, Indices, Mask

_UNITS = (1, 1e-3, 1e-6, 1e-9)
_DRIFT, _JITTER = 0.03, 0.5  # Of the period: on average, and for one step.


def oldest_first(times: Array) -> Indices:
    """The rows in order. Runs whose time starts again stay as they are."""
    rows, steps = np.arange(len(times)), np.diff(times)
    if np.sum(steps < 0) > 0.2 * len(steps) < np.sum(steps > 0):
        return np.argsort(times, kind="stable")
    return rows[::-1] if np.sum(steps < 0) > np.sum(steps > 0) else rows


def in_steps(times: Array, dt: float | None) -> Array:
    """With a `dt` of None, the usual distance between rows is one step."""
    steps = np.abs(np.diff(times))
    if not len(steps := steps[steps > 0]):
        if len(times) > 2 and dt:
            raise OptionError("its time stands still. Save it with more digits, or leave it out.")
        return np.arange(len(times), dtype=float)
    usual = np.quantile(steps, 0.5, method="lower")
    period = steps[np.abs(steps / usual - 1) <= _JITTER].mean()
    if dt and not any(abs(period * unit / dt - 1) <= _DRIFT for unit in _UNITS):
        raise OptionError(
            f"its rows are {period:.4g} apart in time, but the plant's dt is {dt:g} s. Build the "
            "plant with the log's period, or log at the plant's."
        )
    return np.asarray(times / period)


def follow_on(steps: Array) -> Mask:
    """For each row but the first, whether it comes one step after the row before."""
    return np.asarray(np.abs(np.abs(np.diff(steps)) - 1) <= _JITTER)


def aligned(values: Array, own: Array, wanted: Array, dt: float) -> Array:
    """The `values` at their `own` times, moved to the rows that have the `wanted` ones."""
    if len(own) <= len(wanted) and np.array_equal(own, wanted[: len(own)], equal_nan=True):
        return values
    if not (np.all(np.diff(own) > 0) and len(own) > 1):
        raise OptionError("its times are not those of the states. Put both into one table.")
    period = (own[-1] - own[0]) / np.ptp(in_steps(own, dt))
    nearest = np.rint(np.interp(np.nan_to_num(wanted), own, np.arange(len(own)))).astype(int)
    is_near = np.abs(own[nearest] - wanted) < _JITTER * period
    return np.where(is_near[:, None], values[nearest], np.nan)
