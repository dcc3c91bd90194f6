"""Text files as people save them."""

import codecs
import re
import unicodedata
from pathlib import Path

from plantguard.errors import OptionError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_UNQUOTED = re.compile(rf"{NUMBER.pattern}|inf|true|false", re.IGNORECASE)


def fold(name: str) -> str:
    """The form in which keys, kinds and names are compared."""
    return re.sub(r"[-\s]", "_", unicodedata.normalize("NFKC", name).strip().lower())


def hint_at_quotes(value: object) -> str:
    """A sentence to add to an error, if a number or a truth was written as text."""
    items = value[:100] if isinstance(value, list) else [value]
    is_quoted = any(isinstance(item, str) and _UNQUOTED.fullmatch(item.strip()) for item in items)
    return " That is text, so leave out the quotes." * is_quoted


def read_text(path: Path, most_bytes: int, *, otherwise: str | None = None) -> str:
    """With plain line ends. `otherwise` is the encoding of a file that is in no form of Unicode."""
    try:
        if path.is_file() and path.stat().st_size > most_bytes:
            data = None
        else:
            with path.open("rb") as file:
                data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise OptionError(f"cannot be read: {getattr(error, 'strerror', error)}.") from None
    if data is None or len(data) > most_bytes:
        raise OptionError(f"is too large. The limit is {most_bytes:,} bytes.")
    return re.sub(r"\r+\n|\r", "\n", _decode(data, otherwise)).lstrip("\ufeff").rstrip("\x1a")


def _decode(data: bytes, otherwise: str | None) -> str:
    unmarked = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8"
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if otherwise and encoding == "utf-8":
            return data.decode(otherwise, errors="replace")
        line = data[: error.start].count(b"\n") + 1
        raise OptionError(f"line {line} is not {encoding.upper()}. Save it as UTF-8.") from None
