"""A log as a list of steps, each from one measured state to the next."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import compress
from os import PathLike
from typing import Any, NamedTuple, Self

import numpy as np

from plantguard.errors import OptionError
from plantguard.logs import clock, columns
from plantguard.logs.cells import number
from plantguard.logs.table import MOST_VALUES, Table, as_table
from plantguard.model.traced import PlantModel
from plantguard.reading.arrays import describe, read_array, real_array
from plantguard.trusted.arrays import Array, Indices, Mask

_BEYOND = 0.05  # Of a state's range.
_LEAST_SHARE, _FEWEST = 0.1, 200


class Steps(NamedTuple):
    """`rows` are those of the states `before`, in the log's own count."""

    before: Array
    acting: Array
    after: Array
    rows: Indices

    def taken(self, which: Any) -> Self:
        return type(self)(*(part[which] for part in self))


class Log(NamedTuple):
    """By row, the oldest first.

    Attributes:
        states: Or the outputs. A column that is not measured is NaN.
        inputs: What was sent when the state was measured.
        loads: The parameters that were logged.
        follows: For each row but the first, whether nothing is missing before it.
        rows, unit: How to point a user to each row.
        is_timed: Whether the log itself vouches for its order.
    """

    states: Array
    inputs: Array
    follows: Mask
    rows: Indices
    unit: str
    is_timed: bool
    loads: Array

    def steps(self, delay: int) -> Steps:
        """Each is driven by the input sent `delay` steps before, if that was in the same run."""
        x, span = self.states, delay + 2
        is_lost = np.asarray(~np.isfinite(x).all(axis=-1))
        breaks = is_lost[1:] | is_lost[:-1] | ~self.follows.reshape(-1, *[1] * (is_lost.ndim - 1))
        gaps = np.concatenate([np.zeros_like(is_lost[:1]), np.cumsum(breaks, axis=0)])
        count = max(len(x) - span + 1, 0)
        usable = (gaps[span - 1 :] == gaps[:count]) & np.isfinite(self.inputs[:count]).all(axis=-1)
        if not usable.any():
            raise OptionError(f"states: the log needs at least {span} finite steps in a row.")
        rows = self.rows[delay:-1][np.nonzero(usable)[0]]
        steps = Steps(x[delay:-1][usable], self.inputs[:count][usable], x[span - 1 :][usable], rows)
        # A fleet's go robot by robot, so that each follows from the one before.
        return steps.taken(np.argsort(np.nonzero(usable)[-1], kind="stable"))


class _Signal(NamedTuple):
    values: Array
    times: Array | None = None
    table: Table | None = None


def read_log(
    plant: PlantModel,
    robots: tuple[int, ...],
    states: Any,
    inputs: Any,
    measured: Mask,
    loads: Mapping[str, Any],
) -> Log:
    """`inputs` is None or a list of names if they are columns beside the states. Each of `loads`
    is the name of such a column, or its values."""
    is_joint = inputs is None or _are_names(inputs)
    named = [given for given in loads.values() if isinstance(given, str)]
    with _about("states", states):
        x = _read(
            plant, states, robots, plant.reading_names, measured, inputs if is_joint else (), named
        )
    values, beside = np.split(x.values, [len(measured)], axis=-1)
    x = x._replace(values=values)
    if x.table and is_joint:
        u = _Signal(beside[:, : plant.m])
    else:
        with _about("inputs", inputs):
            u = _read(plant, inputs, robots, plant.input_names, np.ones(plant.m, bool), (), ())
    own = iter(beside.T[beside.shape[-1] - len(named) :])
    logged = np.zeros((len(values), len(loads)))
    for column, (name, given) in zip(logged.T, loads.items(), strict=True):
        found = next(own) if isinstance(given, str) else given
        column[:] = read_array(f"loads: {name}", found, column.shape, OptionError)
    order = np.arange(len(x.values)) if x.times is None else clock.oldest_first(x.times)
    with _about("inputs", inputs):
        sent = _in_order(u, x, order, plant.dt)
    with _about("states", states):
        follows = _follows(x, u, order, plant.dt)
    rows, unit = (x.table.rows[order], x.table.unit) if x.table else (order, "row")
    lower, upper = plant.input_bounds
    is_outside = np.abs(sent - np.clip(sent, lower, upper)) > 1e-6 * (1 + np.abs(sent))
    for at in np.argwhere(is_outside)[:, 0]:
        raise OptionError(
            f"inputs: {unit} {rows[at]} is outside the input bounds. Log what reached the "
            "actuators, after any clipping."
        )
    return Log(x.values[order], sent, follows, rows, unit, x.times is not None, logged[order])


