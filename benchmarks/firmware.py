"""Flash, RAM, stack and instructions of exported filters, on a Cortex-M7 in QEMU.

Give part of a case's name to run only that.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from exported import CORTEX, Exported
from reference_firmware import CASES

from plantguard.filter import runtime_of

STEPS, JUMPS, BUDGETS = 300, 100, (0, 40, 10, 1)

if __name__ == "__main__":
    for name in (name for name in CASES if "".join(sys.argv[1:]) in name):
        case = CASES[name]
        built = case.guard()
        with (
            tempfile.TemporaryDirectory() as folder,
            Exported(built, Path(folder), CORTEX) as guard,
        ):
            sizes = subprocess.check_output(["arm-none-eabi-size", guard.program], text=True)
            code, data, zeroed = map(int, sizes.splitlines()[1].split()[:3])
            print(f"{name}: flash {(code + data) / 1e3:.0f} kB, RAM {(data + zeroed) / 1e3:.0f} kB")
            print(f"  {guard.self_test():.0f} faults in the self-test")
            if case.share:
                print(f"  it certifies {case.share(built):.0%} of some random states")
            corrections, own = [], runtime_of(built).design.budget
            # An export starts with its filter's budget, which is the only way to give it a share.
            for budget in (None,) if own else BUDGETS:
                guard.reset(budget)
                room, statuses, correction = case.attack(guard, STEPS)
                corrections.append(correction)
                millions = np.array(guard.instructions) / 1e6
                shares = ", ".join(
                    f"{statuses.count(s) / STEPS:.0%} {s}" for s in sorted(set(statuses))
                )
                print(
                    f"  budget {own or budget}: mean {millions.mean():.3f}, "
                    f"worst {millions.max():.3f} M, "
                    f"correction {correction / corrections[0] - 1:+.1%}, room {room:.1e}, {shares}"
                )
            rng = np.random.default_rng(0)
            lost = sum(not case.jump(guard, rng).certified for _ in range(JUMPS))
            worst = max(guard.instructions[STEPS:]) / 1e6
            print(f"  after jumps: worst {worst:.3f} M, {lost} uncertified")
            print(f"  stack {guard.stack() / 1e3:.1f} kB", flush=True)
