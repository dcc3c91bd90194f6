"""What the proof costs on three real plants under attack, against a filter for no errors."""

import copy
import time
from collections import Counter
from dataclasses import replace

import numpy as np
from reference_errors import drive_uncertain, random_corners
from reference_plants import hostile
from reference_rigs import RIGS, Rig
from timing import spread

import plantguard as pg
from plantguard.filter import runtime_of
from plantguard.runtime.core import Core


def attacked(guard: pg.SafetyFilter, rig: Rig, share: float) -> tuple[np.ndarray, Counter]:
    """Each call's milliseconds, with this share of the errors at random corners."""
    pushes, noises = (random_corners(seed, len(rig.noise)) for seed in (0, 1))
    _, decisions = drive_uncertain(
        *(guard, rig.equilibrium[0], hostile(4, *rig.input_bounds), 1500, rig.step),
        rest=rig.equilibrium[1],
        disturb=lambda x, u: share * rig.disturbance * pushes(),
        sense=lambda x: share * rig.noise * noises(),
    )
    return 1e3 * np.array([d.elapsed for d in decisions]), Counter(str(d.status) for d in decisions)


def trusting(guard: pg.SafetyFilter) -> pg.SafetyFilter:
    """A copy that takes its sampled terminal set on trust."""
    twin = copy.deepcopy(guard)
    runtime = runtime_of(twin)
    runtime.core = Core(replace(runtime.design, plant=replace(runtime.design.plant, tail=None)))
    return twin


if __name__ == "__main__":
    for name, rig in RIGS.items():
        started = time.perf_counter()
        guard = pg.SafetyFilter(rig.plant(), uncertainty=pg.Uncertainty(rig.disturbance, rig.noise))
        print(f"{name}: built in {time.perf_counter() - started:.1f} s\n{guard}")
        times, statuses = attacked(guard, rig, 1)
        nominal = pg.SafetyFilter(rig.plant(), guard.horizon)
        (exact, _), (unproved, _) = (
            attacked(each, rig, 0) for each in (nominal, trusting(nominal))
        )
        ratio = np.median(times) / np.median(exact)
        print(f"  {spread(times)}; {ratio:.0f} times the exact model's median; {dict(statuses)}")
        median, total = (size(exact) / size(unproved) for size in (np.median, np.sum))
        print(
            f"  exact: {spread(exact)}; its proof makes that {median:.2f} times, in all {total:.2f}"
        )
