"""Columns with names, whose cells are as they were given."""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, Self

import numpy as np

from plantguard.errors import OptionError
from plantguard.logs.cells import looks_like_date, number, seconds
from plantguard.trusted.arrays import Array, Indices

MOST_VALUES = 20_000_000
_SAMPLED = 20  # Rows.
_WEEK = 7 * 86400


class Table(NamedTuple):
    """A name is empty if the column has none.

    Attributes:
        rows, unit: How to point a user to each row, as in "line 7".
        counter: A DataFrame's index, if that numbers its rows.
    """

    names: list[str]
    columns: list[Any]
    rows: Indices
    unit: str
    counter: Array | None = None

    def without(self, columns: Collection[int | None]) -> Self:
        kept = [i for i in range(len(self.names)) if i not in columns]
        return self._replace(
            names=[self.names[i] for i in kept], columns=[self.columns[i] for i in kept]
        )

    def numbers(self, column: int, most: int | None = None) -> Array:
        return self._read(column, self._cells(column)[:most], number, "number")

    def times(self, column: int) -> Array:
        """Dates are in seconds. The day comes first if that makes them more even."""
        cells = self._cells(column)
        if cells.ndim == 1 and cells.dtype.kind in "mM":
            return np.asarray((cells - np.zeros(1, cells.dtype)) / np.timedelta64(1, "s"))
        found = self._read(column, cells, seconds, "time")
        if self.has_dates(column) and np.any(np.abs(np.diff(found)) > _WEEK):
            other = self._read(column, cells, lambda cell: seconds(cell, day_first=True), "time")
            return min(found, other, key=lambda times: np.nansum(np.abs(np.diff(times))))
        return found

    def labels(self, column: int) -> Indices:
        """Equal cells get the same number. They count from zero, as they first appear."""
        seen: dict[str, int] = {}
        cells = (str(cell).strip() for cell in self._cells(column))
        return np.array([seen.setdefault(cell, len(seen)) for cell in cells], dtype=int)

    def has_dates(self, column: int) -> bool:
        cells = self._cells(column)
        return cells.dtype.kind in "mM" or any(map(looks_like_date, cells[:_SAMPLED]))

    def has_numbers(self, column: int) -> bool:
        values = map(number, self._cells(column))
        return any(value is not None and math.isfinite(value) for value in values)

    def _cells(self, column: int) -> Any:
        given = self.columns[column]
        return np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)

    def _read(
        self, column: int, cells: Any, read: Callable[[Any], float | None], kind: str
    ) -> Array:
        if cells.ndim == 1 and cells.dtype.kind in "fiub":
            return np.asarray(cells, dtype=float)
        if None in (values := list(map(read, cells))):
            row, name = values.index(None), self.names[column] or f"column {column + 1}"
            raise OptionError(
                f"{self.unit} {self.rows[row]} has {str(cells[row])[:40]!r} for {name[:40]!r}, "
                f"which is not a {kind}. Leave a gap empty."
            )
        return np.array(values, dtype=float)


def require_small(values: int) -> None:
    if values > MOST_VALUES:
        raise OptionError(f"holds {values:,} values, and the limit is {MOST_VALUES:,}.")
