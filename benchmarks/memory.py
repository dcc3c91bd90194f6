"""Whether memory stays flat over a million steps, with commands of every kind."""

from collections import Counter

import numpy as np
import psutil
from hostile import CART, FLEET, ram, ring

import plantguard as pg

STEPS, LOOKS = 1_000_000, 10


def cart(k: int, x: np.ndarray) -> tuple:
    u = None if k % 97 == 0 else 3 * np.sign(np.sin(k / 50)) if k % 1000 < 200 else -x[0] - x[1]
    return u, lambda u: x + 0.02 * np.append(x[1], u)


def fleet(k: int, x: np.ndarray) -> tuple:
    u = None if k % 97 == 0 else ram(x, np.zeros(2) if k % 1000 < 200 else ring()[:, :2])
    return (
        u,
        lambda u: x + 0.02 * np.c_[u[:, 0] * np.cos(x[:, 2]), u[:, 0] * np.sin(x[:, 2]), u[:, 1]],
    )


if __name__ == "__main__":
    for system, x, drive in ((CART, np.zeros(2), cart), (FLEET, ring(), fleet)):
        guard, statuses, sizes = pg.SafetyFilter(system), Counter(), []
        for k in range(1, STEPS + 1):
            u, step = drive(k, x)
            decision = guard.filter(x, u)
            x = step(decision.u)
            statuses[str(decision.status)] += 1
            if k % (STEPS // LOOKS) == 0:
                sizes.append(psutil.Process().memory_info().rss / 1e6)
        print(f"{drive.__name__}: {dict(statuses)}, resident MB {np.round(sizes, 1).tolist()}")
        print(f"  the last is {sizes[-1] / sizes[0]:.4f} times the first")
