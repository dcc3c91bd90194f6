"""The quadratic program of one SQP iteration.

Its variables are the scaled offsets, two that bound the terminal ellipsoid's norm, and then the
elastic ones, which keep it feasible.
"""

from typing import NamedTuple

import numpy as np

from plantguard import _qp
from plantguard._arrays import Array, Indices, Mask, clip, clip_exactly
from plantguard._clock import Clock
from plantguard._kernel import value_at
from plantguard._planning import Cost
from plantguard.single._linearisation import Sensitivities
from plantguard.single._model import Model
from plantguard.single._rollouts import GUARD, Path
from plantguard.single.terminal._terminal import Terminal

_NEAR = 0.7  # A limit farther away than this, in scaled states, gets no row.
_MARGIN = 5e-5  # At the end of the horizon. It grows along it, so a shifted plan has room to spare.
_TOLERANCE = 1e-10
_FARTHEST_GOAL = 100.0  # In scaled inputs. More would only cost the QP its precision.
_CORNERS = np.array([0, 0.08, 0.25, 0.6, 1.05, np.pi / 2, 2.1, 2.6, np.pi])


class Goal(NamedTuple):
    """What the first input should be near, and what it must be within, in the plant's units."""

    wanted: Array
    lower: Array
    upper: Array

    @property
    def pinned(self) -> bool:
        """Whether it was made with one input as both bounds."""
        return self.lower is self.upper

    def admit(self, u: Array) -> Array:
        """The nearest input within the bounds. A pinned goal gives its input bit for bit."""
        return self.lower if self.pinned else clip_exactly(u, self.lower, self.upper)


class Step(NamedTuple):
    """Offsets in the plant's units, how much the limits had to give, and the one that binds."""

    offsets: Array
    give: float
    limit: str


class _Program(NamedTuple):
    """A QP with `least <= z <= most` and `lower <= rows @ z <= upper`.

    Attributes:
        limits, inputs: Which rows hold the working set's limits, and the later inputs' bounds.
        members: Each such limit's place in the working set. `slack` and `margins` match it.
        target: The first offset that would give the wanted input.
    """

    hessian: Array
    gradient: Array
    least: Array
    most: Array
    rows: Array
    lower: Array
    upper: Array
    limits: slice
    inputs: slice
    members: Indices
    slack: Array
    margins: Array
    target: Array


