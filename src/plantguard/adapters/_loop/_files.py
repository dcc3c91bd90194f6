"""Appending lines to numbered files from a thread, so that no disk can hold the loop up.

While the disk is full or stalled, lines wait in memory, and writing goes on at the very byte at
which it stopped.
"""

import os
import queue
import threading
import time
from contextlib import suppress
from io import FileIO
from pathlib import Path

from plantguard.adapters._loop._gate import Say
from plantguard.logs.audit import numbered_files, path_of

_MOST_WAITING = 64_000_000  # Bytes.
_RETRY, _SYNC, _PATIENCE = 0.2, 1.0, 3.0  # Seconds.


class RotatingFiles:
    def __init__(self, folder: Path, most_files: int) -> None:
        self._folder, self._most_files = folder, most_files
        self._lines: queue.SimpleQueue[tuple[bytes, bool] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write_all, daemon=True)
        self._file: FileIO | None = None
        self._added = self._written = 0  # Bytes. Each is changed by one thread alone.
        self._synced, self._trouble = 0.0, ""

    @property
    def is_behind(self) -> bool:
        return self._added - self._written > _MOST_WAITING / 2

    def open(self, tell: Say) -> None:
        self._tell = tell
        self._thread.start()

    def add(self, line: bytes, *, starts_file: bool) -> bool:
        """Whether there was room for it."""
        if self._added - self._written > _MOST_WAITING:
            return False
        self._added += len(line)
        self._lines.put((line, starts_file))
        return True

    def close(self) -> None:
        self._lines.put(None)
        self._thread.join(_PATIENCE)
        if lost := self._added - self._written:
            self._tell(f"The last {lost:,} bytes of the audit log could not be written.")

    def _write_all(self) -> None:
        for line, starts_file in iter(self._lines.get, None):
            if starts_file:
                self._close_file()
            while line:
                line = line[self._write_some(line) :]
        self._close_file()

    def _write_some(self, data: bytes) -> int:
        trouble, count = "", 0
        try:
            self._file = self._file or self._next_file()
            count = self._file.write(data) or 0
            self._written += count
            if time.monotonic() - self._synced > _SYNC:
                self._synced = time.monotonic()
                os.fsync(self._file.fileno())
        except OSError as error:
            trouble = f"The audit log cannot be written: {error.strerror}. Lines wait in memory."
            time.sleep(_RETRY)
        if trouble != self._trouble:
            self._trouble = trouble
            self._tell(trouble or "The audit log is being written again.")
        return count

    def _next_file(self) -> FileIO:
        self._folder.mkdir(parents=True, exist_ok=True)
        earlier = numbered_files(self._folder)
        for number in sorted(earlier)[: 1 - self._most_files]:
            with suppress(OSError):
                earlier[number].unlink()
        return FileIO(path_of(self._folder, max(earlier, default=0) + 1), "x")

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError), file:
                os.fsync(file.fileno())
