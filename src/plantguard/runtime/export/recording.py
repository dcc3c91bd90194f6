"""Calls for the self-test: a short attack, as the library decides it.

Another maths library may round a sine otherwise, and a filter that learns from call to call can
amplify that. So twins are given states that differ by a little more, and all start afresh before
their decisions part. A tie may fall either way, which one twin alone would often miss.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from plantguard.decision import Status
from plantguard.design.record import Design
from plantguard.runtime.budget import extreme_commands
from plantguard.runtime.signals import NO_ROWS, read_start
from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.core import Core

_MOST_CALLS, _FEWEST_CALLS, _VALUES = 100, 4, 900
_HELD, _LOST = 40, 23  # Steps for which a command is held, and between lost ones.
_TRIES = 200
_PARTED = 1e-9  # Of an input's half range.
_FEW_ROBOTS = 30
_RUN = 10  # A build whose decision parts is compared again within so many calls.
_GOES_ON, _AFRESH, _UNSAFE = range(3)
_RECOVERING = list(Status).index(Status.RECOVERING)
_NUDGES = 1e-14, 1e-15, 3e-16, 1e-15


class Recording(NamedTuple):
    """As `pg_recording` has it."""

    neighbour_count: int
    calls: Array
    input_sizes: Array


def record_calls(core: Core[Design], twin: Core[Design]) -> Recording:
    """Both are of one design."""
    design, rng = core.design, np.random.default_rng(0)
    robot, shape = design.about.robot, (design.problem.robots, design.problem.m)
    x, neighbours = _start(core, rng)
    acted = np.broadcast_to(robot.at_levels(robot.equilibrium[1]), shape)
    calls, pending = _unsafe_call(core, x, acted, neighbours), [acted]
    twins = [copy.deepcopy(twin) for _ in _NUDGES]
    pending *= design.about.errors.delay if design.about.errors else 0
    sizes, ends = _input_sizes(design), extreme_commands(design)
    width = x.size + 2 * math.prod(shape) + neighbours.size
    for k in range(int(np.clip(_VALUES // width, _FEWEST_CALLS, _MOST_CALLS))):
        if k % _HELD == 0:
            command = np.where(rng.random(shape) < (0.5 if k else 0), ends[0], ends[1])
        sent = np.full(shape, np.nan) if k % _LOST == _LOST - 1 else command
        nudged = [x * (1 + nudge * rng.normal(size=x.shape)) for nudge in _NUDGES]
        for start in (_AFRESH if k % _RUN == 0 else _GOES_ON, _AFRESH):
            call = _Call(x, acted, sent, neighbours, start)
            status, applied = call.decided(core)
            others = [call._replace(x=at).decided(t) for t, at in zip(twins, nudged, strict=True)]
            if all(
                s == status and np.all(np.abs(u - applied) <= _PARTED * sizes) for s, u in others
            ):
                break
        calls.append(call.row(core, status, applied))
        pending.append(applied)
        acted = pending.pop(0)
        x = np.array([robot.step(*pair) for pair in zip(x, acted, strict=True)])
        if not np.isfinite(x).all():
            break
    return Recording(len(neighbours), np.array(calls), sizes)


class _Call(NamedTuple):
    x: Array
    acted: Array
    command: Array
    neighbours: Array
    start: int

    def readings(self, core: Core[Design]) -> Array:
        robot = core.design.about.robot
        return robot.reading(self.x[0], self.acted[0]) if robot.outputs else self.x

    def decided(self, core: Core[Design]) -> tuple[int, Array]:
        if self.start != _GOES_ON:
            core.reset(read_start(self.x[0], None, self.x[0].shape))
        core.x[...], core.u[...] = self.readings(core), self.command
        core.sense(NO_ROWS, self.neighbours, NO_ROWS)
        return core.filter(), core.plan[: self.command.size].reshape(self.command.shape).copy()

    def row(self, core: Core[Design], status: int, applied: Array) -> Array:
        read = self.readings(core) if core.design.about.robot.outputs else np.zeros(0)
        parts = self.x, read, self.command, self.neighbours, applied, status, self.start
        return np.concatenate([np.ravel(part) for part in parts])


def _unsafe_call(core: Core[Design], x: Array, rest: Array, neighbours: Array) -> list[Array]:
    """One from a state that is far beyond a bound, or else with all robots in one place."""
    lower, upper = core.design.about.robot.state_bounds
    states = [np.tile(neighbours[0] if len(neighbours) else x[0], (len(x), 1))]
    is_crowd = bool(core.design.problem.fleet) and 1 < len(x) + len(neighbours) <= _FEW_ROBOTS
    states *= is_crowd
    for i in np.flatnonzero(np.isfinite(upper - lower)):
        states.append(x + 2 * (upper[i] - lower[i]) * np.eye(x.shape[1])[i])
    for state in states:
        call = _Call(state, rest, rest, neighbours, _UNSAFE)
        if (decision := call.decided(core))[0] == _RECOVERING:
            return [call.row(core, *decision)]
    return []


def _input_sizes(design: Design) -> Array:
    lower, upper = design.about.robot.input_bounds
    halves = (upper - lower).clip(max=1e9) / 2
    sizes = np.asarray(halves if design.problem.actuators else design.hints.input_scale)
    return np.where(sizes > 0, sizes, 1)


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
