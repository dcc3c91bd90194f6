"""A table from a text file, whatever stands above its header and between its cells."""

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from plantguard.errors import OptionError
from plantguard.logs.cells import looks_like_date, number
from plantguard.logs.columns import key_of
from plantguard.logs.table import Table, require_small
from plantguard.reading.text import read_text

_MOST_BYTES = 200_000_000
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLED, _MOST_ABOVE = 40, 200  # Lines.


def read_csv(path: Path, wanted: Sequence[str]) -> Table:
    text = read_text(path, _MOST_BYTES, otherwise="cp1252")
    if "\0" in text:
        raise OptionError("is not a text file. Save it as CSV.")
    lines = [(k, line.strip(" ")) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    sample = [line for _, line in lines[-_SAMPLED:]]
    separator = max(_SEPARATORS, key=lambda each: _fitness(list(_split(sample, each))))
    above = list(_split([line.lstrip("#% ") for _, line in lines[:_MOST_ABOVE]], separator))
    first = _first_of_data(above, list(_split(sample, separator)))
    header = max(above[:first], key=lambda row: _as_header(row, wanted), default=[])
    while first > 1 and above[first - 1] is not header and _is_spoilt(above[first - 1], header):
        first -= 1
    require_small((len(lines) - first) * len(above[first]))
    lines = [(k, line) for k, line in lines[first:] if not line.startswith("#")]
    rows, is_ended = list(_split([line for _, line in lines], separator)), text.endswith("\n")
    while len(rows) > 1 and _is_labelled(rows[-1]) and not _count_numbers(rows[-1]):  # A footer.
        del rows[-1], lines[-1]
        is_ended = True
    # A file in several segments repeats its preamble.
    labels = {row[0] for row in above[:first] if _is_labelled(row)} - {rows[0][0]}
    rows = [[""] if row[0] in labels else row for row in rows]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    header = header if 2 * _count_names(header) > width or len(header) == width == 1 else []
    if len(header) < width and not _as_header(header, wanted)[0]:
        header = []  # It is a greeting.
    while len(header) > width and not header[-1]:
        header.pop()
    width = len(header) or width
    if not is_ended and _is_cut_off(rows):
        rows[-1].pop()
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


def _as_header(row: list[str], wanted: Sequence[str]) -> tuple[int, int]:
    """How well it would serve. A preamble's lines repeat a value for each channel."""
    names = {key_of(cell) for cell in row if number(cell) is None and not looks_like_date(cell)}
    return len(names & set(map(key_of, wanted))), len(names)


def _is_spoilt(row: list[str], header: list[str]) -> bool:
    """Whether it is a row of data with a fault, which must not pass for a part of the preamble."""
    words = [cell for cell in row if number(cell) is None and not looks_like_date(cell)]
    has_digits = len(words) == 1 and re.search(r"\d[.,]\d|\s\d", words[0])
    starts_well = not _is_labelled(row) and row[0].strip() and words
    return len(row) == len(header) and bool(has_digits or starts_well)


def _is_cut_off(rows: list[list[str]]) -> bool:
    """Whether the last cell has fewer digits than those above it, or may have lost an exponent."""
    *above, last = rows[-_SAMPLED:]
    if not above or not 0 < len(last) <= len(above[-1]):
        return False

    def decimals(cell: str) -> int:
        return len(re.sub(r"^[^.,]*", "", cell.strip()))

    others = [row[len(last) - 1] for row in above if len(row) >= len(last)]
    if len(last) == len(above[-1]):
        return decimals(last[-1]) < min(map(decimals, others)) > 3
    is_whole = decimals(last[-1]) >= max(1, min(map(decimals, others)))
    return not is_whole or any("e" in cell.lower() for cell in others)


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


def _is_labelled(row: list[str]) -> bool:
    return number(row[0]) is None and not looks_like_date(row[0])


def _fitness(rows: list[list[str]]) -> tuple[int, int]:
    return sum(map(_count_numbers, rows)), -sum(map(_count_names, rows))


def _first_of_data(rows: list[list[str]], sample: list[list[str]]) -> int:
    """A title, a header and units come before it."""
    sample = [row for row in sample if _count_numbers(row)]
    most_names = min(map(_count_names, sample), default=0)
    # Words in the first column mark a preamble, unless the data have words there too.
    has_labels = 2 * sum(map(_is_labelled, sample)) > len(sample)
    is_data = [
        _count_numbers(row) > 0
        and _count_names(row) <= most_names
        and (has_labels or not _is_labelled(row))
        for row in rows
    ]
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
