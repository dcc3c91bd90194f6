"""Finding a table's time, by its name or by its values, and bringing it to seconds."""

import logging
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from plantguard.errors import OptionError
from plantguard.logs import clock
from plantguard.logs.columns import is_counter, key_of
from plantguard.logs.table import Table
from plantguard.reading.text import fold
from plantguard.trusted.arrays import Array

_NAME = re.compile(
    r"(.*[./]|[%_]*)(t|tout|x_value|(time)?_?stamp|(date|log|sim|up)?_?time|elapsed|sec(ond)?s?"
    r"|(milli|micro)s(econds)?)(_?([mun\u03bc]?s|sec))?"
)
_UNITS = {
    "s|secs?|seconds?": 1.0,
    "ms|msecs?|millis(econds?)?": 1e-3,
    "[u\u03bc]s|usecs?|micros(econds?)?": 1e-6,
    "ns|nsecs?|nanos(econds?)?": 1e-9,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "days?": 86400.0,
}
_GUESSED = (1.0, 1e-3, 1e-6, 1e-9)
_SERIAL_DAYS = (20_000, 800_000)  # Spreadsheets and MATLAB count the days since long ago.
_FEWEST, _SAMPLED = 8, 4000


class Time(NamedTuple):
    """A table's time, as it is written.

    Attributes:
        columns: Those that it takes up.
        unit: In seconds, if the table says.
        is_guess: Whether only its values show that it is the time.
    """

    values: Array
    columns: list[int]
    unit: float | None
    is_guess: bool = False

    def unit_for(self, periods: Sequence[float], dt: float) -> float:
        """Unless the table says, the one that brings one of those periods nearest to `dt`."""
        is_serial = (
            self.values.size and _SERIAL_DAYS[0] < np.fmin.reduce(self.values) < _SERIAL_DAYS[1]
        )
        units = [self.unit] if self.unit else [*_GUESSED, *[86400.0] * bool(is_serial)]
        known = [period for period in periods if period > 0] or [dt]
        return min(units, key=lambda u: min(abs(math.log(p * u / dt)) for p in known))


def find_time(table: Table, found: Sequence[int | None], dt: float) -> Time | None:
    """`found` are the columns of the signals, with None for each that no name matched."""
    spare = [i for i in range(len(table.names)) if i not in found]
    has_extra = len(spare) > list(found).count(None)
    named = [i for i in spare if _NAME.fullmatch(key_of(table.names[i]))]
    plain = [i for i in named if key_of(table.names[i]) != "t"]
    for i in plain + [i for i in named if i not in plain]:
        time = _read(table, i)
        # A `T` that is needed for a signal is a temperature, unless it rises evenly.
        if np.isfinite(time.values).any() and (has_extra or i in plain or _ticks(time.values)):
            return time._replace(columns=time.columns + [k for k in plain if k != i] * has_extra)
    guesses = []
    for i in (i for i in spare if has_extra and not is_counter(table.names[i])):
        with suppress(OptionError):
            if table.has_dates(i) or _ticks(table.numbers(i, most=_SAMPLED)):
                guesses.append(_read(table, i)._replace(is_guess=True))

    def misfit(time: Time) -> float:
        period = clock.period_of(time.values)
        return abs(math.log(period * time.unit_for([period], dt) / dt))

    # What counts up in ones is taken for the rows' numbers, unless it has a unit.
    timed = [
        t for t in guesses if clock.period_of(t.values) > 0 and (t.unit or not counts(t.values))
    ]
    if not (best := min(timed, key=misfit, default=None)):
        return None
    period = clock.period_of(best.values)
    is_round = abs(float(f"{period:.2g}") / period - 1) < 1e-3
    if is_round or best.unit or best.columns[0] == 0 or misfit(best) < clock.JITTER:
        return best
    logging.getLogger("plantguard").warning(
        "plantguard: the column %.40r changes evenly, by %.4g in a row, and is taken for a ramp. "
        "If it is the time, then its period is not the plant's.",
        table.names[best.columns[0]],
        period,
    )
    return None


def counts(values: Array) -> bool:
    return abs(clock.period_of(values) - 1) < 1e-12 and _ticks(values)


def _read(table: Table, column: int) -> Time:
    values, name = table.times(column), fold(table.names[column])
    if table.has_dates(column):
        return Time(values, [column], 1.0)
    # ROS splits a stamp into its seconds and its nanoseconds.
    stem = re.sub("secs?$", "", name)
    for other, own in enumerate(map(fold, table.names)):
        if stem != name and own in (f"{stem}nanosec", f"{stem}nsec", f"{stem}nsecs"):
            return Time(values + 1e-9 * table.numbers(other), [column, other], 1.0)
    last = re.findall(r"[^\W_]+", name)[-1:]
    stated = (unit for word in last for form, unit in _UNITS.items() if re.fullmatch(form, word))
    return Time(values, [column], next(stated, None))


def _ticks(values: Array) -> bool:
    """Whether they move on as evenly as a clock does, apart from gaps and new runs."""
    period = clock.period_of(values)
    if len(values) < _FEWEST or not period > 0:
        return len(values) > 1 and bool(np.allclose(np.diff(values), period))
    steps = np.diff(values)
    steps = steps if np.sum(steps > 0) >= np.sum(steps < 0) else -steps
    # Rows for several messages, or for mixed runs, tick evenly in groups.
    for stride in range(1, 1 + min(_FEWEST, len(steps) // _FEWEST)):
        spans = np.convolve(steps, np.ones(stride), "valid")
        usual = np.median(spans)
        even = spans[np.abs(spans - usual) < clock.JITTER * usual]
        if len(even) > 0.8 * len(spans):
            return all(clock.fits(part.mean(), even.mean()) for part in np.array_split(even, 4))
    return False
