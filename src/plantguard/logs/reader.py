"""From the arguments that hold a log to its steps."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import compress
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from plantguard.errors import OptionError
from plantguard.logs import clock, columns, signals
from plantguard.logs.formats import as_table
from plantguard.logs.log import Log
from plantguard.logs.signals import Signals
from plantguard.logs.table import MOST_VALUES, Table
from plantguard.model.traced import PlantModel
from plantguard.reading.arrays import read_array, real_array
from plantguard.trusted.arrays import Array, Mask


def read_log(
    plant: PlantModel,
    robots: tuple[int, ...],
    states: Any,
    inputs: Any,
    measured: Mask,
    loads: Mapping[str, Any],
) -> Log:
    """`inputs` is None or a list of names if they are columns beside the states. Each of `loads`
    is the name of such a column, or its values. Several runs come as lists of these."""
    reader = _Reader(plant, robots, measured)
    if not _is_list_of_runs(states, 2 + len(robots)):
        return reader.run(states, inputs, loads, "")
    shared = inputs is None or (_are_names(inputs) and not any(map(_is_file, inputs)))
    sent = [inputs] * len(states) if shared else _for_each("inputs", inputs, len(states))
    logged = {
        name: [own] * len(states) if isinstance(own, str) else _for_each(name, own, len(states))
        for name, own in loads.items()
    }
    runs, count = [], 0
    for k, given in enumerate(states):
        runs.append(reader.run(given, sent[k], {n: own[k] for n, own in logged.items()}, f"[{k}]"))
        if (count := count + runs[-1].states.size) > MOST_VALUES:
            raise OptionError(f"states: its runs hold over {MOST_VALUES:,} values, the limit.")
    return Log.joined(runs)


class _Reader(NamedTuple):
    plant: PlantModel
    robots: tuple[int, ...]
    measured: Mask

    def run(self, states: Any, inputs: Any, loads: Mapping[str, Any], label: str) -> Log:
        plant, count = self.plant, int(self.measured.sum())
        named = [given for given in loads.values() if isinstance(given, str)]
        with _about(f"states{label}", states):
            wanted = [*plant.reading_names, *plant.input_names]
            table = None if self.robots else as_table(states, wanted)
            is_joint = table is not None and (inputs is None or _are_names(inputs))
            x = self._states(states, table, inputs if is_joint else (), named)
            if not plant.outputs and self.measured.all():
                self._require_every_step(x)
        values, others = np.split(x.values, [count], axis=-1)
        sent, follows = others[..., : plant.m], x.follows
        if not is_joint:
            with _about(f"inputs{label}", inputs):
                sent, follows = self._inputs(inputs, x, len(table.rows) if table else len(values))
        own, logged = iter(others.T[others.shape[-1] - len(named) :]), []
        for name, given in loads.items():
            shape = (len(table.rows if table else values),)
            is_column = isinstance(given, str)
            found = (
                next(own) if is_column else read_array(f"loads: {name}", given, shape, OptionError)
            )
            logged.append(found if is_column else found[x.order])
        rows, unit = (table.rows[x.order], table.unit) if table else (x.order, "row")
        lower, upper = plant.input_bounds
        is_outside = np.abs(sent - np.clip(sent, lower, upper)) > 1e-6 * (1 + np.abs(sent))
        for at in np.argwhere(is_outside)[:, 0]:
            raise OptionError(
                f"inputs{label}: {unit} {rows[at]} is outside the input bounds. Log what reached "
                "the actuators, after any clipping."
            )
        whole = np.full((*values.shape[:-1], len(self.measured)), np.nan)
        whole[..., self.measured] = values
        by_step = np.reshape(logged, (len(loads), len(values))).T
        return Log(whole, sent, follows, rows, unit, x.times is not None, by_step)

    def _states(
        self, given: object, table: Table | None, inputs: Sequence[str] | None, loads: list[str]
    ) -> Signals:
        """A table's `inputs` and `loads` follow them. None stands for the plant's own names."""
        plant, measured = self.plant, self.measured
        if table is None:
            if loads:
                raise OptionError(
                    f"has no column {loads[0]}. Give its values, as in loads={{name: ...}}."
                )
            if not measured.all() and _width(given) == measured.sum():
                return signals.from_array(given, (*self.robots, int(measured.sum())))
            whole = signals.from_array(given, (*self.robots, len(measured)))
            return whole._replace(values=whole.values[..., measured])
        names = list(compress(plant.reading_names, measured))
        unused = columns.find_named(table, plant.reading_names) if not measured.all() else []
        table = table.without([*compress(unused, ~measured)])
        found = (columns.find_signals if measured.all() else columns.find_named)(table, names)
        if inputs is None:
            names += plant.input_names
            found += columns.find_signals(table, plant.input_names)
        elif inputs:
            own = columns.find_named(table, inputs)
            if len(inputs) != plant.m or None in own:
                raise OptionError(f"inputs must name {plant.m} of its columns, got {list(inputs)}.")
            names, found = [*names, *inputs], found + own
        for name, column in zip(loads, columns.find_named(table, loads), strict=True):
            if column is None:
                raise OptionError(
                    f"has no column for the load {name}. {columns.listed(table)}. Say which it is, "
                    "as in loads={'demand': 'FT103'}."
                )
            names, found = [*names, name], [*found, column]
        sent = range(int(measured.sum()), len(names) - len(loads))
        return signals.from_table(table, found, names, sent, plant.dt)

    def _require_every_step(self, x: Signals) -> None:
        for name, column in zip(self.plant.reading_names, x.values.T, strict=False):
            if x.times is not None and not np.isfinite(column[1:] + column[:-1])[x.follows].any():
                period = clock.period_of(x.times[np.isfinite(column)])
                if period > (1 + clock.JITTER) * self.plant.dt:
                    raise OptionError(
                        f"{name} comes every {clock.as_text(period)}, but the plant's dt is "
                        f"{clock.as_text(self.plant.dt)}. Build the plant with that period, or "
                        f"calibrate with an infinite noise for {name}."
                    )

    def _inputs(self, given: object, x: Signals, length: int) -> tuple[Array, Mask]:
        """One for each step of `x`, which had `length` rows, and which steps follow on."""
        plant, names = self.plant, self.plant.input_names
        if self.robots or (table := as_table(given, names)) is None:
            u = signals.from_array(given, (*self.robots, plant.m))
        else:
            found = columns.find_signals(table, names)
            if aligned := signals.beside(table, found, names, x, plant.dt):
                return aligned.values, x.follows
            u = signals.from_table(table, found, names, range(plant.m), plant.dt)
            if u.times is not None and np.any(np.diff(u.order) != 1):
                raise OptionError("is not in the order of its times, and the states have none.")
        values = np.full((len(u.order) + 1, *u.values.shape[1:]), np.nan)
        values[u.order] = u.values
        is_short, steps = len(u.order) == length - 1, np.diff(x.order)
        if is_short and np.all(steps < 0):
            values = np.roll(values, 1, axis=0)  # The newest state has none.
        elif len(u.order) != length and not (is_short and np.all(steps > 0)):
            raise OptionError(
                f"must have a row for each of the {length} states, or one less, got {len(u.order)}."
            )
        follows = x.follows.copy()
        if u.times is not None:
            follows[: len(u.follows)] &= u.follows[: len(follows)]
        return values[x.order], follows


def _is_file(given: object) -> bool:
    return isinstance(given, PathLike) or (isinstance(given, str) and os.path.isfile(given))  # noqa: PTH113 - it never raises.


def _is_list_of_runs(given: object, dimensions: int) -> bool:
    """One run has so many `dimensions` as an array."""

    def is_run(part: object) -> bool:
        if isinstance(part, Mapping):
            return all(np.iterable(each) and not isinstance(each, str) for each in part.values())
        if isinstance(part, str | PathLike) or hasattr(part, "columns"):
            return True
        if isinstance(part, np.ndarray) and (part.dtype.names or part.ndim == dimensions):
            return True
        for _ in range(dimensions):
            if not (
                isinstance(part, list | tuple | np.ndarray) and np.iterable(part) and len(part)
            ):
                return False
            part = part[0]
        return True

    return isinstance(given, list | tuple) and bool(given) and all(map(is_run, given))


def _for_each(name: str, given: Any, count: int) -> Sequence[Any]:
    if not isinstance(given, list | tuple) or len(given) != count:
        raise OptionError(f"{name} must be a list with an entry for each of the {count} runs.")
    return given


def _are_names(inputs: object) -> bool:
    return isinstance(inputs, list | tuple) and all(isinstance(name, str) for name in inputs or [0])


def _width(given: object) -> int | None:
    values = real_array(given)
    return None if values is None else values.shape[-1] if values.ndim > 1 else 1


@contextmanager
def _about(name: str, given: object) -> Iterator[None]:
    try:
        yield
    except OptionError as error:
        source = str(given) if isinstance(given, str | PathLike) else name
        raise OptionError(
            f"{source}{' ' if str(error).startswith('must') else ': '}{error}"
        ) from None
