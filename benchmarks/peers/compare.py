"""plantguard beside its peers. Give the names of some cases to run only those."""

import multiprocessing
import os
import sys

import numpy as np
from cases import CASES
from measure import best_setting, closed_loop, correction, in_turns

PATIENCE = 45  # Seconds. fatrop can hang on what is not finite, and takes no time limit.


def compare(key: str) -> None:
    case = CASES[key]()
    chosen = {name: best_setting(case, name) for name in case.filters}
    builders = {name: case.filters[name][setting] for name, (setting, _) in chosen.items()}
    problems = closed_loop(case, builders["plantguard"]).problems
    commands = np.array([u for sequence in problems for _, u in sequence])
    admissible = np.clip(commands, *getattr(case.system, "robot", case.system).input_bounds)
    timed = in_turns(builders, problems)
    x, u = problems[0][0]
    calm = in_turns(builders, [[(x, np.full(u.shape, 0.01))] * (500 if u.ndim == 1 else 100)])
    ours = timed["plantguard"][1]
    print(f"\n{key}: {len(commands)} steps")
    for name, (setting, loop) in chosen.items():
        inputs, times = timed[name]
        print(
            f"  {name} {setting}\n"
            f"    ms: median {np.median(times):.3f}, p99 {np.percentile(times, 99):.2f}, worst "
            f"{times.max():.1f}; against ours {np.median(times) / np.median(ours):.2f} at the "
            f"median, {times.mean() / ours.mean():.2f} in total; a safe command "
            f"{1e3 * np.median(calm[name][1]):.0f} µs\n"
            f"    correction: {correction(case, inputs, commands):.4f} on the same states, "
            f"squared {np.sum((inputs - admissible) ** 2) / len(inputs):.3f}, "
            f"{loop.correction:.4f} in its own loop; there {loop.violations} violations, worst "
            f"miss {loop.worst:.1e}, {loop.failures} failures",
            flush=True,
        )
        for probe in () if case.lost is None else ("a NaN command", "a lost state"):
            print(f"    {probe}: {apart(key, name, setting, probe)}", flush=True)


def apart(*arguments: str) -> str:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(answer, arguments).get(PATIENCE)
        except multiprocessing.TimeoutError:
            return f"no answer in {PATIENCE} s"


def answer(key: str, name: str, setting: str, probe: str) -> str:
    for stream in (1, 2):  # The solvers complain at length.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    case = CASES[key]()
    guard, robot = case.filters[name][setting](), getattr(case.system, "robot", case.system)
    u = np.broadcast_to(robot.input_bounds[1], (*case.lost.shape[:-1], len(robot.input_bounds[1])))
    x, u = (case.attacks[0]()[0], u * np.nan) if "NaN" in probe else (case.lost, u.copy())
    try:
        given = guard(np.array(x), u)
    except Exception as error:
        return f"raises {type(error).__name__}"
    told = (
        guard.decision.status if name == "plantguard" else "fails" if guard.failures else "silent"
    )
    return f"{told}, from {np.min(given):.3g} to {np.max(given):.3g}"


if __name__ == "__main__":
    for key in sys.argv[1:] or CASES:
        compare(key)
