"""The fixed-rate loop, and its end."""

import gc
import math
import signal
from collections.abc import Callable

from plantguard.adapters._ros2._gate import Gate, Tick
from plantguard.adapters._ros2._health import Health
from plantguard.adapters._ros2._network import Network
from plantguard.adapters._ros2._process import no_warnings, real_time, speaker

_REPORT_SECONDS = 0.2
_GRACE_SECONDS = 2.0  # Peers take this long to find each other, so earlier problems are no news.
_LAST_ZEROS = 5
_ENDINGS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP")
    if hasattr(signal, name)
]


def serve(
    gate: Gate, network: Network, say: Callable[[str], None], record: Callable[[Tick], None]
) -> None:
    """Run until a signal comes. However it ends, the robots are first braked to rest."""
    clock, releases = network.clock, []

    def end(*_: object) -> None:
        clock.is_ending = True

    for number in _ENDINGS:
        signal.signal(number, end)
    if hasattr(signal, "SIGUSR1"):
        signal.signal(signal.SIGUSR1, lambda caught, _: releases.append(caught))
    gc.collect()
    gc.freeze()
    health, dt, periods = Health(), gate.drive.dt, clock.periods(gate.drive.dt)
    every, told = math.ceil(_REPORT_SECONDS / dt), ["", "connected"]
    with speaker(say) as tell, no_warnings(), real_time() as priority:
        tell(f"Guarding at {1 / dt:g} Hz, {priority}. Ctrl-C brakes to rest and exits.")
        try:
            for count, late in enumerate(periods, 1):
                commands, readings, sweeps, is_released = network.receive(now := clock.now())
                if is_released or releases:
                    releases.clear()
                    gate.release()
                if ending := clock.is_ending:
                    if gate.drive.hovers or not gate.twists.any():
                        break
                    gate.silence()
                tick = gate.step(now, [] if ending else commands, readings, sweeps)
                network.send(tick.twists)
                network.attend()
                record(tick)
                health.note(tick, late=late)
                if count % every == every // 2:
                    network.draw(tick)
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
