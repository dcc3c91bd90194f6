"""Columns with names, from a DataFrame, a dict, a CSV file or an audit log."""

import csv
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plantguard.errors import OptionError
from plantguard.logs.audit import damaged, is_audit, read_audit
from plantguard.logs.cells import number, seconds
from plantguard.reading.text import read_text
from plantguard.trusted.arrays import Array, Indices

MOST_VALUES = 20_000_000
_MOST_BYTES = 200_000_000
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLED, _MOST_ABOVE = 40, 200  # Lines.


class Table(NamedTuple):
    """A name is empty if the column has none.

    Attributes:
        rows, unit: How to point a user to each row, as in "line 7".
        counter: A DataFrame's index, if that numbers its rows.
    """

    names: list[str]
    columns: list[Any]
    rows: Indices
    unit: str = "row"
    counter: Array | None = None

    def numbers(self, column: int, *, are_times: bool = False) -> Array:
        given = self.columns[column]
        cells = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
        if cells.ndim == 1 and cells.dtype.kind in "fiub":
            return cells.astype(float)
        if cells.ndim == 1 and cells.dtype.kind in "mM" and are_times:
            return np.asarray((cells - np.zeros(1, cells.dtype)) / np.timedelta64(1, "s"))
        values = list(map(seconds if are_times else number, cells))
        if None in values:
            row, name = values.index(None), self.names[column] or f"column {column + 1}"
            raise OptionError(
                f"{self.unit} {self.rows[row]} has {str(cells[row])[:40]!r} for {name[:40]!r}, "
                f"which is not a {'time' if are_times else 'number'}. Leave a gap empty."
            )
        return np.array(values, dtype=float)


def as_table(given: Any) -> Table | None:
    """None for a plain array."""
    if isinstance(given, str | PathLike):
        return (_read_audit if is_audit(Path(given)) else _read_csv)(Path(given))
    keys = getattr(given, "columns", None)
    keys = list(given) if isinstance(given, Mapping) else keys
    keys = getattr(getattr(given, "dtype", None), "names", None) if keys is None else keys
    if keys is None:
        return None
    names = [key if isinstance(key, str) else "" for key in keys]
    by_place = getattr(given, "iloc", None)
    columns = [given[k] if by_place is None else by_place[:, i] for i, k in enumerate(keys)]
    lengths = {len(column) if hasattr(column, "__len__") else -1 for column in columns}
    if len(lengths) != 1 or (count := lengths.pop()) < 0:
        raise OptionError("needs columns of one length, with a value for each step.")
    _require_small(count * len(columns))
    index, counter = None if by_place is None else given.index, None
    if index is not None and (index.dtype.kind in "mM" or index.name is not None):
        names.append("time" if index.dtype.kind in "mM" else str(index.name))
        columns.append(index)
    elif index is not None and index.dtype.kind in "iu":
        counter = np.asarray(index, dtype=float)
    return Table(names, columns, np.arange(count), "row", counter)


def _require_small(values: int) -> None:
    if values > MOST_VALUES:
        raise OptionError(f"holds {values:,} values, and the limit is {MOST_VALUES:,}.")


def _read_audit(path: Path) -> Table:
    """An input that may not have reached the plant in time is a gap."""
    names: list[str] = []
    rows: list[Array] = []
    scans = []
    for file, header, lines in read_audit(path):
        with damaged(file, 1):
            own = [
                name for kind in ("readings", "loads", "inputs") for name in header["names"][kind]
            ]
        if header["gateway"] != "modbus":
            raise OptionError("is the log of a fleet's gateway, and not of one plant.")
        if own != (names := names or own):
            raise OptionError(f"{file.name} has other signals than the files before it.")
        for count, line in lines:
            with damaged(file, count):
                sent = [value if line["sent"] else None for value in line["applied"]]
                values = [*line["readings"], *line["loads"], *sent, line["time"]]
                rows.append(np.array(values, dtype=float).reshape(len(names) + 1))
                scans.append(line["scan"])
            _require_small(len(rows) * len(names))
    if not rows:
        raise OptionError("holds no scans.")
    return Table([*names, "time"], list(np.transpose(rows)), np.array(scans), "scan")


def _read_csv(path: Path) -> Table:
    text = read_text(path, _MOST_BYTES, otherwise="cp1252")
    if "\0" in text:
        raise OptionError("is not a text file. Save it as CSV.")
    lines = [(k, line.strip(" ")) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    sample = [line for _, line in lines[-_SAMPLED:]]
    separator = max(_SEPARATORS, key=lambda each: _fitness(list(_split(sample, each))))
    above = list(_split([line.lstrip("#% ") for _, line in lines[:_MOST_ABOVE]], separator))
    first = _first_of_data(above, list(_split(sample, separator)))
    header = max(above[:first], key=_count_names, default=[])
    _require_small((len(lines) - first) * len(above[first]))
    lines = [(k, line) for k, line in lines[first:] if not line.startswith("#")]
    rows = list(_split([line for _, line in lines], separator))
    width = Counter(map(len, rows)).most_common(1)[0][0]
    header = header if 2 * _count_names(header) > width or len(header) == width == 1 else []
    while len(header) > width and not header[-1]:
        header.pop()
    width = max(width, len(header)) if not header else len(header)
    if len(rows[-1]) < width:  # The logger was stopped in mid-line.
        del rows[-1], lines[-1]
    for at, row in enumerate(rows):
        if any(cell.strip() for cell in row[width:]):
            raise OptionError(
                f"line {lines[at][0]} has {len(row)} values, but there are {width} columns."
            )
        if len(row) != width or row == header:  # Another header starts another run.
            rows[at] = [""] * width if row == header else (row + [""] * width)[:width]
    names = [name.strip() for name in header] or [""] * width
    columns = [list(column) for column in zip(*rows, strict=True)] or [[] for _ in names]
    return Table(names, columns, np.array([k for k, _ in lines]), "line")


def _split(lines: list[str], separator: str) -> Iterator[list[str]]:
    """Each line by itself, so that a stray quote cannot swallow the next."""
    for line in lines:
        if '"' not in line:
            yield line.split(None if separator == " " else separator)
            continue
        try:
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            yield [line]


def _count_numbers(row: list[str]) -> int:
    return sum(value is not None and math.isfinite(value) for value in map(number, row))


def _count_names(row: list[str]) -> int:
    return sum(number(cell) is None for cell in row)


def _fitness(rows: list[list[str]]) -> tuple[int, int]:
    return sum(map(_count_numbers, rows)), -sum(map(_count_names, rows))


def _first_of_data(rows: list[list[str]], sample: list[list[str]]) -> int:
    """A title, a header and units come before it."""
    most_names = min((_count_names(row) for row in sample if _count_numbers(row)), default=0)
    is_data = [_count_numbers(row) > 0 and _count_names(row) <= most_names for row in rows]
    is_text = [_count_names(row) > max(most_names, len(row) // 2) for row in rows]
    for at in itertools.compress(range(len(rows)), is_data):
        counts_columns = [cell for cell in rows[at] if cell] == [
            str(i) for i in range(len(rows[at]) - rows[at].count(""))
        ]
        if not any(is_text[at : at + 3]) and not (counts_columns and len(rows[at]) > 1):
            return at
    raise OptionError(
        "holds no rows of numbers. Save it as CSV, with a header that names the columns."
    )
