"""One value of a log, as a number or as a time."""

import math
import re
from datetime import UTC, datetime, timedelta
from numbers import Real
from typing import Any

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "--", "?"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)")


def number(cell: object) -> float | None:
    """NaN for a gap, and None for what is no number."""
    if isinstance(cell, str):
        text = cell.strip().replace("\N{MINUS SIGN}", "-")
        if _NUMBER.fullmatch(text):
            return float(text.replace(",", "."))
        return math.nan if text.lower() in _MISSING else None
    if isinstance(cell, Real):
        return float(cell)
    return math.nan if cell is None or type(cell).__name__ in ("NAType", "NaTType") else None


def seconds(cell: Any) -> float | None:
    """The same, but it may also be a date in ISO form or a time of day."""
    if (plain := number(cell)) is not None:
        return plain
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if isinstance(cell, str) and (clock := _CLOCK.fullmatch(cell.strip())):
        hours, minutes, rest = (float(part.replace(",", ".")) for part in clock.groups("0"))
        return 3600 * hours + 60 * minutes + rest
    try:
        moment = cell if isinstance(cell, datetime) else datetime.fromisoformat(cell.strip())
    except (ValueError, AttributeError, TypeError):
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
