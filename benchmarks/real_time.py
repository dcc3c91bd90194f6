"""Filters with real errors, in this checkout and in a release that is installed apart.

    real_time.py SOURCE [WORD...]

SOURCE is the release's `src` folder. Words choose the plants whose names hold one of them. Each
filter runs its closed loops in a process of its own. They take turns of a few steps, so all see the
same machine.
"""

import json
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from reference_errors import random_corners
from reference_plants import hostile
from reference_rigs import RIGS, Rig, reached
from reference_simulators import Crazyflie, Ur5
from release import ask, start

import plantguard as pg

SIMULATORS = {"rotorpy": Crazyflie, "UR5": Ur5}
STEPS = {"quadrotor": 1500, "pendulum": 1500, "lane": 1500, "rotorpy": 600, "UR5": 600}
BUDGETS = {"quadrotor": (1, 0.5, 0.25), "UR5": (1, 0.5)}
TURN = 20


def build(name: str, options: dict) -> tuple:
    if name in RIGS:
        rig = RIGS[name]
        errors = pg.Uncertainty(rig.disturbance, rig.noise)
        return rig, pg.SafetyFilter(rig.plant(), uncertainty=errors, **options)
    world = SIMULATORS[name]()
    return world, world.guard(**options)


def closed_loop(world, guard, is_attack: bool, steps: int):
    """It yields after each turn, and at last its figures. A simulator has errors of its own."""
    is_rig = isinstance(world, Rig)
    x = np.array(world.equilibrium[0] if is_rig else world.rest[0], float)
    guard.reset(*(() if is_rig else (x, 1e-3)))
    pushes, noises = (random_corners(seed, len(x)) for seed in (0, 1))
    noise, attack = np.nan_to_num(world.noise, posinf=0), hostile(4, *world.input_bounds)
    path, decisions = [x], []
    for k in range(steps):
        command = attack(k, x) if is_attack else world.task(k * world.dt, x)
        decisions.append(guard.filter(x + noise * noises(), command))
        path.append(x := world.step(x, decisions[-1].u) + is_rig * world.disturbance * pushes())
        if k % TURN == TURN - 1 and k < steps - 1:
            yield None
    times, path = 1e3 * np.array([each.elapsed for each in decisions]), np.array(path)
    yield {
        "mean": times.mean(),
        "p99": np.percentile(times, 99),
        "reached": reached(world, path),
        "is_within": bool(
            np.all((path >= world.state_bounds[0]) & (path <= world.state_bounds[1]))
        ),
        "statuses": Counter(str(each.status) for each in decisions),
    }


def serve() -> None:
    from release_cases import at_rest

    for line in sys.stdin:
        job, *arguments = json.loads(line)
        if job == "build":
            world, guard = build(*arguments)
            answer = at_rest(guard)
        elif job == "begin":
            loop, answer = closed_loop(world, guard, *arguments), None
        else:
            answer = next(loop)
        print(json.dumps(answer), flush=True)


def compare(name: str, source: Path) -> None:
    here = Path(__file__).parents[1] / "src"
    kinds = {"release": (source, {}), "now": (here, {})}
    kinds |= {f"budget {b}": (here, {"budget": b}) for b in BUDGETS.get(name, ())}
    with ExitStack() as stack:
        workers = [stack.enter_context(start(path, __file__)) for path, _ in kinds.values()]
        (then, now, *_) = (
            ask([worker], "build", name, options)[0]
            for worker, (_, options) in zip(workers, kinds.values(), strict=True)
        )
        worst = min(now.get(key, 1) - then.get(key, 1) for key in then | now)
        print(f"{name}: at worst, {100 * worst:+.0f} points of a range are usable")
        for is_attack in (False, True):
            ask(workers, "begin", is_attack, STEPS[name])
            while not all(found := [ask([worker], "turn")[0] for worker in workers]):
                pass
            for kind, each in zip(kinds, found, strict=True):
                times = (
                    f"{k} {each[k]:.2f} ms ({found[0][k] / each[k]:.1f}x)" for k in ("mean", "p99")
                )
                print(
                    f"  {'attack' if is_attack else 'task':7}{kind:12}{', '.join(times)}; reached "
                    f"{each['reached']:.1%}; within: {each['is_within']}; {each['statuses']}",
                    flush=True,
                )


def main(source: str, *words: str) -> None:
    for name in (name for name in STEPS if not words or any(word in name for word in words)):
        compare(name, Path(source))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else serve()
