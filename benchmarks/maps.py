"""A step in a map of 4,000 by 4,000 cells, against the same step in one room of it."""

import tempfile
import time
from pathlib import Path

import numpy as np
from reference_maps import UNSEEN, WALLS, painted, save
from timing import replay, spread

import plantguard as pg
from plantguard.lab._margins import least_margins

STEPS = 5000


def attack(guard):
    """The calls of a robot that is driven at the walls."""
    rng, x, calls = np.random.default_rng(0), np.zeros((1, 4)), []
    for k in range(STEPS):
        turn = 2 * (k % 150 < 60) * rng.uniform(0.5, 1)
        calls.append((x, np.array([[3 * (1 - x[0, 3]), turn]])))
        x = guard.system.step(x, guard.filter(*calls[-1]).u)
    return calls


if __name__ == "__main__":
    room = painted(occupied=WALLS, unknown=UNSEEN)
    room[np.random.default_rng(0).random(room.shape) < 0.002] = 0
    guards = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, image in {"160 by 80": room, "4,000 by 4,000": np.tile(room, (50, 25))}.items():
            path, start = save(Path(folder), "floor", image), time.perf_counter()
            fleet = pg.Fleet(pg.plants.dynamic_unicycle(), 1, 0.2, wall_margin=0.1, map=path)
            guards[name] = pg.SafetyFilter(fleet)
            print(f"{name}: built in {time.perf_counter() - start:.2f} s")
    calls = attack(guards["160 by 80"])
    room = least_margins(guards["160 by 80"].system, np.array([x for x, _ in calls])).min()
    print(f"It came within {1e3 * room:.3f} mm of its margin.")
    for name, guard in [*guards.items()] * 2:
        guard.reset()
        decisions, times = replay(guard.filter, calls)
        passed = np.mean([decision.status == "passed" for decision in decisions])
        print(f"{name}: {spread(times)}, {passed:.0%} passed")
