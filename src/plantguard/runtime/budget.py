"""The rounds that a budget of 1 pays for. They are measured, in short attacks on the model."""

import math
from collections.abc import Iterator

import numpy as np

from plantguard.design.record import Design
from plantguard.runtime.signals import read_start
from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.core import Core
from plantguard.trusted.binding.library import portable_library
from plantguard.trusted.binding.program import Program

_STARTS, _CALLS, _FIRST_CALLS = 12, 3, 30
_SPARE, _LARGE = 1.15, 3.0


@np.errstate(all="ignore")
def with_proof_rounds(design: Design, program: Program) -> Design:
    """A fleet's checks take no rounds, for their work is the same at every call."""
    if design.fleet or design.hints.proof_rounds:
        return design
    plain = design.changed(deadline=0.0, budget=0.0).changed("hints", shelved=0, pauses=False)
    core, rng = Core(plain, program, portable_library()), np.random.default_rng(0)
    robot = design.about.robot
    rest, most = robot.equilibrium[0], 0
    reach = rest + np.outer([-1, 1], design.about.state_scale)
    box = np.where(np.isfinite(robot.state_bounds), robot.state_bounds, reach)
    for share in np.linspace(0, 0.9, _STARTS):
        start = rest + share * (rng.uniform(*box) - rest)
        most = max(most, *_attacked(core, start, _CALLS if share else _FIRST_CALLS, rng))
    # Where nothing was proved, a tube still needs room for its longest plan.
    longest = design.problem.delay + design.hints.horizon + design.hints.most_backup_steps
    rounds = math.ceil(_SPARE * (most or 2 * longest * bool(design.plant.tube)))
    return design.changed("hints", proof_rounds=rounds + 1)


def _attacked(core: Core[Design], x: Array, calls: int, rng: np.random.Generator) -> Iterator[int]:
    """The rounds of each call's proof, under one command from a corner of the inputs' bounds."""
    design, robot = core.design, core.design.about.robot
    acted = robot.at_levels(robot.equilibrium[1])
    pending = [acted] * design.problem.delay
    core.reset(read_start(x, None, x.shape))
    core.u[...] = np.where(rng.random(robot.m) < 0.5, *extreme_commands(design))
    for _ in range(calls):
        core.x[...] = robot.reading(x, acted) if robot.outputs else x
        core.filter()
        yield core.work().proof
        pending.append(core.plan[: robot.m].copy())
        acted = pending.pop(0)
        if not np.isfinite(x := robot.step(x, acted)).all():
            return


def extreme_commands(design: Design) -> Array:
    """The lowest and the highest. Where an input has no bound, a large value stands for it."""
    robot = design.about.robot
    reach = robot.equilibrium[1] + np.outer([-_LARGE, _LARGE], design.hints.input_scale)
    return np.where(np.isfinite(robot.input_bounds), robot.input_bounds, reach)


def describe_budget(design: Design) -> str:
    """Empty if there is none."""
    if not design.budget:
        return ""
    proof = int(design.hints.proof_rounds)
    rounds = math.ceil(proof * min(design.budget, 1)) + max(int(design.budget) - 1, 0)
    text = f"a call takes at most {rounds:,} rounds"
    return f"{text}, and a proof up to {proof:,}" if proof else text
