"""Timing that the benchmarks share."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np


def replay(solve: Callable[..., Any], problems: Iterable[tuple]) -> tuple[list, np.ndarray]:
    """Each problem's result in order, and the milliseconds that each took."""
    results, seconds = [], []
    for problem in problems:
        start = time.perf_counter()
        results.append(solve(*problem))
        seconds.append(time.perf_counter() - start)
    return results, 1e3 * np.array(seconds)


def spread(milliseconds: np.ndarray) -> str:
    median, p99 = np.percentile(milliseconds, [50, 99])
    return f"mean {milliseconds.mean():7.3f}  median {median:7.3f}  p99 {p99:7.3f} ms"


def elapsed(decisions: list) -> np.ndarray:
    """The milliseconds that the filter itself measured for each."""
    return 1e3 * np.array([decision.elapsed for decision in decisions])
