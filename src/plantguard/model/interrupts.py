"""Ctrl-C while a model or a filter is being built.

CasADi and NumPy call back into Python as they convert values, and ignore an exception there. The
interrupt is then lost, and the conversion gives a wrong value or crashes. So an interrupt that
arrives inside one of them waits until it has returned.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_Handler = Callable[[int, FrameType | None], Any]
_DELICATE = ("numpy", "contextlib", "signal", "enum", __name__)


@contextmanager
def interruptible() -> Iterator[None]:
    """Whatever Ctrl-C's handler raises inside this block comes out of it, and corrupts nothing."""
    relay = _Relay(_interrupt_handlers())
    try:
        for number in relay.handlers:
            signal.signal(number, relay)
        yield
    finally:
        for number, handler in relay.handlers.items():
            if signal.getsignal(number) is relay:
                signal.signal(number, handler)
        if sys.getprofile() == relay.watch:
            sys.setprofile(None)
        if relay.interrupt is not None:
            raise relay.interrupt from None


def _interrupt_handlers() -> dict[int, _Handler]:
    """Only the main thread gets signals. An outer block may have taken them already."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    found = ((number, signal.getsignal(number)) for number in signal.valid_signals())
    return {
        number: handler
        for number, handler in found
        if callable(handler)
        and not isinstance(handler, _Relay)
        and (number == signal.SIGINT or handler is signal.default_int_handler)
    }


class _Relay:
    """Calls the program's own handler at once, and raises its exception where that is safe."""

    def __init__(self, handlers: dict[int, _Handler]) -> None:
        self.handlers = handlers
        self.interrupt: BaseException | None = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.handlers[number](number, frame)
        except BaseException as interrupt:
            self.interrupt = interrupt
            if _may_raise_in(frame):
                raise
            if sys.getprofile() is None:
                sys.setprofile(self.watch)

    def watch(self, frame: FrameType, event: str, _: object) -> None:
        """Python removes a profiler that raises."""
        is_ours = _module_of(frame).startswith("plantguard.")
        if self.interrupt is not None and event == "call" and is_ours and _may_raise_in(frame):
            raise self.interrupt


def _module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _may_raise_in(frame: FrameType | None) -> bool:
    if frame is None or _module_of(frame).startswith(_DELICATE):
        return False
    while frame is not None:
        if _module_of(frame).startswith(("casadi", __name__)):
            return False
        frame = frame.f_back
    return True
