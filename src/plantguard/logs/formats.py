"""A table from a DataFrame, a dict, a list of dicts, a CSV file or an audit log."""

from collections.abc import Mapping, Sequence, Sized
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from plantguard.errors import OptionError
from plantguard.logs.audit import damaged, is_audit, read_audit
from plantguard.logs.delimited import read_csv
from plantguard.logs.table import Table, require_small
from plantguard.trusted.arrays import Array


def as_table(given: Any, wanted: Sequence[str]) -> Table | None:
    """None for a plain array. The `wanted` names help to find a file's header."""
    if isinstance(given, str | PathLike):
        path = Path(given)
        return _read_audit(path) if is_audit(path) else read_csv(path, wanted)
    if isinstance(given, list) and given and all(isinstance(row, Mapping) for row in given):
        names = list(dict.fromkeys(key for row in given for key in row))
        require_small(len(names) * len(given))
        given = {name: [row.get(name) for row in given] for name in names}
    if hasattr(given, "iloc") and given.ndim == 1 and given.index.dtype.kind in "fmM":
        given = given.to_frame()  # A Series with times of its own.
    keys = getattr(given, "columns", None)
    keys = list(given) if isinstance(given, Mapping) else keys
    keys = getattr(getattr(given, "dtype", None), "names", None) if keys is None else keys
    if keys is None:
        return None
    names = [key if isinstance(key, str) else "" for key in keys]
    by_place = getattr(given, "iloc", None)
    columns = [given[k] if by_place is None else by_place[:, i] for i, k in enumerate(keys)]
    lengths = {
        len(column) if isinstance(column, Sized) and np.iterable(column) else -1
        for column in columns
    }
    if len(lengths) != 1 or (count := lengths.pop()) < 0:
        raise OptionError("needs columns of one length, with a value for each step.")
    require_small(count * len(columns))
    counter, levels = None, 0 if by_place is None else given.index.nlevels
    for level in range(levels):
        index = given.index.get_level_values(level)
        kind, name = index.dtype.kind, index.name
        if kind in "mM" or (name is None and kind == "f" and np.any(index % 1 > 0)):
            name = "time"
        elif name is None and level < levels - 1:
            name = "run"
        if name is not None:
            names.append(str(name))
            columns.append(index)
        elif kind in "iu":
            counter = np.asarray(index, dtype=float)
    return Table(names, columns, np.arange(count), "row", counter)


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
            require_small(len(rows) * len(names))
    if not rows:
        raise OptionError("holds no scans.")
    return Table([*names, "time"], list(np.transpose(rows)), np.array(scans), "scan")
