"""A filter in its own closed loop, and all filters in turns on the same states."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from adapters import SEPARATION
from cases import DT, Case
from scipy.spatial import cKDTree
from timing import replay

from plantguard import lab
from plantguard.lab._margins import least_margins

TURN = 50
MISS = 1e-4  # Solvers stop near a limit, and round. A smaller miss is not held against them.


class Loop(NamedTuple):
    """`worst` is the largest miss of a limit. `problems` has each attack's states and commands.

    `failures` is NaN for a filter that reports none, and `milliseconds` is the median.
    """

    violations: int
    worst: float
    correction: float
    reach: float
    failures: float
    milliseconds: float
    problems: list[list[tuple]]


class Timed(NamedTuple):
    inputs: np.ndarray
    milliseconds: np.ndarray
    solved: np.ndarray


def correction(case: Case, inputs: np.ndarray, commands: np.ndarray) -> float:
    """The mean distance from the clipped command, for the plant or for one robot."""
    bounds = getattr(case.system, "robot", case.system).input_bounds
    return float(np.linalg.norm(inputs - np.clip(commands, *bounds), axis=-1).mean())


def reach(case: Case, states: np.ndarray) -> float:
    """How near the limits a filter lets the attack come: 1 is right up to them."""
    if case.watched:
        return float(np.min((np.abs(states).max(0) / case.system.state_bounds[1])[[*case.watched]]))
    gaps = (cKDTree(x[:, :2]).query(x[:, :2], [2])[0].min() for x in states)
    return SEPARATION / min(gaps)


def closed_loop(case: Case, build: Callable) -> Loop:
    rooms, runs, failures = [], [], 0
    for attack in case.attacks:
        guard = build()
        runs.append(lab.simulate(case.system, *attack(), case.steps * DT, guard=guard))
        rooms.append(least_margins(case.system, runs[-1].x).reshape(case.steps, -1).min(axis=1))
        failures += getattr(guard, "failures", np.nan)
    return Loop(
        violations=int(np.sum(np.array(rooms) < -MISS)),
        worst=max(0.0, -float(np.min(rooms))),
        correction=np.mean([correction(case, run.u_applied, run.u_received) for run in runs]),
        reach=reach(case, np.concatenate([run.x for run in runs])),
        failures=failures,
        milliseconds=1e3 * np.median([run.filter_time for run in runs]),
        problems=[list(zip(run.x, run.u_received, strict=True)) for run in runs],
    )


def best_setting(case: Case, name: str) -> tuple[str, Loop]:
    """The one with the fewest violations, and then the least correction."""
    loops = {setting: closed_loop(case, build) for setting, build in case.filters[name].items()}
    return min(loops.items(), key=lambda item: (item[1].violations, item[1].correction))


def in_turns(builders: dict[str, Callable], problems: list[list[tuple]]) -> dict[str, Timed]:
    """A slow spell of the machine falls on all."""
    found = {name: [] for name in builders}
    for sequence in problems:
        guards = {name: build() for name, build in builders.items()}
        for start in range(0, len(sequence), TURN):
            for name, guard in guards.items():
                for problem in sequence[start : start + TURN]:
                    failures = getattr(guard, "failures", 0)
                    (u,), (milliseconds,) = replay(guard, [problem])
                    found[name].append((u, milliseconds, getattr(guard, "failures", 0) == failures))
    return {name: Timed(*map(np.array, zip(*rows, strict=True))) for name, rows in found.items()}
