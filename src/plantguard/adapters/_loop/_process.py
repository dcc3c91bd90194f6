"""Keeping the rest of the process, and the machine, from holding the loop up."""

import os
import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_PRIORITY = 10  # Low, so that the robot's own real-time threads come first.


@contextmanager
def real_time() -> Iterator[str]:
    """For this thread only, so that the threads that take in a flood cannot crowd it out."""
    try:
        before = os.sched_getscheduler(0), os.sched_getparam(0)
        if before[0] == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))
    except (AttributeError, OSError):  # Not Linux, or not allowed.
        before = None
    try:
        yield "with real-time priority" if before else "without real-time priority"
    finally:
        if before:
            os.sched_setscheduler(0, *before)


@contextmanager
def speaker(say: Callable[[str], None]) -> Iterator[Callable[[str], None]]:
    """Speaks from a thread, because a full pipe or a paused terminal must not stop the loop."""
    lines: queue.Queue[str | None] = queue.Queue(100)

    def speak() -> None:
        for line in iter(lines.get, None):
            with suppress(OSError):
                say(line)

    def tell(line: str | None) -> None:
        with suppress(queue.Full):
            lines.put_nowait(line)

    thread = threading.Thread(target=speak, daemon=True)
    thread.start()
    try:
        yield tell
    finally:
        tell(None)
        thread.join(1)
