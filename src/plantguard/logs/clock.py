"""What a log's times say about its order, its period and its gaps. They are in seconds."""

import math

import numpy as np

from plantguard.errors import OptionError
from plantguard.trusted.arrays import Array, Indices, Mask

JITTER = 0.5  # Of the period, for one step.
_DRIFT = 0.03  # Of the period, on average.
_MOST_CROWDED = 0.1  # Of the rows.
_CLEARLY = 1.2


def period_of(times: Array) -> float:
    """The usual distance from one row to the next, or NaN if there is none."""
    steps = np.diff(times)
    steps = steps if np.sum(steps > 0) >= np.sum(steps < 0) else -steps
    if not len(steps := steps[steps > 0]):
        return math.nan
    usual = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps / usual - 1) <= JITTER].mean())


def fits(period: float, dt: float) -> bool:
    return abs(period / dt - 1) <= _DRIFT


def as_text(period: float) -> str:
    return f"{period:.4g} s" + f" ({1e3 * period:.4g} ms)" * (period < 1)


def follow_on(times: Array, period: float) -> Mask:
    """For each row but the first, whether it comes one step after the row before.

    Of two rows at nearly the same time, neither is trusted.
    """
    steps = np.diff(times) / period
    is_doubtful = np.convolve(np.abs(steps) < JITTER, [1, 1, 1])[1:-1] if len(steps) else 0
    return np.asarray((np.abs(steps - 1) <= JITTER) & (is_doubtful == 0))


def oldest_first(times: Array, dt: float) -> Indices:
    """The rows in order. Runs whose time starts again stay apart, however short they are."""
    rows, steps = np.arange(len(times)), np.diff(times)
    rows = rows[::-1] if np.sum(steps < 0) > np.sum(steps > 0) else rows
    by_time = np.argsort(times, kind="stable")
    as_given, as_sorted = (follow_on(times[order], dt).sum() for order in (rows, by_time))
    return by_time if as_sorted > _CLEARLY * as_given else rows


def is_crowded(times: Array, dt: float) -> bool:
    """Whether many rows are at about the same time as the next, as when runs are mixed."""
    steps = np.abs(np.diff(times))
    return bool(np.sum(steps < JITTER * dt) > max(_MOST_CROWDED * len(steps), 1))


def require_period(times: Array, dt: float) -> None:
    """The times are in order."""
    period = period_of(times)
    if math.isnan(period) and len(times) > 2:
        raise OptionError("its time stands still. Save it with more digits, or leave it out.")
    is_regular = np.mean(np.abs(np.diff(times) / period - 1) <= JITTER) if period > 0 else 1
    if is_crowded(times, dt) and (period > JITTER * dt or is_regular < 0.7):
        raise OptionError(
            "many of its rows have about the same time. If they are from several runs, pass a "
            "list with a table for each, or add a column named run. If the time is rounded, save "
            "it with more digits."
        )
    # In a short run, the jitter of its ends does not average out.
    if period > 0 and abs(period / dt - 1) > _DRIFT + JITTER / len(times) * (len(times) > 3):
        raise OptionError(
            f"its rows are {as_text(period)} apart, but the plant's dt is {as_text(dt)}. Build "
            "the plant with the log's period, or log at the plant's."
        )
