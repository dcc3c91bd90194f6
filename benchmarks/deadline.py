"""How well a deadline is kept, and what it costs, against the same filter without one."""

import numpy as np
from hostile import CART_POLE, CART_POLE_ERRORS, FLEET, FLEET_ERRORS, run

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

if __name__ == "__main__":
    for name, (system, horizon, bounds) in CASES.items():
        print(name)
        baseline = None
        for deadline in (None, 2e-3, 1e-6):
            outcome = run(pg.SafetyFilter(system, horizon, None, bounds, deadline), bounds, 10)
            baseline, times = baseline or outcome, outcome.milliseconds
            statuses = [decision.status for decision in outcome.decisions]
            print(
                f"  deadline {deadline!s:6} within 2 ms {np.mean(times <= 2):7.2%}, "
                f"2.5 ms {np.mean(times <= 2.5):7.2%}; p99 {np.percentile(times, 99):.2f} ms, "
                f"worst {times.max():.1f}; backup {statuses.count('backup') / len(times):5.1%}, "
                f"recovering {statuses.count('recovering')}; least room {outcome.room:.1e}; "
                f"correction {outcome.correction / baseline.correction - 1:+.1%}"
            )
