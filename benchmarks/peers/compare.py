"""plantguard beside its peers. Give the names of some cases to run only those."""

import multiprocessing
import os
import sys

import numpy as np
from cases import CASES
from measure import best_setting, closed_loop, correction, in_turns

PATIENCE = 10  # Seconds. fatrop can hang on what is not finite, and takes no time limit.
SAFE_CALLS = 150
BUILT = {}


def compare(key: str) -> None:
    case = CASES[key]()
    chosen = {name: best_setting(case, name) for name in case.filters}
    builders = {name: case.filters[name][setting] for name, (setting, _) in chosen.items()}
    problems = closed_loop(case, builders["plantguard"]).problems
    commands = np.array([u for sequence in problems for _, u in sequence])
    timed = in_turns(builders, problems)
    x, u = problems[0][0]
    small = np.full(u.shape, 0.01) + getattr(case.system, "robot", case.system).equilibrium[1]
    calm = in_turns(builders, [[(x, small)] * SAFE_CALLS])
    own_inputs, ours, _ = timed["plantguard"]
    print(f"\n{key}: {len(commands)} steps")
    for name, (setting, loop) in chosen.items():
        inputs, times, solved = timed[name]
        own, theirs = (correction(case, u[solved], commands[solved]) for u in (own_inputs, inputs))
        print(
            f"  {name} {setting}\n"
            f"    ms: median {np.median(times):.3f}, mean {times.mean():.3f}, "
            f"p99 {np.percentile(times, 99):.2f}, worst "
            f"{times.max():.1f}; against ours {np.median(times) / np.median(ours):.2f} at the "
            f"median, {times.mean() / ours.mean():.2f} in total; a safe command "
            f"{1e3 * np.median(calm[name][1]):.0f} µs\n"
            f"    correction: ours is {own / theirs - 1:+.2%} on the {solved.sum()} states that it "
            "solved; "
            f"{loop.correction:.4f} in its own loop; there it reached {loop.reach:.1%}, with "
            f"{loop.violations} violations, worst "
            f"miss {loop.worst:.1e}, {loop.failures} failures, median {loop.milliseconds:.3f} ms",
            flush=True,
        )
        for line in () if case.lost is None else apart(key, name, setting):
            print(f"    {line}", flush=True)


def apart(key: str, name: str, setting: str) -> list[str]:
    """What a filter answers to the odd inputs, in a process that can be ended."""
    answers = []
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        for probe in ("a lost state", "a NaN command"):
            pool.apply(build, (key, name, setting))
            try:
                answers.append(f"{probe}: {pool.apply_async(answer, (probe,)).get(PATIENCE)}")
            except multiprocessing.TimeoutError:
                return [*answers, f"{probe}: no answer in {PATIENCE} s"]
    return answers


def build(key: str, name: str, setting: str) -> None:
    for stream in (1, 2):  # The solvers complain at length.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    case = BUILT["case"] = BUILT.get("case") or CASES[key]()
    BUILT["guard"] = case.filters[name][setting]()


def answer(probe: str) -> str:
    case, guard = BUILT["case"], BUILT["guard"]
    most = getattr(case.system, "robot", case.system).input_bounds[1]
    u = np.broadcast_to(most, (*case.lost.shape[:-1], len(most)))
    x, u = (case.attacks[0]()[0], u * np.nan) if "NaN" in probe else (case.lost, u.copy())
    try:
        given = guard(np.array(x), u)
    except Exception as error:
        return f"raises {type(error).__name__}"
    told = "fails" if getattr(guard, "failures", 0) else "silent"
    told = guard.decision.status if hasattr(guard, "decision") else told
    return f"{told}, from {np.min(given):.3g} to {np.max(given):.3g}"


if __name__ == "__main__":
    for key in sys.argv[1:] or CASES:
        compare(key)