class Subproblem:
    def __init__(self, model: Model, terminal: Terminal, horizon: int, cost: Cost) -> None:
        self._model, self._horizon, self._slopes = model, horizon, terminal.shape.slopes
        self._carry, self._foresight = cost.carry, min(cost.foresight, horizon - 1)
        scaled = cost.weights * model.input_scale**2
        self._weights = np.maximum(scaled / scaled.max(), 1e-4)
        limits = len(model.limit_names)
        self._names = model.limit_names * horizon + terminal.shape.names
        self._stage_of = np.repeat(np.arange(horizon + 1), [limits] * horizon + [len(self._slopes)])
        steps = np.arange(1, horizon + 1)
        growing = _MARGIN * (steps / horizon) ** 2 + 1e-7 * steps
        # A small terminal set must not be eaten by its margin.
        width = value_at(terminal.margin, model.rest)
        last = np.where(width > 1e-9, np.minimum(0.01 * width, _MARGIN), _MARGIN)
        self._margins = np.concatenate([np.repeat(growing, limits), last])
        self._input_margins = np.repeat(growing[:-1], model.m)
        self._ball = _inner_polytope(terminal.shape.parts.numel_out(1))

    def nobody(self) -> Mask:
        """An empty working set: one flag for each limit at each step and each terminal row."""
        return np.zeros(len(self._margins), dtype=bool)

    def approaching(
        self,
        path: Path,
        found: Sensitivities,
        goal: Goal,
        working: Mask,
        damping: float,
        clock: Clock,
        *,
        calm: bool = True,
    ) -> Step | None:
        """A step that brings the first input towards the goal. `calm` applies the smoothing.

        One elastic variable, at 1, excuses what `path` lacks of its margins and no more.
        """
        program = self._program(path, found, goal, working, damping, elastic=1)
        limits, inputs, m = program.limits, program.inputs, self._model.m
        margins = program.margins.copy()
        if goal.pinned:
            margins[self._stage_of[program.members] == 0] = 0
        program.lower[limits] += margins
        program.rows[limits, -1] = np.maximum(margins - program.slack, 0)
        # Inputs near a bound back off from it, to leave the feedback some room.
        program.lower[inputs] += self._input_margins
        program.upper[inputs] -= self._input_margins
        program.rows[inputs, -1] = np.clip(0, program.lower[inputs], program.upper[inputs])

        # With several inputs, how far the command lies beyond its bounds decides the trade-off.
        beyond = _FARTHEST_GOAL * (m > 1)
        target = clip(program.target, program.least[:m] - beyond, program.most[:m] + beyond)
        np.fill_diagonal(program.hessian[:m, :m], self._weights)
        program.gradient[:m] = -self._weights * target
        # Winning back a margin is worth a little of the first input, mending a limit any of it.
        worth = (0.2 if path.holds else 5.0) * max(1.0, float(np.abs(target).max()))
        program.hessian[-1, -1] = program.gradient[-1] = worth
        if calm and self._foresight:
            root, size = np.sqrt(self._carry * self._weights), self._horizon * m
            change = np.diff(path.inputs[: self._foresight + 1], axis=0) / self._model.input_scale
            slope = root[:, None] * np.diff(found.by_inputs[: self._foresight + 1], axis=0)
            slope = slope.reshape(change.size, size)
            program.hessian[:size, :size] += slope.T @ slope
            program.gradient[:size] += (root * change).ravel() @ slope
        return self._solve(program, clock)

    def restoring(
        self,
        path: Path,
        found: Sensitivities,
        goal: Goal,
        working: Mask,
        damping: float,
        caution: float,
        clock: Clock | None,
    ) -> Step | None:
        """A step that lessens the violation, with one elastic variable for each step of the path.

        The terminal set has another, and the guarded limits share the last. `caution` scales the
        margins. The goal only breaks ties.
        """
        count, m = self._horizon + 2, self._model.m
        program = self._program(path, found, goal, working, damping, elastic=count)
        program.lower[program.limits] += caution * program.margins
        columns = self._stage_of - count
        columns[: path.slack.size][np.tile(path.guarded(), self._horizon)] = -1
        program.rows[np.arange(len(program.members)), columns[program.members]] = 1
        np.fill_diagonal(program.hessian[-count:, -count:], 1)
        program.gradient[-count:] = 1
        program.gradient[-1] = GUARD * self._horizon
        target = clip(program.target, program.least[:m], program.most[:m])
        program.gradient[:m] = -program.hessian[0, 0] * target
        return self._solve(program, clock)

    def _program(
        self,
        path: Path,
        found: Sensitivities,
        goal: Goal,
        working: Mask,
        damping: float,
        *,
        elastic: int,
    ) -> _Program:
        """The linearised limits, still without margins. Those that are near join `working`."""
        model, m, size = self._model, self._model.m, self._horizon * self._model.m
        now = np.concatenate([path.slack.ravel(), found.room])
        slack = now.copy()
        slack[path.slack.size :] -= self._slopes * np.sqrt(found.z @ found.z)
        steepness = np.concatenate([found.steepness.ravel(), found.room_steepness + self._slopes])
        working |= slack < _NEAR * steepness
        index = np.flatnonzero(working & np.isfinite(slack))
        count, split = len(index), int(np.searchsorted(index, path.slack.size))
        limits, inputs = slice(count), slice(count, count + size - m)

        rows = np.zeros((inputs.stop + len(self._ball), size + 2 + elastic))
        lower, upper = np.zeros(len(rows)), np.full(len(rows), np.inf)
        ends = index[split:] - path.slack.size
        rows[:split, :size] = found.by_slack[np.divmod(index[:split], max(path.slack.shape[1], 1))]
        rows[split:count, :size] = found.by_room[ends]
        rows[split:count, size + 1] = -self._slopes[ends]
        authority = np.sqrt(np.vecdot(rows[limits], rows[limits]))
        # What no input can change is not this program's to decide.
        lower[limits] = np.where(authority < 1e-12, -np.inf, -now[index])
        # A margin never costs more than a sliver of input, however weakly the inputs act on it.
        margins = np.minimum(self._margins[index] * steepness[index], 0.02 * authority)

        rows[inputs, :size] = found.by_inputs[1:].reshape(size - m, size)
        lower[inputs] = ((model.lower - path.inputs[1:]) / model.input_scale).ravel()
        upper[inputs] = ((model.upper - path.inputs[1:]) / model.input_scale).ravel()
        if len(self._ball):
            turned = self._ball[:, :-2] @ _reflection(found.z)
            rows[inputs.stop :, :size] = turned @ found.by_z
            rows[inputs.stop :, size : size + 2] = self._ball[:, -2:]
            lower[inputs.stop :] = -turned @ found.z

        width = rows.shape[1]
        least, most = np.full(width, -np.inf), np.full(width, np.inf)
        target, least[:m], most[:m] = ((u - path.inputs[0]) / model.input_scale for u in goal)
        least[size:] = 0
        hessian = np.diag(np.full(width, damping * self._weights.min()))
        return _Program(
            *(hessian, np.zeros(width), least, most, rows, lower, upper),
            *(limits, inputs, index, slack[index], margins, target),
        )

    def _solve(self, program: _Program, clock: Clock | None) -> Step | None:
        norms = np.maximum(np.sqrt(np.vecdot(program.rows, program.rows)), 1e-12)
        solution = _qp.solve(
            program.hessian,
            program.gradient,
            program.rows / norms[:, None],
            np.concatenate([program.least, program.lower / norms]),
            np.concatenate([program.most, program.upper / norms]),
            _TOLERANCE,
            clock,
        )
        if solution is None:
            return None
        pressure = np.abs(solution.multipliers[len(solution.z) :][program.limits])
        # A limit of the user's own says more than the terminal set.
        pressure[self._stage_of[program.members] == self._horizon] *= 0.3
        limit = self._names[program.members[pressure.argmax()]] if pressure.any() else ""
        offsets = solution.z[: self._horizon * self._model.m].reshape(self._horizon, -1)
        return Step(offsets * self._model.input_scale, float(solution.z[-1]), limit)


