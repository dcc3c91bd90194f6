"""Some of a log's signals, from a table or an array, with their rows in order."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from plantguard.errors import OptionError
from plantguard.logs import clock, columns, messages
from plantguard.logs.cells import number
from plantguard.logs.table import MOST_VALUES, Table
from plantguard.logs.times import Time, counts, find_time
from plantguard.reading.arrays import describe, real_array
from plantguard.trusted.arrays import Array, Indices, Mask

_SPARSE = 0.6  # With a lower share of whole rows, and of rows a step apart, a row is a message.


class Signals(NamedTuple):
    """By step, the oldest first.

    Attributes:
        order: Where each step stood in what was given.
        follows: For each step but the first, whether nothing is missing before it.
        times: In seconds.
        is_resampled: Whether a step is made of several rows.
    """

    values: Array
    order: Indices
    follows: Mask
    times: Array | None = None
    is_resampled: bool = False


def from_table(
    table: Table, found: list[int | None], names: Sequence[str], sent: range, dt: float
) -> Signals:
    """`found` are the columns that the `names` matched. The inputs are at the places `sent`."""
    time, run = find_time(table, found, dt), columns.find_run(table, found)
    values, used = _values(table, found, names, time, run)
    spare = [i for i in range(len(table.names)) if i not in used]
    if time is None:
        return _untimed(table, values, _runs(table, run), spare)
    is_sparse = len(values) > 2 and np.isfinite(values).all(axis=1).mean() < _SPARSE
    try:
        unit = time.unit_for(_periods(time.values), dt)
        times = unit * time.values
        # Where each row is a step, an empty cell is a lost value.
        if is_sparse and clock.follow_on(times[clock.oldest_first(times, dt)], dt).mean() < _SPARSE:
            return _resampled(values, names, sent, time, _runs(table, run), dt)
        if run is None and clock.is_crowded(times, dt):
            run = next((i for i in spare if _parts_runs(table, i, times, dt)), None)
        return _timed(values, times, _runs(table, run), dt)
    except OptionError as error:
        name = table.names[time.columns[0]] or f"column {time.columns[0] + 1}"
        doubt = f" If {name[:40]!r} is not its time, leave that column out." * time.is_guess
        raise OptionError(f"{error}{doubt}") from None


def beside(
    table: Table, found: list[int | None], names: Sequence[str], states: Signals, dt: float
) -> Signals | None:
    """Inputs with times of their own, at the times of the `states`. None if either has none."""
    time, run = find_time(table, found, dt), columns.find_run(table, found)
    if time is None or states.times is None:
        return None
    values, _ = _values(table, found, names, time, run)
    if not np.isfinite(time.values).any():
        raise OptionError("has no row with a time.")
    # In the right unit, both tables last about as long.
    spans = [np.nanmax(each) - np.nanmin(each) for each in (time.values, states.times)]
    times = time.values * time.unit_for(spans[:1], spans[1] or dt)
    rows = states.order[states.order < len(times)]
    if not states.is_resampled and len(states.order) - 1 <= len(times) <= len(states.order):
        own = np.full((len(states.order), 1 + len(names)), np.nan)
        own[states.order < len(times)] = np.column_stack([times, values])[rows]
        if not np.any(np.abs(own[:, 0] - states.times) > clock.JITTER * dt / 2):
            return states._replace(values=own[:, 1:])
    sent = []
    for name, column in zip(names, values.T, strict=True):
        signal, *others = messages.series_of(name, times, column, np.arange(len(times)), dt)
        if not len(signal.times):
            raise OptionError(f"has no row with both a time and {name}.")
        if others or np.any(np.diff(states.times) < 0):
            raise OptionError(
                "its times are not those of the states, and start more than once. Put both into "
                "one table, or pass two lists with a table for each run."
            )
        sent.append(messages.held(signal, states.times, dt))
        if np.isfinite(sent[-1]).sum() < min(2, len(states.times) - 1):
            raise OptionError(
                f"its times, from {times[0]:.6g} s, hardly meet those of the states, from "
                f"{states.times[0]:.6g} s. Log both by one clock."
            )
    return states._replace(values=np.column_stack(sent))


def _values(
    table: Table, found: list[int | None], names: Sequence[str], time: Time | None, run: int | None
) -> tuple[Array, list[int]]:
    """The signals, and all the columns that are spoken for."""
    others = [*(time.columns if time else []), *([] if run is None else [run])]
    own = columns.completed(table, found, names, others)
    values = np.column_stack([table.numbers(i) for i in own])
    for empty in np.flatnonzero(np.isnan(values).all(axis=0)).tolist() if len(values) else ():
        raise OptionError(f"its column for {names[empty]} is empty.")
    return values, own + others


def _runs(table: Table, column: int | None) -> list[Indices]:
    """The rows of each."""
    if column is None:
        return [np.arange(len(table.rows))]
    labels = table.labels(column)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _periods(times: Array) -> list[float]:
    return [clock.period_of(times), clock.period_of(np.sort(times))]


def _parts_runs(table: Table, column: int, times: Array, dt: float) -> bool:
    """Whether the rows that share a value in that column tick as one run does."""
    if 2 * (table.labels(column).max() + 1) > len(times):
        return False
    runs = _runs(table, column)
    ticks = sum(clock.follow_on(np.sort(times[rows]), dt).sum() for rows in runs)
    return bool(ticks > 0.9 * (len(times) - len(runs)))


def _timed(values: Array, times: Array, runs: list[Indices], dt: float) -> Signals:
    ordered = []
    for rows in runs:
        rows = rows[clock.oldest_first(times[rows], dt)]
        # A logger may write a row twice.
        is_new = np.diff(np.column_stack([times, values])[rows], axis=0, prepend=np.nan).any(axis=1)
        ordered.append(rows[is_new])
    order = np.concatenate(ordered)
    apart = np.concatenate([np.append(times[rows], np.nan) for rows in ordered])[:-1]
    clock.require_period(apart, dt)
    follows = _joined([clock.follow_on(times[rows], dt) for rows in ordered])
    return Signals(values[order], order, follows, times[order])


def _resampled(
    values: Array, names: Sequence[str], sent: range, time: Time, runs: list[Indices], dt: float
) -> Signals:
    periods = [p for column in values.T for p in _periods(time.values[~np.isnan(column)])]
    times = time.values * time.unit_for(periods, dt)
    parts = []
    for rows in runs:
        signals = [
            messages.series_of(name, times[rows], column[rows], rows, dt)
            for name, column in zip(names, values.T, strict=True)
        ]
        if all(len(own[0].times) for own in signals):
            parts.append(messages.on_steps(signals, sent, dt))
    if not parts:
        raise OptionError("none of its runs has a time and a value for every signal.")
    follows = _joined([clock.follow_on(part[0], dt) for part in parts])
    steps, found, order = map(np.concatenate, zip(*parts, strict=True))
    return Signals(found, order, follows, steps, is_resampled=True)


def _untimed(table: Table, values: Array, runs: list[Indices], spare: list[int]) -> Signals:
    """Rows that are numbered show their gaps all the same."""
    numbers = np.arange(len(values), dtype=float) if table.counter is None else table.counter
    for i in spare:
        with suppress(OptionError):
            if counts(own := table.numbers(i)) or counts(np.sort(own)):
                numbers, runs = own, [rows[clock.oldest_first(own[rows], 1)] for rows in runs]
                _warn_if_seconds(table.names[i])
                break
    follows = []
    for rows in runs:
        steps = np.diff(numbers[rows])
        sign = 1 if np.sum(steps > 0) >= np.sum(steps < 0) else -1
        period = clock.period_of(numbers[rows])
        follows.append(clock.follow_on(sign * numbers[rows], period) if period > 0 else steps == 0)
    order = np.concatenate(runs)
    return Signals(values[order], order, _joined(follows))


def _warn_if_seconds(name: str) -> None:
    if name and not columns.is_counter(name):
        logging.getLogger("plantguard").warning(
            "plantguard: the column %.40r counts up in ones, and is taken to number the rows. If "
            "it is the time, name it time, so that its period is checked.",
            name,
        )


def _joined(follows: list[Mask]) -> Mask:
    return np.concatenate([np.append(each, False) for each in follows])[:-1]


def from_array(given: object, shape: tuple[int, ...]) -> Signals:
    log = real_array(given)
    if (log is None and isinstance(given, list | tuple | np.ndarray)) or hasattr(given, "isna"):
        cells = _with_gaps(given, shape)
        log = None if cells is None else real_array(cells)
    if log is not None and log.ndim == 1 and shape == (1,):
        log = log[:, None]
    if log is None or log.shape[1:] != shape:
        raise OptionError(
            f"must be real numbers of shape (steps, {', '.join(map(str, shape))}), "
            f"got {describe(given if log is None else log)}."
        )
    if log.size > MOST_VALUES:
        raise OptionError(f"holds {log.size:,} values, and the limit is {MOST_VALUES:,}.")
    return Signals(log, np.arange(len(log)), np.ones(max(len(log) - 1, 0), dtype=bool))


def _with_gaps(given: object, shape: tuple[int, ...]) -> Any:
    """A gap may stand for one value or for a whole row."""

    def filled(part: object, shape: tuple[int, ...]) -> Any:
        if isinstance(part, list | tuple | np.ndarray) and shape and np.iterable(part):
            return [filled(each, shape[1:]) for each in part]
        value = None if isinstance(part, str) else number(part)
        return (
            np.full(shape, value)
            if value is not None and (value != value or shape in ((), (1,)))
            else None
        )

    return [filled(row, shape) for row in given] if np.iterable(given) else None
