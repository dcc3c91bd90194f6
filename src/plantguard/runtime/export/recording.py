"""Calls for the self-test: a short attack, as the library decides it."""

import math
from typing import NamedTuple

import numpy as np

from plantguard.design.record import Design
from plantguard.model.arrays import Array
from plantguard.runtime.core import Core
from plantguard.runtime.signals import NO_ROWS, read_start

_MOST_CALLS, _FEWEST_CALLS, _VALUES = 100, 4, 900
_HELD, _LOST = 40, 23  # Steps for which a command is held, and between lost ones.
_LARGE, _TRIES = 3.0, 200


class Recording(NamedTuple):
    """As `pg_recording` has it."""

    neighbour_count: int
    start: Array
    calls: Array


def record_calls(core: Core) -> Recording:
    """`core` has to be fresh."""
    design, rng = core.design, np.random.default_rng(0)
    robot, shape = design.about.robot, (design.robots, design.m)
    x, neighbours = _start(core, rng)
    start, calls, pending = x[0], [], [np.broadcast_to(robot.equilibrium[1], shape)]
    pending *= design.about.errors.delay if design.about.errors else 0
    core.reset(read_start(start, None, start.shape))
    reach = robot.equilibrium[1] + np.outer([-_LARGE, _LARGE], design.input_scale)
    ends = np.where(np.isfinite(robot.input_bounds), robot.input_bounds, reach)
    width = x.size + 2 * math.prod(shape) + neighbours.size
    for k in range(int(np.clip(_VALUES // width, _FEWEST_CALLS, _MOST_CALLS))):
        if k % _HELD == 0:
            command = np.where(rng.random(shape) < (0.5 if k else 0), ends[0], ends[1])
        core.x[...], core.u[...] = x, np.nan if k % _LOST == _LOST - 1 else command
        core.sense(NO_ROWS, neighbours)
        status, applied = core.filter(), core.plan[: core.u.size].copy()
        calls.append(np.hstack([x.flat, core.u.flat, neighbours.flat, applied, status]))
        pending.append(applied.reshape(shape))
        x = np.array([robot.step(*pair) for pair in zip(x, pending.pop(0), strict=True)])
        if not np.isfinite(x).all():
            break
    return Recording(len(neighbours), start, np.array(calls))


def _start(core: Core, rng: np.random.Generator) -> tuple[Array, Array]:
    """The robots' states, and a neighbour that stands in the way of one on board."""
    design: Design = core.design
    x, fleet = np.tile(design.about.robot.equilibrium[0], (design.robots, 1)), design.fleet
    if not fleet:
        return x, NO_ROWS
    place, gap = (
        list(fleet.position[: fleet.dimensions]),
        2 * (fleet.separation + 2 * max(fleet.radii)),
    )
    side = math.ceil(math.sqrt(design.robots))
    grid = np.array(np.divmod(np.arange(design.robots), side)).T - (side - 1) / 2
    x[:, place[:2]] += gap * grid
    # A start that cannot be certified would test recovery alone.
    for tried in range(_TRIES if design.robots < 100 else 0):
        moved = x.copy()
        moved[:, place] += 0.05 * tried * gap * rng.normal(size=len(place))
        core.x[...] = moved
        if core.can_certify():
            x = moved
            break
    neighbour = x + gap * np.eye(design.n)[place[0]]
    return x, neighbour if fleet.onboard else NO_ROWS
