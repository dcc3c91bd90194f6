"""From bytes and `key=value` settings to plain tables."""

import datetime
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from plantguard.errors import OptionError
from plantguard.reading.text import fold, read_text

Table = dict[str, Any]

_MOST_BYTES = 1_000_000
_DEEPEST = 20
_TOO_DEEP = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){50}""")


def read_toml(path: Path) -> Table:
    text = read_text(path, _MOST_BYTES)
    try:
        table: Table = plain(_parsed(text))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f" The line is {text.split(chr(10))[int(place[1]) - 1][:80]!r}." if place else ""
        raise OptionError(f"is not valid TOML: {str(error).rstrip('.')}.{line}") from None
    return table


def _parsed(text: str) -> Table:
    # The parser's time and memory grow with the square of a key's depth.
    if _TOO_DEEP.search(text):
        raise OptionError(f"a key may have at most {_DEEPEST} parts")
    return tomllib.loads(text)


def plain(value: object, depth: int = 0) -> Any:
    """A copy in dicts, lists and Python's numbers. Keys whose value is None are left out."""
    if depth > _DEEPEST:
        raise OptionError(f"values may be nested at most {_DEEPEST} deep.")
    if isinstance(value, Mapping):
        return {str(k): plain(v, depth + 1) for k, v in value.items() if v is not None}
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(v, depth + 1) for v in value] if isinstance(value, list | tuple) else value


def as_toml(table: Mapping[str, Any]) -> str:
    """An object that stands in place of an import path is written as its name."""

    def written(value: object) -> Any:
        if isinstance(value, Mapping):
            return {key: written(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(written, value))
        known = isinstance(value, str | int | float)
        return value if known else f"<{getattr(value, '__name__', type(value).__name__)}>"

    return tomli_w.dumps(written(table))


def read_value(text: str) -> Any:
    """A value from the command line: TOML, or else plain text. Nothing at all is None."""
    text = text.strip()
    if re.fullmatch(r"[+-]?(\.\d+|\d+\.)([eE][+-]?\d+)?", text):  # TOML wants more digits.
        return float(text)
    try:
        parsed = _parsed(f"v = {text.lower() if fold(text) in ('true', 'false') else text}")
    except (ValueError, RecursionError):
        if text.startswith(("[", "{")):
            raise OptionError(
                f"{text[:80]!r} is not valid TOML. Quote text in a list or a table, as in "
                """'{kind="lqr"}'."""
            ) from None
        return text or None
    return parsed["v"] if len(parsed) == 1 else text


def split_setting(option: str, text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise OptionError(f"{option} takes key=value, such as filter.horizon=10, got {text!r}.")
    return key.strip(), value


def find_key(table: Table, wanted: str) -> str:
    """The key as the table spells it."""
    return next((key for key in table if fold(key) == fold(wanted)), wanted)


def with_settings(table: Table, settings: Mapping[str, Any]) -> Table:
    """A copy, in which each dotted key has its new value. None removes a key."""
    changed: Table = plain(table)
    for dotted, value in settings.items():
        node: Any = changed
        *way, last = dotted.split(".")
        for name in way:
            key = _slot(node, name, dotted)
            node = node.setdefault(key, {}) if isinstance(node, dict) else node[key]
        key = _slot(node, last, dotted)
        if value is not None:
            node[key] = plain(value)
        elif isinstance(node, list) or key in node:
            del node[key]
        else:
            raise OptionError(f"{dotted}: there is no such key to remove.")
    return changed


def _slot(node: object, name: str, dotted: str) -> Any:
    if isinstance(node, dict):
        return find_key(node, name)
    if not isinstance(node, list):
        raise OptionError(f"{dotted}: what comes before {name!r} is not a table.")
    if not (re.fullmatch(r"\d{1,9}", name) and int(name) < len(node)):
        raise OptionError(
            f"{dotted}: {name!r} must number an entry of the list, from 0. It has {len(node)}."
        )
    return int(name)
