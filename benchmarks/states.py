"""Time and memory against the number of states, for a chain of masses that four forces push."""

import copy
import time
import tracemalloc
from collections import Counter

import numpy as np
from reference import drive
from reference_plants import hostile
from timing import elapsed, spread

import plantguard as pg


def chain(states: int) -> pg.Plant:
    count = states // 2
    springs = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    a = np.block([[0 * springs, np.eye(count)], [4 * springs, 0.4 * springs - 0.1 * np.eye(count)]])
    b = np.eye(states)[:, count :: count // 4][:, :4]
    bounds = ([-1] * states, [1] * states), ([-3] * 4, [3] * 4)
    return pg.Plant.linear(a, b, 0.1, *bounds, continuous=True)


if __name__ == "__main__":
    medians = []
    for states in (10, 40, 100):
        started = time.perf_counter()
        guard = pg.SafetyFilter(plant := chain(states))
        built = time.perf_counter() - started
        attack = hostile(0, *plant.input_bounds)
        path, decisions = drive(guard, np.zeros(states), attack, 500, plant.step)
        times = elapsed(decisions)
        medians.append(np.median(times))
        tracemalloc.start()
        twin = copy.deepcopy(guard)
        twin.reset()
        safe = [twin.filter(np.zeros(states), [0.1] * 4).status for _ in range(20)]
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.reset_peak()
        twin.filter(np.zeros(states), [3] * 4)
        allocated = tracemalloc.get_traced_memory()[1] - held
        tracemalloc.stop()
        print(f"{states} states, horizon {guard.horizon}: built in {built:.1f} s")
        print(f"  {spread(times)}, {medians[-1] / medians[0]:.0f} times the first median")
        print(f"  reached {np.abs(path).max():.4f}, {Counter(str(d.status) for d in decisions)}")
        print(f"  {safe.count('passed')} of {len(safe)} small commands passed")
        print(f"  it holds {held / 1e6:.2f} MB, and a call allocates {allocated / 1e3:.0f} kB")
