"""One value of a log, as a number or as a time."""

import math
import re
import unicodedata
from datetime import UTC, datetime, timedelta
from numbers import Real
from typing import Any

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "--", "?"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)")
# dateutil finds a date in nearly any text, so it is shown only what has these parts.
_DATE = re.compile(r"\d:\d\d|\d[/.-]\w+[/.-]\d|\d\dT\d\d")
_LONGEST_DATE = 60


def number(cell: object) -> float | None:
    """NaN for a gap, and None for what is no number."""
    if isinstance(cell, str):
        text = _plain(cell)
        if _NUMBER.fullmatch(text):
            return float(text.replace(",", "."))
        return math.nan if text.lower() in _MISSING else None
    if isinstance(cell, Real):
        return float(cell)
    return math.nan if cell is None or type(cell).__name__ in ("NAType", "NaTType") else None


def _plain(cell: str) -> str:
    """With ordinary digits and signs."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFKC", cell).strip().replace("\N{MINUS SIGN}", "-")


def looks_like_date(cell: object) -> bool:
    """Or like a time of day."""
    if isinstance(cell, str):
        return len(cell) <= _LONGEST_DATE and bool(_DATE.search(_plain(cell)))
    return isinstance(cell, datetime | timedelta) and number(cell) is None


def seconds(cell: Any, *, day_first: bool = False) -> float | None:
    """The same as `number`, but it may also be a date or a time of day."""
    if (plain := number(cell)) is not None:
        return plain
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    cell = _plain(cell) if isinstance(cell, str) else cell
    if isinstance(cell, str) and (clock := _CLOCK.fullmatch(cell)):
        hours, minutes, rest = (float(part.replace(",", ".")) for part in clock.groups("0"))
        return 3600 * hours + 60 * minutes + rest
    moment = _read_date(cell, day_first) if isinstance(cell, str) else cell
    if not isinstance(moment, datetime):
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _read_date(text: str, day_first: bool) -> datetime | None:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        if not looks_like_date(text):
            return None
    from dateutil import parser, tz

    # Some historians put a colon before the milliseconds.
    text = re.sub(r"(\d:\d\d:\d\d):(\d)", r"\1.\2", text)
    try:
        return parser.parse(
            text,
            default=datetime(2000, 1, 1),
            dayfirst=day_first,
            tzinfos=lambda name, offset: tz.tzoffset(name, offset or 0),
        )
    except (ValueError, OverflowError):
        return None
