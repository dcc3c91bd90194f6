"""Calls for the self-test: a short attack, as the library decides it.

Another maths library may round a sine otherwise, and a filter that learns from call to call can
amplify that. So twins are given states that differ by a little more, and all start afresh before
their decisions part. A tie may fall either way, which one twin alone would often miss.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from plantguard.design.record import Design
from plantguard.runtime.budget import extreme_commands
from plantguard.runtime.signals import NO_ROWS, read_start
from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.core import Core

_MOST_CALLS, _FEWEST_CALLS, _VALUES = 100, 4, 900
_HELD, _LOST = 40, 23  # Steps for which a command is held, and between lost ones.
_TRIES = 200
_TOLERANCE, _PARTED = 1e-6, 1e-3  # Of an input's scale, and of that tolerance.
_NUDGES = 1e-14, 1e-15, 3e-16, 1e-15


class Recording(NamedTuple):
    """As `pg_recording` has it."""

    neighbour_count: int
    calls: Array
    tolerances: Array


def record_calls(core: Core[Design], twin: Core[Design]) -> Recording:
    """Both are of one design."""
    design, rng = core.design, np.random.default_rng(0)
    robot, shape = design.about.robot, (design.problem.robots, design.problem.m)
    x, neighbours = _start(core, rng)
    acted = np.broadcast_to(robot.at_levels(robot.equilibrium[1]), shape)
    calls, pending = [], [acted]
    twins = [copy.deepcopy(twin) for _ in _NUDGES]
    pending *= design.about.errors.delay if design.about.errors else 0
    tolerances = _TOLERANCE * _input_sizes(design)
    ends = extreme_commands(design)
    width = x.size + 2 * math.prod(shape) + neighbours.size
    for k in range(int(np.clip(_VALUES // width, _FEWEST_CALLS, _MOST_CALLS))):
        if k % _HELD == 0:
            command = np.where(rng.random(shape) < (0.5 if k else 0), ends[0], ends[1])
        sent = np.full(shape, np.nan) if k % _LOST == _LOST - 1 else command
        read = robot.reading(x[0], acted[0]) if robot.outputs else x
        nudged = [x * (1 + nudge * rng.normal(size=x.shape)) for nudge in _NUDGES]
        misread = [robot.reading(each[0], acted[0]) if robot.outputs else each for each in nudged]
        for is_fresh in (k == 0, True):
            status, applied = _decide(core, x, read, sent, neighbours, is_fresh)
            others = [
                _decide(*each, sent, neighbours, is_fresh)
                for each in zip(twins, nudged, misread, strict=True)
            ]
            if all(
                other == status and np.all(np.abs(beside - applied) <= _PARTED * tolerances)
                for other, beside in others
            ):
                break
        calls.append(
            np.hstack(
                [
                    x.flat,
                    read if robot.outputs else [],
                    sent.flat,
                    neighbours.flat,
                    applied.flat,
                    status,
                    is_fresh,
                ]
            )
        )
        pending.append(applied)
        acted = pending.pop(0)
        x = np.array([robot.step(*pair) for pair in zip(x, acted, strict=True)])
        if not np.isfinite(x).all():
            break
    return Recording(len(neighbours), np.array(calls), tolerances)


def _input_sizes(design: Design) -> Array:
    lower, upper = design.about.robot.input_bounds
    halves = (upper - lower).clip(max=1e9) / 2
    return np.asarray(halves if design.problem.actuators else design.hints.input_scale)


def _decide(
    core: Core[Design], x: Array, read: Array, u: Array, neighbours: Array, is_fresh: bool
) -> tuple[int, Array]:
    if is_fresh:
        core.reset(read_start(x[0], None, x[0].shape))
    core.x[...], core.u[...] = read, u
    core.sense(NO_ROWS, neighbours, NO_ROWS)
    return core.filter(), core.plan[: u.size].reshape(u.shape).copy()


def _start(core: Core[Design], rng: np.random.Generator) -> tuple[Array, Array]:
    """The robots' states, and a neighbour that stands in the way of one on board."""
    design = core.design
    x, fleet = (
        np.tile(design.about.robot.equilibrium[0], (design.problem.robots, 1)),
        design.problem.fleet,
    )
    if not fleet:
        return x, NO_ROWS
    place, gap = (
        list(fleet.position[: fleet.dimensions]),
        2
        * (
            fleet.separation
            + 2 * (max(fleet.radii) + (fleet.footprint.radius if fleet.footprint else 0))
        ),
    )
    side = math.ceil(math.sqrt(design.problem.robots))
    grid = np.array(np.divmod(np.arange(design.problem.robots), side)).T - (side - 1) / 2
    x[:, place[:2]] += gap * grid
    # A start that cannot be certified would test recovery alone.
    for tried in range(_TRIES if design.problem.robots < 100 else 0):
        moved = x.copy()
        moved[:, place] += 0.05 * tried * gap * rng.normal(size=len(place))
        core.x[...] = moved
        if core.can_certify():
            x = moved
            break
    neighbour = x + gap * np.eye(x.shape[1])[place[0]]
    return x, neighbour if fleet.onboard else NO_ROWS
