"""One step of several filters, in one call into the core."""

import ctypes
from collections.abc import Sequence
from operator import methodcaller
from threading import Lock
from time import perf_counter
from typing import Any

import numpy as np

from plantguard.decision import Decision
from plantguard.errors import PlantguardError
from plantguard.runtime.step import BUSY, Runtime
from plantguard.trusted.binding.header import STRUCTS
from plantguard.trusted.binding.library import core_library

_Calls = ctypes.POINTER(STRUCTS["pg_call"])


def filter_each(
    runtimes: Sequence[Runtime], states: Sequence[Any], commands: Sequence[Any]
) -> list[Decision]:
    """If one raises, all stay as they were. Each decision's `elapsed` is an equal share."""
    started = perf_counter()
    held: list[Lock] = []
    # Each of these is run by one call into C, so that no interrupt can come between two locks.
    acquiring = filter(methodcaller("acquire", False), [runtime.lock for runtime in runtimes])
    releasing = map(methodcaller("release"), held)
    try:
        held.extend(acquiring)
        if len(held) < len(runtimes):
            raise PlantguardError(BUSY)
        return _filter_locked(runtimes, states, commands, started)
    finally:
        list(releasing)


def _filter_locked(
    runtimes: Sequence[Runtime], states: Sequence[Any], commands: Sequence[Any], started: float
) -> list[Decision]:
    before = [runtime.core.state.tobytes() for runtime in runtimes]
    try:
        for runtime in runtimes:
            runtime.clear_signals()
        faults = list(map(Runtime.load, runtimes, states, commands))
        calls = np.array([runtime.core.addresses for runtime in runtimes], dtype=np.uintp)
        core_library().pg_host_filter_each(len(calls), calls.ctypes.data_as(_Calls))
        elapsed = (perf_counter() - started) / len(runtimes)
        for runtime in runtimes:
            runtime.core.raise_interruption()
        return [
            runtime.decision(x, fault, perf_counter() - elapsed)
            for runtime, x, fault in zip(runtimes, states, faults, strict=True)
        ]
    except BaseException:
        for runtime, state in zip(runtimes, before, strict=True):
            runtime.core.restore(state)
        raise
