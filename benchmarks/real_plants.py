"""What the proof costs on real plants under attack, and how much of their range it leaves."""

import copy
import time
from collections import Counter
from collections.abc import Callable

import numpy as np
from reference_plants import hostile
from reference_rigs import RIGS, Rig, drive_rig, reached
from reference_simulators import Crazyflie, Ur5, drive_in
from timing import elapsed, spread

import plantguard as pg
from plantguard.filter import runtime_of
from plantguard.trusted.binding.core import Core
from plantguard.trusted.binding.header import EndingKind

STEPS, TASK_STEPS = 1500, 1000


def report(name: str, world, build: Callable, drive: Callable) -> tuple[pg.SafetyFilter, float]:
    """An attack and an ordinary task. It returns the filter, and its median under attack."""
    started = time.perf_counter()
    guard = build()
    print(f"{name}: built in {time.perf_counter() - started:.1f} s\n{guard}")
    print("  plans may end in", runtime_of(guard).design.about.usable)
    path, attack = drive(world, guard, hostile(4, *world.input_bounds), STEPS)
    _, task = drive(world, guard, lambda k, x: world.task(k * world.dt, x), TASK_STEPS)
    for label, decisions in {"attack": attack, "task": task}.items():
        statuses = Counter(str(decision.status) for decision in decisions)
        print(f"  {label:6} {spread(elapsed(decisions))}; {dict(statuses)}")
    is_within = np.all((path >= world.state_bounds[0]) & (path <= world.state_bounds[1]))
    print(f"  the attack reached {reached(world, path):.1%}; within its limits: {is_within}")
    return guard, np.median(elapsed(attack))


def trusting(guard: pg.SafetyFilter) -> pg.SafetyFilter:
    """A copy that takes its sampled terminal set on trust."""
    twin = copy.deepcopy(guard)
    runtime = runtime_of(twin)
    runtime.core = Core(runtime.design.changed("problem.plant.ending", kind=EndingKind.ENDS_IN_SET))
    return twin


def against_exact(name: str, rig: Rig) -> None:
    errors = pg.Uncertainty(rig.disturbance, rig.noise)
    guard, median = report(
        name, rig, lambda: pg.SafetyFilter(rig.plant(), uncertainty=errors), drive_rig
    )
    nominal = pg.SafetyFilter(rig.plant(), guard.horizon)
    exact, unproved = (
        elapsed(drive_rig(rig, each, hostile(4, *rig.input_bounds), STEPS, share=0)[1])
        for each in (nominal, trusting(nominal))
    )
    print(f"  exact  {spread(exact)}; the errors cost {median / np.median(exact):.0f} times that")
    median, total = (size(exact) / size(unproved) for size in (np.median, np.sum))
    print(f"  the exact filter's proof makes it {median:.2f} times slower, in all {total:.2f}")


if __name__ == "__main__":
    for name, rig in RIGS.items():
        against_exact(name, rig)
    for world in (Crazyflie(), Ur5()):
        report(type(world).__name__, world, world.guard, drive_in)
