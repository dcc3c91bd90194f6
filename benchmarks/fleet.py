"""The filter against IPOPT, on the states and commands of the paper's two attacks."""

from collections import Counter

import numpy as np
from fleet_nlp import FleetNLP
from timing import replay, spread

import plantguard as pg
from plantguard import lab

ROUNDS, TURN = 3, 50
HORIZON, ATTACK_START, ATTACK_END = 3, 5, 10


def compare(name: str) -> None:
    scenario = lab.Scenario(name, {"fleet.between_samples": False})
    fleet, run = scenario.system, scenario.run()
    attacked = (run.t >= ATTACK_START) & (run.t < ATTACK_END)
    problems = list(zip(run.x[attacked], run.u_received[attacked], strict=True))

    # The two take turns, so that a slow spell of the machine falls on both.
    ours, theirs = [], []
    for _ in range(ROUNDS):
        guard, baseline = pg.SafetyFilter(fleet, HORIZON), FleetNLP()
        decisions, solutions = [], []
        for start in range(0, len(problems), TURN):
            for solve, results, times in (
                (guard.filter, decisions, ours),
                (baseline, solutions, theirs),
            ):
                found, milliseconds = replay(solve, problems[start : start + TURN])
                results += found
                times.append(milliseconds)
    ours, theirs = np.concatenate(ours), np.concatenate(theirs)

    commands = run.u_received[attacked]
    correction = np.sum(([decision.u for decision in decisions] - commands) ** 2)
    optimal = np.sum((solutions - commands) ** 2)
    print(f"{name}, {len(problems)} steps, {ROUNDS} rounds")
    print(f"  plantguard  {spread(ours)}  {dict(Counter(str(d.status) for d in decisions))}")
    print(f"  IPOPT       {spread(theirs)}  {baseline.failures} failures")
    print(f"  times faster: {theirs.mean() / ours.mean():.0f} in total, ", end="")
    print(f"{np.median(theirs) / np.median(ours):.0f} at the median")
    print(f"  summed squared correction: {correction / optimal - 1:+.3%} against IPOPT's")


if __name__ == "__main__":
    for name in ("covert", "fdi"):
        compare(name)
