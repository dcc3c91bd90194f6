"""How well a deadline is kept, and what it costs, against the same filter without one."""

from collections import Counter

import numpy as np
from hostile import CART_POLE, CART_POLE_ERRORS, FLEET, FLEET_ERRORS, ram, run
from scale import grid
from scipy.spatial.distance import pdist
from timing import replay, spread

import plantguard as pg

CASES = {
    "Cart-pole, horizon 80": (CART_POLE, 80, pg.Uncertainty()),
    "Cart-pole, horizon 80, uncertain": (
        CART_POLE,
        80,
        pg.Uncertainty(**CART_POLE_ERRORS, delay=1),
    ),
    "The paper's fleet, uncertain": (FLEET, None, pg.Uncertainty(**FLEET_ERRORS, delay=5)),
}


def crowd(deadline: float | None) -> str:
    """300 robots with inertia ram one point."""
    fleet = pg.Fleet(pg.plants.dynamic_unicycle(), 300, 0.2)
    guard, x = pg.SafetyFilter(fleet, deadline=deadline), np.pad(grid(300, 0.4), ((0, 0), (0, 1)))
    times, statuses, least, corrections = [], Counter(), np.inf, []
    for k in range(1000):
        u = ram(x, np.array([3 * (k // 250 % 2), 0])) * [2, 1]
        (decision,), milliseconds = replay(guard.filter, [(x, u)])
        x = fleet.step(x, decision.u)
        times.append(milliseconds[0])
        statuses[str(decision.status)] += 1
        least = min(least, pdist(x[:, :2]).min())
        corrections.append(np.linalg.norm(decision.u - u, axis=1).mean())
    return (
        f"within 20 ms {np.mean(np.array(times) <= 20):.1%}; {spread(np.array(times))}; "
        f"{dict(statuses)}; least separation {least:.6f}; correction {np.mean(corrections):.3f}"
    )


if __name__ == "__main__":
    print("300 robots with inertia in one crowd")
    for deadline in (None, 0.02):
        print(f"  deadline {deadline!s:6} {crowd(deadline)}")
    for name, (system, horizon, bounds) in CASES.items():
        print(name)
        baseline = None
        for deadline in (None, 5e-4, 1e-6):
            outcome = run(pg.SafetyFilter(system, horizon, None, bounds, deadline), bounds, 10)
            baseline, times = baseline or outcome, outcome.milliseconds
            statuses = [decision.status for decision in outcome.decisions]
            print(
                f"  deadline {deadline!s:6} within 0.5 ms {np.mean(times <= 0.5):7.2%}; "
                f"p99 {np.percentile(times, 99):.2f} ms, "
                f"worst {times.max():.1f}; backup {statuses.count('backup') / len(times):5.1%}, "
                f"passed {statuses.count('passed') / len(times):5.1%}, "
                f"recovering {statuses.count('recovering')}; least room {outcome.room:.1e}; "
                f"correction {outcome.correction / baseline.correction - 1:+.1%}"
            )
