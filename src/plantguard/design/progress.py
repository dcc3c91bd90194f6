"""A line on the terminal that says what a long build is doing."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_PATIENCE, _PERIOD = 2.0, 0.5  # Seconds.
_DOING: ContextVar[list[str] | None] = ContextVar("doing", default=None)


def report(doing: str) -> None:
    if (current := _DOING.get()) is not None:
        current[0] = doing


@contextmanager
def progress() -> Iterator[None]:
    """It shows nothing for a short build, or if standard error is not a terminal."""
    if not _is_terminal():
        yield
        return
    doing, done = ["reading the model"], threading.Event()
    writer = threading.Thread(target=_show, args=(doing, done), daemon=True)
    token = _DOING.set(doing)
    writer.start()
    try:
        yield
    finally:
        done.set()
        _DOING.reset(token)
        writer.join()


def _is_terminal() -> bool:
    with suppress(AttributeError, ValueError):  # It may be None, or closed.
        return sys.stderr.isatty()
    return False


def _show(doing: list[str], done: threading.Event) -> None:
    started, width = time.monotonic(), 0
    done.wait(_PATIENCE)
    with suppress(OSError, ValueError):
        while not done.is_set():
            line = f"plantguard: {doing[0]} ({time.monotonic() - started:.0f} s)"
            width = max(width, len(line))
            # The cursor goes back, so that a warning overwrites the line.
            print(line.ljust(width), end="\r", file=sys.stderr, flush=True)
            done.wait(_PERIOD)
        if width:
            print(" " * width, end="\r", file=sys.stderr, flush=True)
