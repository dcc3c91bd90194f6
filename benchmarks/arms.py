"""A call's time for two real arms under attack, against a safe command of the same filter.

Give a kind of command to run only that.
"""

import sys
import time
from collections import Counter

import numpy as np
from reference import drive
from reference_arms import ARMS, PERIODS, Arm
from timing import spread

import plantguard as pg

if __name__ == "__main__":
    for command in sys.argv[1:] or PERIODS:
        for name in ARMS:
            arm, started = Arm(name, command), time.perf_counter()
            plant = arm.plant()
            guard = pg.SafetyFilter(plant)
            print(f"{name}, {command}: built in {time.perf_counter() - started:.0f} s")
            for label, choose in (
                ("task", lambda k, x, arm=arm: arm.pick_and_place(k * arm.dt, x)),
                ("attack", arm.attack(0, plant.input_bounds)),
            ):
                guard.reset()
                _, decisions = drive(guard, arm.start, choose, 2000, arm.step)
                times = 1e3 * np.array([decision.elapsed for decision in decisions])
                statuses = Counter(str(decision.status) for decision in decisions)
                print(f"  {label:6} {spread(times)}  {dict(statuses)}")
