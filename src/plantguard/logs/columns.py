"""Which columns of a table are the states, the inputs and the time."""

import re
from collections.abc import Sequence

import numpy as np

from plantguard.errors import OptionError
from plantguard.logs.table import Table
from plantguard.reading.text import fold

_UNIT = re.compile(r"\s*(\(.*\)|\[\D.*\]|\s/\s*\S+)$")
_TIME = re.compile(
    r"%?(t|time|(time)?_?stamp|date_?time|elapsed|sec(ond)?s?)(_?([mun\u03bc]?s|sec))?"
)
_COUNTERS = {"index", "k", "step", "unnamed:_0", "sample"}


def _key(name: str) -> str:
    """Without its unit, and with `x[0]`, `x_0` and `x0` alike."""
    return re.sub(r"_?\[?(\d+)\]?$", r"\1", fold(_UNIT.sub("", name.strip())))


def find_named(table: Table, wanted: Sequence[str]) -> list[int | None]:
    """The column of each name, if there is one. Its very spelling goes first."""
    found: list[int | None] = []
    for name in wanted:
        same = [i for i, own in enumerate(table.names) if _UNIT.sub("", own) == name or own == name]
        alike = [
            i for i, own in enumerate(table.names) if _key(own) == _key(name) and own not in wanted
        ]
        if len(same or alike) > 1:
            raise OptionError(f"has more than one column for {name}.")
        found.append(next(iter(same or alike), None))
    return found


def find_signals(table: Table, names: Sequence[str]) -> list[int | None]:
    """By their names, or by their numbers if they have no others."""
    letter = names[0][:1]
    if list(names) == [f"{letter}[{i}]" for i in range(len(names))]:
        return find_numbered(table, letter, len(names))
    return find_named(table, names)


def find_numbered(table: Table, letter: str, count: int) -> list[int | None]:
    """They may count from zero or from one."""
    tried = [[f"{letter}{first + i}" for i in range(count)] for first in (0, 1)]
    for names in tried + [[letter]] * (count == 1):
        if None not in (found := find_named(table, names)):
            return found
    return [None] * count


def find_time(table: Table, taken: Sequence[int | None], needed: int) -> int | None:
    """A `T` that is needed for a signal is not the time, unless it rises evenly."""
    spare = [i for i in range(len(table.names)) if i not in taken]
    times = [i for i in spare if _TIME.fullmatch(_key(table.names[i]))]
    if times and len(table.names) <= needed and _key(table.names[times[0]]) == "t":
        steps = np.diff(table.numbers(times[0], are_times=True))
        return times[0] if np.all(steps > 0) and np.all(steps < 2 * steps[:1]) else None
    return times[0] if times else None


def completed(
    table: Table, found: list[int | None], names: Sequence[str], time: int | None
) -> list[int]:
    """The columns that no name matched fill the gaps in their order, if they are just enough."""
    spare = [i for i in range(len(table.names)) if i not in found and i != time]
    missing = [name for name, column in zip(names, found, strict=True) if column is None]
    if len(spare) > len(missing):
        spare = [i for i in spare if table.names[i] and _key(table.names[i]) not in _COUNTERS]
    if missing and len(spare) != len(missing):
        own = ", ".join(repr(name[:30]) for name in table.names[:30] if name)
        has = (
            f"Its columns are {own}" if own else f"It has {len(table.names)} columns, with no names"
        )
        advice = "Name the inputs' columns, as in inputs=['force']." * all(
            n.startswith("u[") for n in missing
        )
        advice = advice or "Name them as the plant names its states, outputs and inputs."
        raise OptionError(f"has no column for {', '.join(missing)}. {has}. {advice}")
    others = iter(spare)
    return [next(others) if column is None else column for column in found]
