"""A call's time for two real arms under attack, against that for an ordinary task.

Give a kind of command to run only that.
"""

import sys
import time
from collections import Counter

from reference import drive
from reference_arms import ARMS, PERIODS, Arm
from timing import elapsed, spread

import plantguard as pg

if __name__ == "__main__":
    for command in sys.argv[1:] or PERIODS:
        for name in ARMS:
            arm, started = Arm(name, command), time.perf_counter()
            plant = arm.plant()
            guard = pg.SafetyFilter(plant)
            print(f"{name}, {command}: built in {time.perf_counter() - started:.0f} s")
            attack = arm.attack(0, plant.input_bounds)
            runs = {
                "task": (guard, lambda k, x, arm=arm: arm.pick_and_place(k * arm.dt, x)),
                "attack": (guard, attack),
            }
            if command == "acceleration":
                runs["within 0.9 ms"] = pg.SafetyFilter(plant, deadline=0.0009), attack
            for label, (guard, choose) in runs.items():
                guard.reset()
                path, decisions = drive(guard, arm.start, choose, 2000, arm.step)
                times = elapsed(decisions)
                statuses = Counter(str(decision.status) for decision in decisions)
                nearest = 1e3 * min(arm.clearances(x).min() for x in path)
                print(f"  {label:13} {spread(times)}  {dict(statuses)}  nearest {nearest:.1f} mm")
