"""What each kind of uncertainty costs in time and in states, against the nominal filter."""

import time

import numpy as np
from hostile import CART, CART_POLE, CART_POLE_ERRORS, FLEET, FLEET_ERRORS, ring, run
from timing import replay

import plantguard as pg

CART_ERRORS = {"disturbance": [0, 3e-3], "noise": [2e-3, 5e-3]}
CASES = {
    "Cart": (CART, CART_ERRORS, [1, 2]),
    "Cart-pole": (CART_POLE, CART_POLE_ERRORS, [2.4, 2, 0.21, 1.5]),
    "Fleet": (FLEET, FLEET_ERRORS, None),
}


def options(errors: dict) -> dict[str, pg.Uncertainty]:
    return {
        "none": pg.Uncertainty(),
        "delay 5": pg.Uncertainty(delay=5),
        "disturbance": pg.Uncertainty(**{**errors, "noise": None}),
        "noise": pg.Uncertainty(noise=errors["noise"]),
        "both": pg.Uncertainty(**errors),
        "both, delay 5": pg.Uncertainty(**errors, delay=5),
    }


def certified(guard: pg.SafetyFilter, box: list | None) -> int:
    """Of 1,000 random states. For the fleet, of rings whose gaps run from 0.2 m to 0.3 m."""
    if box is None:
        radii = np.linspace(0.2, 0.3, 1000) / (2 * np.sin(np.pi / FLEET.size))
        states = [ring() * [radius / 1.5, radius / 1.5, 1] for radius in radii]
    else:
        states = np.random.default_rng(0).uniform(-1, 1, (1000, len(box))) * box
    return sum(map(guard.can_certify, states))


if __name__ == "__main__":
    for name, (system, errors, box) in CASES.items():
        print(name)
        baseline = None
        for option, bounds in options(errors).items():
            start = time.perf_counter()
            guard = pg.SafetyFilter(system, box and 40, uncertainty=bounds)
            built = time.perf_counter() - start
            x, rest = system.equilibrium if box else (ring(), np.zeros((FLEET.size, 2)))
            decisions, safe = replay(guard.filter, [(x, rest)] * 1000)
            assert decisions[-1].status == "passed"
            outcome = run(guard, bounds)
            changed = [decision.status != "passed" for decision in outcome.decisions]
            figures = np.array([np.median(outcome.milliseconds[changed]), certified(guard, box)])
            baseline = figures if baseline is None else baseline
            print(
                f"  {option:14} built in {built:.1f} s; "
                f"safe command {1e3 * np.median(safe):4.0f} µs, "
                f"unsafe {figures[0]:.2f} ms ({figures[0] / baseline[0]:.1f} times); "
                f"states {figures[1] / baseline[1]:4.0%}; least room {outcome.room:.1e}; "
                f"uncertified {sum(not decision.certified for decision in outcome.decisions)}"
            )