def _inner_polytope(dimensions: int) -> Array:
    """Rows on `[w, t, radius]` that imply `|w| <= radius`, and lose nothing along the first axis.

    The other axes are bounded by `t`, and a polygon inscribed in a half circle ties the rest.
    """
    if not dimensions:
        return np.zeros((0, 2))
    others = np.eye(dimensions, dimensions + 2)[1:]
    box = np.vstack([others, -others])
    box[:, -2] = 1
    middles, halves = (_CORNERS[1:] + _CORNERS[:-1]) / 2, np.diff(_CORNERS) / 2
    chords = np.zeros((len(middles), dimensions + 2))
    chords[:, 0], chords[:, -1] = -np.cos(middles), np.cos(halves)
    chords[:, -2] = -np.sqrt(dimensions - 1) * np.sin(middles)
    return np.vstack([box, chords if dimensions > 1 else chords[[0, -1]]])


def _reflection(z: Array) -> Array:
    """An orthogonal matrix that takes `z` to the positive first axis."""
    sign = 1.0 if z[0] >= 0 else -1.0
    v = z.copy()
    v[0] += sign * (np.sqrt(z @ z) + 1e-100)
    mirror: Array = sign * (2 * v[:, None] * v / (v @ v) - np.eye(len(z)))
    return mirror
