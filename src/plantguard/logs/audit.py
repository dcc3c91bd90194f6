"""Reading a gateway's audit log: numbered files with a header, and then a line of JSON per scan."""

import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from plantguard.errors import OptionError, PlantguardError
from plantguard.reading.text import read_text

FORMAT_VERSION = 1
_MOST_BYTES = 200_000_000
_NAME = re.compile(r"audit-(\d{1,12})\.jsonl", re.IGNORECASE)


class AuditFile(NamedTuple):
    """`lines` come with their numbers."""

    path: Path
    header: dict[str, Any]
    lines: Iterator[tuple[int, dict[str, Any]]]


def path_of(folder: Path, number: int) -> Path:
    return folder / f"audit-{number:06}.jsonl"


def numbered_files(folder: Path) -> dict[int, Path]:
    return {
        int(found[1]): path for path in folder.iterdir() if (found := _NAME.fullmatch(path.name))
    }


def is_audit(path: Path) -> bool:
    return path.suffix.lower() == ".jsonl" or path.is_dir()


def read_audit(path: Path) -> Iterator[AuditFile]:
    """Of a folder or of one file. A last line that was cut short is left out."""
    paths = [each for _, each in sorted(numbered_files(path).items())] if path.is_dir() else [path]
    if not paths:
        raise OptionError("holds no audit log. Give the folder that --record was given.")
    for each in paths:
        lines = _lines(each)
        for _, header in lines:
            _check_version(each, header)
            yield AuditFile(each, header, lines)
            break


@contextmanager
def damaged(path: Path, number: int) -> Iterator[None]:
    """Around the use of one line."""
    try:
        yield
    except PlantguardError:
        raise
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        zlib.error,
    ) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)[:100]
        raise OptionError(f"line {number} of {path.name} is damaged: {cause}.") from None


def _lines(path: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    texts = read_text(path, _MOST_BYTES).split("\n")
    for number, text in enumerate(texts, 1):
        with damaged(path, number):
            try:
                line = dict(json.loads(text)) if text.strip() else None
            except ValueError:
                if number < len(texts):
                    raise ValueError("it is not a line of an audit log") from None
                return
        if line is not None:
            yield number, line


def _check_version(path: Path, header: dict[str, Any]) -> None:
    given = header.get("format_version")
    if type(given) is not int or "gateway" not in header:
        raise OptionError(f"{path.name} does not open with the header of an audit log.")
    if given > FORMAT_VERSION:
        raise OptionError(
            f"this plantguard reads version {FORMAT_VERSION} of the audit log, and {path.name} has "
            f"{given}. Upgrade plantguard."
        )
