"""Deciding again from an audit log, and comparing that with what it says was decided."""

import json
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from plantguard.adapters._loop._audit import Origin, entry_of, fields_of
from plantguard.adapters._loop._gate import Gate
from plantguard.adapters._loop._recording import Recording
from plantguard.adapters._loop._values import decoded, restore
from plantguard.logs.audit import damaged, read_audit


class Replay:
    """The runs of one gateway, in their order.

    Attributes:
        reasons: How often the log gives each status and reason.
        first_difference: In words, or "".
        fresh_starts: At how many files the filter's memory could not be taken up.
        recording: The last run, as it was logged.
    """

    def __init__(self, build: Callable[[Origin], Gate]) -> None:
        self._build, self._run, self._next = build, "", -1
        self.scans = self.differences = self.fresh_starts = self.missing = 0
        self.first_difference = ""
        self.reasons: Counter[tuple[str, str]] = Counter()
        self.recording: Recording | None = None

    def read(self, path: Path) -> None:
        for file, header, lines in read_audit(path):
            with damaged(file, 1):
                self._start(header)
            for number, line in lines:
                with damaged(file, number):
                    self._scan(line, f"{file.name}, line {number}")

    def _start(self, header: dict[str, Any]) -> None:
        """A file that follows on from the last is replayed without its snapshot."""
        is_new = header["started"] != self._run
        if is_new:
            table = json.loads(header["settings"])
            self.origin = Origin(header["gateway"], Path(header["file"]), table, header["shadow"])
            self._gate, self._run = self._build(self.origin), header["started"]
            self.recording, self._next = Recording(self._gate.view()), 0
        if header["scan"] != self._next:
            self.missing += 0 if is_new else header["scan"] - self._next
            self.fresh_starts += not restore(self._gate, header["snapshot"])
            self._next = header["scan"]

    def _scan(self, line: dict[str, Any], place: str) -> None:
        assert self.recording
        if line["scan"] != self._next:
            raise ValueError(f"it should be scan {self._next}")
        self._gate.deadlines.repeat(line["time_up"])
        entry, _ = self._gate.decide(decoded(line["heard"], self._gate.TYPES))
        # As text, since that tells -0.0 from 0.0.
        again = {name: json.dumps(value) for name, value in fields_of(entry).items()}
        changed = [k for k in again if k != "seconds" and again[k] != json.dumps(line[k])]
        for name in changed[: not self.first_difference]:
            then, now = json.dumps(line[name])[:100], again[name][:100]
            self.first_difference = f"{place}: {name} was {then}, and is now {now}"
        self.recording.add(logged := entry_of(line))
        self.reasons[logged.status, logged.reason] += 1
        self.scans, self._next = self.scans + 1, self._next + 1
        self.differences += bool(changed)
