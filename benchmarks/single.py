"""The filter against IPOPT and fatrop, on the cart-pole with horizon 40 under attack."""

import time
from collections import Counter
from collections.abc import Callable

import numpy as np
from single_nlp import SingleNLP
from timing import replay, spread

import plantguard as pg

HORIZON, STEPS, SEEDS = 40, 400, 5
PLANT = pg.plants.cart_pole()


def attack(seed: int) -> np.ndarray:
    """Full force one way or the other, each time for 0.1 s to 1.2 s."""
    rng = np.random.default_rng(seed)
    forces = np.repeat(rng.choice([-10.0, 10.0], STEPS), rng.integers(5, 61, STEPS))
    return forces[:STEPS, None]


def closed_loop(solve: Callable, commands: np.ndarray) -> tuple[list, float]:
    """The problems that `solve` meets, and its mean correction in newtons."""
    x, problems, correction = np.zeros(4), [], 0.0
    for u in commands:
        problems.append((x, u))
        applied = solve(x, u)
        x, correction = PLANT.step(x, applied), correction + np.abs(applied - u).sum()
    return problems, correction / len(commands)


def compare(terminal: str) -> None:
    start = time.perf_counter()
    guard = pg.SafetyFilter(PLANT, HORIZON, terminal)
    print(f"Cart-pole, terminal={terminal!r}, built in {time.perf_counter() - start:.2f} s")

    times: dict[str, list] = {"plantguard": [], "ipopt": [], "fatrop": []}
    statuses, failures, ours, theirs, same = Counter(), Counter(), [], [], np.zeros(2)
    for seed in range(SEEDS):
        commands = attack(seed)
        guard.reset()
        problems, correction = closed_loop(lambda x, u: guard.filter(x, u).u, commands)
        ours.append(correction)
        theirs.append(closed_loop(SingleNLP(PLANT, HORIZON, terminal, "ipopt"), commands)[1])

        # All three are timed on the same states.
        guard.reset()
        decisions, milliseconds = replay(guard.filter, problems)
        times["plantguard"].append(milliseconds)
        statuses.update(str(decision.status) for decision in decisions)
        for solver in ("ipopt", "fatrop"):
            baseline = SingleNLP(PLANT, HORIZON, terminal, solver)
            solutions, milliseconds = replay(baseline, problems)
            times[solver].append(milliseconds)
            failures[solver] += baseline.failures
            if solver == "ipopt":
                same += correction, np.abs(solutions - commands).mean()

    joined = {name: np.concatenate(parts) for name, parts in times.items()}
    mine = joined.pop("plantguard")
    print(f"  plantguard  {spread(mine)}  {dict(statuses)}")
    for name, other in joined.items():
        total, median = other.mean() / mine.mean(), np.median(other) / np.median(mine)
        print(f"  {name:10}  {spread(other)}  {failures[name]} failures", end="; ")
        print(f"plantguard is {total:.1f} times faster, {median:.1f} at the median")
    print(f"  mean correction, each in its own loop: {np.mean(ours):.3f} N", end=", ")
    print(f"{np.mean(ours) / np.mean(theirs) - 1:+.2%} against IPOPT's")
    print(f"  mean correction on the same states: {same[0] / same[1] - 1:+.2%} against IPOPT's")

    guard.reset()
    decisions, milliseconds = replay(guard.filter, [(np.zeros(4), np.ones(1))] * 2000)
    print(
        f"  a command that is {decisions[-1].status}: median {1e3 * np.median(milliseconds):.0f} µs"
    )


if __name__ == "__main__":
    for terminal in ("rest", "ellipsoid"):
        compare(terminal)
