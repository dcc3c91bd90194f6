"""This checkout against a release that is installed apart: time, usable range and size of export.

    release.py SOURCE [WORD...]

SOURCE is the release's `src` folder. Words choose the cases whose names hold one of them. Each
version runs in a process of its own, and the two take turns, so both see the same machine.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SINCE = ("horizon 36 with a share", "uncertain quadrotor")  # The release cannot build these.
TURNS, SECONDS = 15, 6  # A case gets this many turns, or as many as fit, but at least three.


class Timed:
    """A filter that adds up the seconds of its calls."""

    def __init__(self, guard):
        self._guard, self.seconds = guard, []

    def __getattr__(self, name):
        return getattr(self._guard, name)

    def filter(self, *arguments):
        started = time.perf_counter()
        decision = self._guard.filter(*arguments)
        self.seconds.append(time.perf_counter() - started)
        return decision


def sizes(name: str) -> list[int]:
    """Flash and RAM on a Cortex-M7, in bytes."""
    from exported import CORTEX, Exported
    from reference_firmware import CASES

    with (
        tempfile.TemporaryDirectory() as folder,
        Exported(CASES[name].guard(), Path(folder), CORTEX) as guard,
    ):
        table = subprocess.check_output(["arm-none-eabi-size", guard.program], text=True)
    code, data, zeroed = map(int, table.splitlines()[1].split()[:3])
    return [code + data, data + zeroed]


def serve() -> None:
    from release_cases import CASES

    for line in sys.stdin:
        job, name = json.loads(line)
        if job == "build":
            case = CASES[name]()
            answer = case.usable
        elif job == "turn":
            case.guard.reset()
            reached = case.loop(timed := Timed(case.guard))
            answer = [1e3 * np.mean(timed.seconds), reached]
        else:
            answer = sizes(name)
        print(json.dumps(answer), flush=True)


def start(source: Path, script: str = __file__) -> subprocess.Popen:
    paths = os.pathsep.join([str(source), os.environ.get("PYTHONPATH", "")])
    return subprocess.Popen(
        [sys.executable, script],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": paths},
    )


def ask(workers: list[subprocess.Popen], *request: object) -> list:
    for worker in workers:
        print(json.dumps(request), file=worker.stdin, flush=True)
    return [json.loads(worker.stdout.readline()) for worker in workers]


def compare(workers: list[subprocess.Popen], name: str) -> str:
    usable, turns, started = ask(workers, "build", name), [], time.perf_counter()
    while len(turns) < 3 or (len(turns) < TURNS and time.perf_counter() < started + SECONDS):
        turns.append([ask([worker], "turn", name)[0] for worker in workers])
    times = np.array([[turn[0] for turn in pair] for pair in turns])
    then, now = times.min(axis=0)
    text = f"{then:8.4f} ms, now {now:8.4f}: {np.median(times[:, 1] / times[:, 0]):.2f} times"
    if turns[0][0][1] is not None:
        text += f"; the attack reached {turns[0][0][1]:.1%}, now {turns[0][1][1]:.1%}"
    if usable[0]:
        gains = {
            key: usable[1].get(key, 1) - usable[0].get(key, 1) for key in usable[0] | usable[1]
        }
        worst = min(gains, key=gains.get)
        text += f"; at worst, {100 * gains[worst]:+.1f} points of {worst} are usable"
    return text


def main(source: str, *words: str) -> None:
    from reference_firmware import CASES as EXPORTS
    from release_cases import CASES

    def is_chosen(name: str) -> bool:
        return not words or any(word in name for word in words)

    with start(Path(source)) as release, start(Path(__file__).parents[1] / "src") as checkout:
        for name in filter(is_chosen, CASES):
            print(f"{name:30}{compare([release, checkout], name)}", flush=True)
        for name in (
            name for name in EXPORTS if is_chosen(f"Export: {name}") and name not in SINCE
        ):
            then, now = np.array(ask([release, checkout], "size", name))
            flash, ram = (
                f"{b / 1e3:.0f} kB ({b / a - 1:+.1%})" for a, b in zip(then, now, strict=True)
            )
            print(f"Export: {name:26}flash {flash}, RAM {ram}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else serve()
