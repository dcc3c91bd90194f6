"""The fixed-rate loop."""

import gc
import signal
from collections.abc import Callable
from contextlib import ExitStack

from plantguard.adapters._loop._audit import AuditLog
from plantguard.adapters._loop._gate import Entry, Gate, Link, Say
from plantguard.adapters._loop._process import real_time, speaker

_ENDINGS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
    if hasattr(signal, name)
]


def serve(
    gate: Gate,
    link: Link,
    say: Say,
    log: AuditLog | None = None,
    watch: Callable[[Entry], None] = lambda entry: None,
) -> None:
    """Runs until a signal comes, and the link has ended. SIGUSR1 releases a latch."""
    releases = []
    for number in _ENDINGS:
        is_under_nohup = number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
        if not is_under_nohup:
            signal.signal(number, lambda *_: link.end())
    if hasattr(signal, "SIGUSR1"):
        signal.signal(signal.SIGUSR1, lambda caught, _: releases.append(caught))
    gc.collect()
    gc.freeze()
    with ExitStack() as stack:
        tell, periods = stack.enter_context(speaker(say)), link.periods()
        if log:
            log.open(tell)
            stack.callback(log.close)
            log.prepare()
        link.begin(tell, stack.enter_context(real_time()))
        stack.callback(link.finish, periods)
        for period in periods:
            is_released = bool(releases and releases.pop())
            if (heard := link.listen(period, is_released=is_released)) is None:
                break
            entry, result = gate.decide(heard)
            notes = link.act(result)
            watch(entry)
            if log:
                log.add(heard, entry, notes)
                log.prepare()
            else:
                gate.deadlines.taken()
