"""Signals that have times of their own, brought to the times of the plant's steps.

A reading counts for the step that it is nearest to. An input holds until the next one is due.
"""

import itertools
import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantguard.errors import OptionError
from plantguard.logs import clock
from plantguard.trusted.arrays import Array, Indices

_OFFSET = 0.1  # Of a period. A reading that is usually farther from its step gets a warning.


class Series(NamedTuple):
    """One signal, the oldest first, and without its gaps."""

    name: str
    times: Array
    values: Array
    rows: Indices

    @property
    def period(self) -> float:
        return clock.period_of(self.times)


def series_of(name: str, times: Array, values: Array, rows: Indices, dt: float) -> list[Series]:
    """One for each run."""
    kept = np.flatnonzero(~np.isnan(values) & np.isfinite(times))
    kept = kept[clock.oldest_first(times[kept], dt)]
    runs = np.split(kept, 1 + np.flatnonzero(np.diff(times[kept]) < -clock.JITTER * dt))
    runs = [run[np.argsort(times[run], kind="stable")] for run in runs]
    return [Series(name, times[run], values[run], rows[run]) for run in runs]


def on_steps(
    signals: Sequence[list[Series]], sent: range, dt: float
) -> tuple[Array, Array, Indices]:
    """The times of the steps, a column for each signal, and the rows that the steps are in.

    The inputs are at the places `sent`. The readings come before them, and the loads after.
    """
    for one, other in itertools.pairwise(signals):
        if len(one) != len(other):
            raise OptionError(
                f"its time starts {len(one)} times for {one[0].name}, but {len(other)} times for "
                f"{other[0].name}. Sort it by time, or pass a list with a table for each run."
            )
    whole = [clock.period_of(np.concatenate([run.times for run in runs])) for runs in signals]
    pacer = next((i for i, period in enumerate(whole) if clock.fits(period, dt)), None)
    if pacer is None:
        found = (
            f"{s[0].name} every {clock.as_text(p)}" for s, p in zip(signals, whole, strict=True)
        )
        raise OptionError(
            f"no signal comes at the plant's dt of {clock.as_text(dt)}. It has {', '.join(found)}. "
            "Build the plant with the period at which its inputs were sent."
        )
    steps = signals[pacer]
    times = np.concatenate([run.times for run in steps])
    clock.require_period(times, dt)
    columns = [
        np.concatenate(
            [
                (held if i in sent else nearest if i < sent.start else between)(own, run.times, dt)
                for own, run in zip(runs, steps, strict=True)
            ]
        )
        for i, runs in enumerate(signals)
    ]
    for own, *_ in signals[: sent.start]:
        _warn_if_offset(own, steps[0].times, dt)
    return times, np.column_stack(columns), np.concatenate([run.rows for run in steps])


def nearest(signal: Series, wanted: Array, dt: float) -> Array:
    """NaN where it has no value within half a period."""
    at = _nearest_places(signal, wanted)
    return np.where(
        np.abs(signal.times[at] - wanted) < clock.JITTER * dt, signal.values[at], np.nan
    )


def between(signal: Series, wanted: Array, dt: float) -> Array:
    """On the line from one value to the next, as suits a load. It is NaN across a gap."""
    after = np.searchsorted(signal.times, wanted).clip(1, len(signal.times) - 1)
    is_spanned = signal.times[after] - signal.times[after - 1] <= (1 + clock.JITTER) * signal.period
    found = np.interp(wanted, signal.times, signal.values, np.nan, np.nan)
    return np.where(is_spanned & np.isfinite(found), found, nearest(signal, wanted, dt))


def held(signal: Series, wanted: Array, dt: float) -> Array:
    """What acted from each of the `wanted` times. It is NaN where that is not known."""
    period = signal.period
    is_periodic = period > 0 and _is_periodic(signal)
    if not period > 0 or (is_periodic and abs(period / dt - 1) <= clock.JITTER):
        return nearest(signal, wanted, dt)
    slack = clock.JITTER * np.fmin(period, dt)
    first, last = (np.searchsorted(signal.times, wanted + t) - 1 for t in (slack, dt - slack))
    changes = np.concatenate([[0], np.cumsum(np.diff(signal.values) != 0)])
    is_steady = changes[np.maximum(first, 0)] == changes[np.maximum(last, 0)]
    if is_steady.mean() < 0.5:
        raise OptionError(
            f"{signal.name} changes every {clock.as_text(period)}, but the plant holds it for its "
            f"dt of {clock.as_text(dt)}. Build the plant with the shorter period."
        )
    # While nothing was logged, it may have been sent again unseen.
    resumed = np.where(np.diff(wanted, prepend=np.nan) > (1 + clock.JITTER) * dt, wanted, -np.inf)
    is_fresh = signal.times[first] > np.maximum.accumulate(resumed) - slack
    lasts = max(period, dt) if is_periodic else np.diff(signal.times).max()
    is_fresh &= wanted - signal.times[first] < lasts - slack
    return np.where((first >= 0) & is_steady & is_fresh, signal.values[first], np.nan)


def _is_periodic(signal: Series) -> bool:
    """If it is, a missing one was lost. If it is sent only on a change, it never repeats."""
    is_regular = clock.follow_on(signal.times, signal.period).mean() > 0.8
    return bool(is_regular or np.any(np.diff(signal.values) == 0))


def _nearest_places(signal: Series, wanted: Array) -> Indices:
    places = np.interp(np.nan_to_num(wanted), signal.times, np.arange(len(signal.times)))
    return np.asarray(np.rint(places).astype(int))


def _warn_if_offset(signal: Series, steps: Array, dt: float) -> None:
    offsets = np.abs(signal.times[_nearest_places(signal, steps)] - steps)
    near = offsets[offsets < clock.JITTER * dt]
    if len(near) and (offset := float(np.median(near))) > _OFFSET * dt:
        logging.getLogger("plantguard").warning(
            "plantguard: %s is logged %s away from the steps, and is taken to be measured at them. "
            "That widens the bounds.",
            signal.name,
            clock.as_text(offset),
        )
