"""Writing the audit log. `logs/audit.py` reads it.

Each file opens with all that is needed to replay it, so older ones can be deleted.
"""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from plantguard.adapters._loop._files import RotatingFiles
from plantguard.adapters._loop._gate import Entry, Gate, Say
from plantguard.adapters._loop._values import encoded, snapshot
from plantguard.config._section import Section
from plantguard.decision import Status
from plantguard.logs.audit import FORMAT_VERSION
from plantguard.runtime.digests import core_digest


class AuditSection(Section):
    megabytes: Annotated[float, Field(ge=0.001, le=100)] = 10
    files: Annotated[int, Field(ge=2, le=100_000)] = 100


class Origin(NamedTuple):
    """What a gate is built from. `table` is its file, with any settings."""

    gateway: str
    path: Path
    table: Mapping[str, Any]
    is_shadow: bool


class AuditLog:
    def __init__(self, folder: Path, limits: AuditSection, origin: Origin, gate: Gate) -> None:
        self._files, self._gate = RotatingFiles(folder, limits.files), gate
        self._most, self._room, self._scan = 1e6 * limits.megabytes, 0.0, 0
        self._header = {
            "format_version": FORMAT_VERSION,
            "gateway": origin.gateway,
            "plantguard": version("plantguard"),
            "started": _now(),
            "shadow": origin.is_shadow,
            "names": gate.names,
            "file": str(origin.path.resolve()),
            "settings": json.dumps(origin.table),  # As text, because TOML has an infinity.
        }
        core_digest()

    def open(self, tell: Say) -> None:
        self._files.open(tell)

    def close(self) -> None:
        self._files.close()

    def prepare(self) -> None:
        """Between two periods: starts another file if this one is full, or lacks a line."""
        if self._room <= 0 and not self._files.is_behind:
            header = self._header | {"scan": self._scan, "snapshot": snapshot(self._gate)}
            self._room = self._most * self._files.add(_line(header), starts_file=True)

    def add(self, heard: object, entry: Entry, notes: Mapping[str, Any]) -> None:
        inputs = {"heard": encoded(heard), "time_up": self._gate.deadlines.taken()}
        line = _line({"scan": self._scan, "utc": _now(), **fields_of(entry), **notes, **inputs})
        is_kept = self._room > 0 and self._files.add(line, starts_file=False)
        self._room, self._scan = self._room - len(line) if is_kept else 0, self._scan + 1


def fields_of(entry: Entry) -> dict[str, Any]:
    return {
        name: np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
        if isinstance(value, np.ndarray)
        else value
        for name, value in entry._asdict().items()
    }


def entry_of(line: Mapping[str, Any]) -> Entry:
    fields = {name: line[name] for name in Entry._fields} | {"status": Status(line["status"])}
    arrays = {k: np.array(v, dtype=float) for k, v in fields.items() if isinstance(v, list)}
    return Entry._make((fields | arrays).values())


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def _line(fields: Mapping[str, Any]) -> bytes:
    return json.dumps(fields, separators=(",", ":"), allow_nan=False).encode() + b"\n"
