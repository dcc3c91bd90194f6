"""One step of several filters, in one call into the core."""

from collections.abc import Sequence
from contextlib import ExitStack
from time import perf_counter
from typing import Any

import numpy as np

from plantguard.decision import Decision
from plantguard.runtime.library import core_library
from plantguard.runtime.step import Runtime


def filter_each(
    runtimes: Sequence[Runtime], states: Sequence[Any], commands: Sequence[Any]
) -> list[Decision]:
    """If one raises, all stay as they were. Each decision's `elapsed` is an equal share."""
    started = perf_counter()
    with ExitStack() as stack:
        for runtime in runtimes:
            stack.enter_context(runtime.transaction())
        faults = list(map(Runtime.load, runtimes, states, commands))
        calls = np.array([runtime.core.addresses for runtime in runtimes], dtype=np.uintp)
        core_library().pg_host_filter_each(len(calls), calls.ctypes)
        elapsed = (perf_counter() - started) / len(runtimes)
        for runtime in runtimes:
            runtime.core.raise_interruption()
        return [
            runtime.decision(x, fault, perf_counter() - elapsed)
            for runtime, x, fault in zip(runtimes, states, faults, strict=True)
        ]