def within_limits(log: Log, plant: PlantModel) -> tuple[Log, int]:
    """Without the steps that start well beyond a bound, and their count. A guarded plant never gets
    there, and may hit a hard stop if it does. A bound that would leave too few is passed over."""
    (lower, upper), x = plant.state_bounds, log.states[:-1].copy()
    plant.angles.wrap(x)
    outside = np.maximum(lower - x, x - upper) > _BEYOND * (upper - lower)
    is_beyond = np.zeros(len(x), dtype=bool)
    for column in sorted(outside.T, key=np.count_nonzero):
        if np.sum(~(is_beyond | column)) >= max(_LEAST_SHARE * len(x), _FEWEST):
            is_beyond |= column
    return log._replace(follows=log.follows & ~is_beyond), int(is_beyond.sum())


def _are_names(inputs: object) -> bool:
    return isinstance(inputs, list | tuple) and all(isinstance(name, str) for name in inputs or [0])


@contextmanager
def _about(name: str, given: object) -> Iterator[None]:
    try:
        yield
    except OptionError as error:
        source = str(given) if isinstance(given, str | PathLike) else name
        raise OptionError(
            f"{source}{' ' if str(error).startswith('must') else ': '}{error}"
        ) from None


def _read(
    plant: PlantModel,
    given: object,
    robots: tuple[int, ...],
    signals: tuple[str, ...],
    measured: Mask,
    inputs: Sequence[str] | None,
    loads: Sequence[str],
) -> _Signal:
    """After the `signals`, a table has the `inputs`, unless those are empty, and the `loads`."""
    if robots or (table := as_table(given)) is None:
        if loads:
            raise OptionError(
                f"has no column {loads[0]}. Give its values, as in loads={{name: ...}}."
            )
        is_narrow = not measured.all() and _width(given) == measured.sum()
        values = _read_array(given, (*robots, int(measured.sum()) if is_narrow else len(signals)))
        return _Signal(_spread(values if is_narrow else values[..., measured], measured))
    names = list(compress(signals, measured))
    found = (
        columns.find_signals(table, signals) if measured.all() else columns.find_named(table, names)
    )
    if inputs is None:
        names, found = (
            [*names, *plant.input_names],
            found + columns.find_signals(table, plant.input_names),
        )
    elif inputs:
        named = columns.find_named(table, inputs)
        if len(inputs) != plant.m or None in named:
            raise OptionError(f"inputs must name {plant.m} of its columns, got {list(inputs)}.")
        names, found = [*names, *inputs], found + named
    for name, column in zip(loads, columns.find_named(table, loads), strict=True):
        if column is None:
            raise OptionError(f"has no column for the load {name}.")
        names, found = [*names, name], [*found, column]
    time = columns.find_time(table, found, len(found))
    values = np.column_stack(
        [table.numbers(i) for i in columns.completed(table, found, names, time)]
    )
    for empty in np.flatnonzero(np.isnan(values).all(axis=0)) if len(values) else ():
        raise OptionError(f"its column for {names[empty]} is empty.")
    times = None if time is None else table.numbers(time, are_times=True)
    return _Signal(_spread(values, measured), times, table)


def _width(given: object) -> int | None:
    values = real_array(given)
    return None if values is None else values.shape[-1] if values.ndim > 1 else 1


def _spread(values: Array, measured: Mask) -> Array:
    """With a column of NaN for each signal that is not measured."""
    places = np.flatnonzero(~measured)
    return np.insert(values, places - np.arange(len(places)), np.nan, axis=-1)


def _read_array(given: object, shape: tuple[int, ...]) -> Array:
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
    return log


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


def _in_order(u: _Signal, x: _Signal, order: Indices, dt: float) -> Array:
    """One row for each state."""
    values, count = u.values, len(order)
    if u.times is not None:
        own = clock.oldest_first(u.times)
        wanted = None if x.times is None else x.times[order]
        values = (
            values[own] if wanted is None else clock.aligned(values[own], u.times[own], wanted, dt)
        )
        if wanted is None and np.any(np.diff(own) < 0):
            raise OptionError("is not in the order of its times, and the states have none.")
    elif len(values) == count:
        values = values[order]
    elif len(values) == count - 1 and np.any(np.diff(order) < 0):
        values = values[::-1] if np.all(np.diff(order) < 0) else values[:0]
    if len(values) not in (count, count - 1):
        raise OptionError(
            f"must have a row for each of the {count} states, or one less, got {len(u.values)}."
        )
    return np.concatenate([values, np.full((count - len(values), *values.shape[1:]), np.nan)])


def _follows(x: _Signal, u: _Signal, order: Indices, dt: float) -> Mask:
    if x.times is not None:
        return clock.follow_on(clock.in_steps(x.times[order], dt))
    follows = np.ones(max(len(order) - 1, 0), dtype=bool)
    if u.times is not None:
        follows[: len(u.times) - 1] = clock.follow_on(clock.in_steps(u.times, dt))
    elif x.table and x.table.counter is not None:
        follows = clock.follow_on(clock.in_steps(x.table.counter, None))
    return follows
