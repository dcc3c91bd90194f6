"""How time and memory grow with a fleet of the paper's robots, against the smallest."""

import tracemalloc
from collections import Counter

import numpy as np
from hostile import ram
from scipy.spatial import cKDTree
from timing import replay, spread

import plantguard as pg

AREA = 3.6**2 / 20  # For each robot, as in the paper.


def grid(size: int, spacing: float) -> np.ndarray:
    side, rng = int(np.ceil(size**0.5)), np.random.default_rng(0)
    places = (np.array(np.divmod(np.arange(size), side)).T - (side - 1) / 2) * spacing
    return np.column_stack([places, rng.uniform(-np.pi, np.pi, size)])


def drive(x: np.ndarray, targets: np.ndarray, steps: int) -> tuple[str, np.ndarray]:
    """A report on ramming `targets`, and each call's milliseconds."""
    wall = np.abs(x[:, :2]).max() + 0.5
    fleet = pg.Fleet(pg.plants.unicycle(), len(x), 0.2, (-wall, wall), 0.2)
    guard, times, statuses, least, changed = pg.SafetyFilter(fleet), [], Counter(), np.inf, []
    for _ in range(steps):
        u = ram(x, targets)
        (decision,), milliseconds = replay(guard.filter, [(x, u)])
        x = fleet.step(x, decision.u)
        least = min(least, cKDTree(x[:, :2]).query(x[:, :2], 2)[0][:, 1].min())
        times.append(milliseconds[0])
        statuses[str(decision.status)] += 1
        changed.append([np.mean((decision.u != u).any(axis=1)), np.abs(decision.u[:, 0]).mean()])
    share, speed = np.mean(changed, axis=0)
    text = f"{dict(statuses)}, {share:.0%} of robots corrected, at {speed:.2f} m/s"
    return f"{spread(np.array(times))}; least separation {least:.9f}; {text}", np.array(times)


def heaps(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each robot is sent to the nearest of some random points, one for every 20 robots."""
    x = grid(size, AREA**0.5)
    points = np.random.default_rng(1).uniform(-1, 1, (size // 20, 2)) * x[:, :2].max()
    return x, points[cKDTree(points).query(x[:, :2])[1]]


if __name__ == "__main__":
    last = None
    for size in (100, 1000, 10_000):
        report, times = drive(*heaps(size), 200)
        tracemalloc.start()
        drive(*heaps(size), 100)
        now = np.array([times.mean(), tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
        growth = "" if last is None else f"; time and memory grew {(now / last).round(1)} times"
        print(f"{size:6,} robots: {report}\n  peak memory {now[1]:.1f} MB{growth}")
        last = now
    print(f"One jam of 1,000: {drive(grid(1000, 0.22), np.zeros(2), 150)[0]}")
