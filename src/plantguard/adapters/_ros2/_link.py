"""The gateway's side of the loop: what it reads and sends in each period, and how it ends."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from plantguard.adapters._loop._clocks import Period
from plantguard.adapters._loop._gate import Say
from plantguard.adapters._ros2._gate import Gate, Heard, Tick
from plantguard.adapters._ros2._health import Health
from plantguard.adapters._ros2._network import Network

_REPORT_SECONDS = 0.2
_GRACE_SECONDS = 2.0  # Peers take this long to find each other, so earlier problems are no news.
_LAST_ZEROS = 5


class Link:
    """However it ends, the robots are first braked to rest."""

    def __init__(self, gate: Gate, network: Network) -> None:
        self._gate, self._network, self._clock = gate, network, network.clock
        self._health, self._stack, self._dt = Health(), ExitStack(), gate.drive.dt
        self._count, self._told = 0, ["", "connected"]

    def periods(self) -> Iterator[Period]:
        return self._clock.periods(self._dt)

    def end(self) -> None:
        self._clock.is_ending = True

    def begin(self, tell: Say, priority: str) -> None:
        self._tell = tell
        self._stack.enter_context(_no_warnings())
        doing = "Only watching, in shadow mode," if self._gate.is_shadow else "Guarding"
        tell(f"{doing} at {1 / self._dt:g} Hz, {priority}. Ctrl-C brakes to rest and exits.")

    def listen(self, period: Period, *, is_released: bool) -> Heard | None:
        gate, is_ending = self._gate, self._clock.is_ending
        news = self._network.receive(now := self._clock.now())
        if is_ending and (gate.is_shadow or gate.drive.hovers or not gate.twists.any()):
            return None
        self._is_late, self._commands = period.is_late, [] if is_ending else news.commands
        is_released = is_released or news.is_released
        return Heard(now, self._commands, news.readings, news.sweeps, is_released, is_ending)

    def act(self, tick: Tick) -> dict[str, Any]:
        network, every = self._network, math.ceil(_REPORT_SECONDS / self._dt)
        network.send(self._commands if self._gate.is_shadow else tick.twists.tolist())
        network.attend()
        self._health.note(tick, late=self._is_late)
        self._count += 1
        if self._count % every == every // 2:
            network.draw(tick)
        if not self._count % every:
            network.announce(reports := self._health.reports(network.problems()))
            is_news = self._count * self._dt >= _GRACE_SECONDS
            for index, report in enumerate(reports if is_news else ()):
                if report.message != self._told[index]:
                    self._told[index] = report.message
                    self._tell(f"{report.name}: {report.message}")
        return {}

    def finish(self, periods: Iterator[Period]) -> None:
        with self._stack:
            zeros = 0
            while zeros < _LAST_ZEROS + self._gate.drive.latency / self._dt:
                self._network.send((twists := self._gate.brake()).tolist())
                zeros += not twists.any()
                next(periods)
            self._tell("At rest.")


@contextmanager
def _no_warnings() -> Iterator[None]:
    """Cyclone warns of each oversize message, so any sender could fill the log or block on it."""
    kept, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 2)
    try:
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)
        os.close(nowhere)
