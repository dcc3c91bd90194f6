"""20 dynamic unicycles under the paper's two attacks: centrally against IPOPT, and on board."""

from collections import Counter

import numpy as np
from hostile import ram, ring
from inertia_nlp import InertiaNLP
from scipy.spatial.distance import pdist
from timing import replay, spread

import plantguard as pg

STEPS, EVERY = 200, 40
ARENA = ([-2, -2], [2, 2])


def attacked(guard: pg.SafetyFilter) -> list[tuple]:
    """The states and commands of a run: all to one point, and then all out through the walls."""
    fleet, problems = guard.system, []
    x = np.pad(ring(), ((0, 0), (0, fleet.robot.equilibrium[0].size - 3)))
    for k in range(2 * STEPS):
        u = ram(x, np.zeros(2) if k < STEPS else 9 * x[:, :2]) * fleet.robot.input_bounds[1] / 2
        problems.append((x, u))
        x = fleet.step(x, guard.filter(x, u).u)
    guard.reset()
    return problems


def central() -> None:
    guard = pg.SafetyFilter(pg.Fleet(pg.plants.dynamic_unicycle(), 20, 0.2, ARENA, 0.2))
    problems, baseline = attacked(guard), InertiaNLP(20, guard.horizon)
    rounds = [replay(guard.filter, problems) for _ in range(3)]
    decisions, ours = rounds[0][0], np.array([times for _, times in rounds])
    print(
        f"Central, horizon {guard.horizon}: {spread(ours)}",
        Counter(str(d.status) for d in decisions),
        f"least separation {min(pdist(x[:, :2]).min() for x, _ in problems):.6f}",
    )

    chosen = [k for k in range(EVERY - 1, len(problems), EVERY) if decisions[k].status != "passed"]
    solutions, theirs = replay(baseline, [(*problems[k], decisions[k].plan) for k in chosen])
    solved = [(k, u) for k, u in zip(chosen, solutions, strict=True) if u is not None]
    mine = sum(np.sum((decisions[k].u - problems[k][1]) ** 2) for k, _ in solved)
    optimal = sum(np.sum((u - problems[k][1]) ** 2) for k, u in solved)
    print(f"  IPOPT on {len(chosen)} of the states: {spread(theirs)}, {len(solved)} solved")
    print(f"  times faster on those: {theirs.mean() / ours[:, chosen].mean():.0f}")
    print(f"  summed squared correction: {mine / optimal - 1:+.1%} against IPOPT's")


def onboard(robot: pg.Plant, size: int) -> str:
    """Nine robots ram one point, so each has eight neighbours, whatever `size` the fleet claims."""
    guards = [pg.OnboardFilter(pg.Fleet(robot, size, 0.2, ARENA, 0.2)) for _ in range(9)]
    nine, times, statuses, least = pg.Fleet(robot, 9, 0.2), [], Counter(), np.inf
    x = np.pad(ring()[:18:2], ((0, 0), (0, robot.equilibrium[0].size - 3)))
    for _ in range(STEPS):
        u = ram(x, np.zeros(2)) * robot.input_bounds[1] / 2
        calls = [(guard, x[i], u[i], np.delete(x, i, axis=0)) for i, guard in enumerate(guards)]
        decisions, milliseconds = replay(pg.OnboardFilter.filter, calls)
        x = nine.step(x, [decision.u for decision in decisions])
        times.append(milliseconds)
        least = min(least, pdist(x[:, :2]).min())
        statuses.update(str(decision.status) for decision in decisions)
    return f"{spread(np.concatenate(times))}  {dict(statuses)}  least separation {least:.6f}"


if __name__ == "__main__":
    for name in ("unicycle", "dynamic_unicycle"):
        print(f"On board a {name}")
        for size in (9, 10_000):
            print(f"  fleet of {size:6,}: {onboard(getattr(pg.plants, name)(), size)}")
    central()
