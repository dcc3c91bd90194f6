"""Which columns of a table are the signals, and which only say where a row belongs."""

import logging
import re
from collections.abc import Sequence

from plantguard.errors import OptionError
from plantguard.logs.table import Table
from plantguard.reading.text import fold

_UNIT = re.compile(r"\s*(\(.*\)|\[\D.*\]|\s/\s*\S+)$")
_COUNTER = re.compile(
    r"(.*[./])?([ikn#]|id|idx|index|no\.?|nr\.?|row|seq|step|sample|scan|frame|count(er)?|cycle"
    r"|iter(ation)?|unnamed:0)"
)
_RUN = re.compile(r"(run|episode|trial|experiment|traj(ectory)?|rollout)(_?(id|no|number|index))?")


def key_of(name: str) -> str:
    """Without its unit, and with `x[0]`, `x_0` and `x0` alike."""
    return re.sub(r"_?\[?(\d+)\]?$", r"\1", fold(_UNIT.sub("", name.strip())))


def find_named(table: Table, wanted: Sequence[str]) -> list[int | None]:
    """The column of each name, if there is one. Its very spelling goes first."""
    found: list[int | None] = []
    for name in wanted:
        same = [i for i, own in enumerate(table.names) if _UNIT.sub("", own) == name or own == name]
        alike = [
            i
            for i, own in enumerate(table.names)
            if key_of(own) == key_of(name) and own not in wanted
        ]
        if len(same or alike) > 1:
            raise OptionError(f"has more than one column for {name}.")
        # A ROS topic or a message's field may stand before it.
        ends = [
            i
            for i, own in enumerate(table.names)
            if re.split(r"[./]", key_of(own))[-1] == key_of(name) and own not in wanted
        ]
        found.append(next(iter(same or alike or ends[: len(ends) == 1]), None))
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


def find_run(table: Table, taken: Sequence[int | None]) -> int | None:
    """The column that tells which run a row is from, unless a signal needs it."""
    spare = [i for i in range(len(table.names)) if i not in taken]
    for i in spare if len(spare) > list(taken).count(None) else ():
        is_named = _RUN.fullmatch(key_of(table.names[i]))
        if is_named and 2 * (table.labels(i).max(initial=0) + 1) <= len(table.rows):
            return i
    return None


def is_counter(name: str) -> bool:
    return bool(_COUNTER.fullmatch(key_of(name)))


def listed(table: Table) -> str:
    own = ", ".join(repr(name[:30]) for name in table.names[:30] if name)
    return f"Its columns are {own}" if own else f"It has {len(table.names)} columns, with no names"


def completed(
    table: Table, found: list[int | None], names: Sequence[str], others: Sequence[int]
) -> list[int]:
    """The columns that no name matched fill the gaps in their order, if they are just enough."""
    spare = [i for i in range(len(table.names)) if i not in found and i not in others]
    missing = [name for name, column in zip(names, found, strict=True) if column is None]
    if len(spare) > len(missing):
        spare = [i for i in spare if table.names[i] and not is_counter(table.names[i])]
    if len(spare) > len(missing):
        spare = [i for i in spare if table.has_numbers(i)]
    if missing and len(spare) != len(missing):
        advice = "Name the inputs' columns, as in inputs=['force']." * all(
            n.startswith("u[") for n in missing
        )
        advice = advice or "Name them as the plant names its states, outputs and inputs."
        raise OptionError(f"has no column for {', '.join(missing)}. {listed(table)}. {advice}")
    guessed = [(name, table.names[i]) for name, i in zip(missing, spare, strict=False)]
    if len(missing) > 1 and any(own and not name.endswith("]") for name, own in guessed):
        logging.getLogger("plantguard").warning(
            "plantguard: the log's columns have other names than the plant's, and are taken in "
            "order: %s.",
            ", ".join(f"{own[:30]!r} for {name}" for name, own in guessed),
        )
    rest = iter(spare)
    return [next(rest) if column is None else column for column in found]
