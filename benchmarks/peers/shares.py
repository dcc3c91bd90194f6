"""Where a call's time goes: to CasADi's functions, to DAQP, or to the Python between them."""

import gc
import time
from collections import Counter
from collections.abc import Callable
from unittest.mock import patch

import daqp
import numpy as np
from cases import CASES
from measure import closed_loop
from timing import replay

from plantguard.model.kernel import Kernel

ROUNDS = 5


def shares(label: str, build: Callable, problems: list[tuple]) -> None:
    guard, seconds, calls = build(), Counter(), Counter()

    def timed(name: str, function: Callable) -> Callable:
        def call(*arguments, **options):
            start = time.perf_counter()
            result = function(*arguments, **options)
            seconds[name] += time.perf_counter() - start
            calls[name] += 1
            return result

        return call

    replay(guard, problems)  # Some kernels are built at their first use.
    # The quickest round counts, and the whole is timed before the wrappers can add to it.
    whole = min(replay(guard, problems)[1].sum() for _ in range(ROUNDS)) / 1e3
    for kernel in filter(lambda thing: type(thing) is Kernel, gc.get_objects()):
        kernel.evaluate = timed("CasADi", kernel.evaluate)
    rounds = []
    with patch.object(daqp, "solve", timed("DAQP", daqp.solve)):
        for _ in range(ROUNDS):
            seconds.clear()
            replay(guard, problems)
            rounds.append(seconds.copy())
    print(f"{label}: {1e6 * whole / len(problems):.0f} µs", end="")
    for name, spent in min(rounds, key=Counter.total).items():
        print(f", {name} {spent / whole:.0%} in {calls[name] / ROUNDS / len(problems):.1f}", end="")
    print(" calls", flush=True)


if __name__ == "__main__":
    for key in ("covert", "injection", "cart_pole", "cart"):
        case = CASES[key]()
        build = case.filters["plantguard"][""]
        problems = closed_loop(case, build).problems[0]
        shares(key, build, problems)
        x, u = problems[0]
        if u.ndim == 1:
            shares(f"{key}, a safe command", build, [(x, np.full(1, 0.01))] * 2000)
