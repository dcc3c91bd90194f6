"""The fixed-rate loop, and its end."""

import gc
import math
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from plantguard.adapters._ros2._gate import Gate, Tick
from plantguard.adapters._ros2._health import Health
from plantguard.adapters._ros2._network import Network

_REPORT_SECONDS = 0.2
_GRACE_SECONDS = 2.0  # Peers take this long to find each other, so earlier problems are no news.
_LAST_ZEROS = 5
_ENDINGS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def serve(
    gate: Gate, network: Network, say: Callable[[str], None], record: Callable[[Tick], None]
) -> None:
    """Run until a signal comes. However it ends, the robots are first braked to rest."""
    ending: list[int] = []
    for number in _ENDINGS:
        signal.signal(number, lambda caught, _: ending.append(caught))
    gc.collect()
    gc.freeze()
    health, dt, periods = Health(), gate.drive.dt, _periods(gate.drive.dt)
    every, told = math.ceil(_REPORT_SECONDS / dt), ["", "connected"]
    with _speaker(say) as tell:
        tell(f"Guarding at {1 / dt:g} Hz. Ctrl-C brakes to rest and exits.")
        try:
            for count, late in enumerate(periods, 1):
                now, (commands, readings) = time.monotonic(), network.receive()
                if ending:
                    if not gate.twists.any():
                        break
                    gate.silence()
                tick = gate.step(now, [] if ending else commands, readings)
                network.send(tick.twists)
                network.attend()
                record(tick)
                health.note(tick, late=late)
                if count % every:
                    continue
                network.announce(reports := health.reports(network.problems()))
                for index, report in enumerate(reports if count * dt >= _GRACE_SECONDS else ()):
                    if report.message != told[index]:
                        told[index] = report.message
                        tell(f"{report.name}: {report.message}")
        finally:
            zeros = 0
            while zeros < _LAST_ZEROS + gate.drive.latency / dt:
                network.send(twists := gate.brake())
                zeros += not twists.any()
                next(periods)
            tell("At rest.")


def _periods(dt: float) -> Iterator[bool]:
    """Wakes on a fixed grid, and says whether it was late. Missed periods are not made up for."""
    due = time.monotonic()
    while True:
        time.sleep(max(0.0, due - time.monotonic()))
        if late := (now := time.monotonic()) - due > dt / 2:
            due = now
        due += dt
        yield late


@contextmanager
def _speaker(say: Callable[[str], None]) -> Iterator[Callable[[str], None]]:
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
