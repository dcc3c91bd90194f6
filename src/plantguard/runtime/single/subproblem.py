"""The quadratic program of one SQP iteration.

Its variables are the scaled offsets, two that bound the terminal ellipsoid's norm, and then the
elastic ones, which keep it feasible.
"""

from typing import NamedTuple

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.terminal import Terminal
from plantguard.model.arrays import Array, Indices, Mask, clip, clip_exactly
from plantguard.runtime import qp
from plantguard.runtime.clock import Clock
from plantguard.runtime.planning import Cost
from plantguard.runtime.single.linearisation import Sensitivities
from plantguard.runtime.single.rollouts import GUARD, Path
from plantguard.runtime.single.sides import Sides

_TOLERANCE = 1e-10
_FARTHEST_GOAL = 100.0  # In scaled inputs. More would only cost the QP its precision.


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
    """A QP with `lower <= [z, rows @ z] <= upper`, whose cost is still to be filled in.

    Attributes:
        members: Each row's place among all that there could be.
        target: The first offset that would give the wanted input.
    """

    hessian: Array
    gradient: Array
    rows: Array
    lower: Array
    upper: Array
    members: Indices
    target: Array


class Subproblem:
    def __init__(self, model: ScaledModel, terminal: Terminal, horizon: int, cost: Cost) -> None:
        self._model, self._horizon, self._size = model, horizon, horizon * model.m
        self._carry, self._foresight = cost.carry, min(cost.foresight, horizon - 1)
        scaled = cost.weights * model.input_scale**2
        self._weights = np.maximum(scaled / scaled.max(), 1e-4)
        self._names = model.limit_names * horizon + terminal.shape.names
        self._sides = sides = Sides(model, terminal, horizon)
        # A limit of the user's own says more than the terminal set.
        self._telling = np.zeros(sides.count)
        self._telling[: len(sides.stages)] = np.where(sides.stages == horizon, 0.3, 1)
        self._lightest, self._first = self._weights.min(), np.diag(self._weights)
        self._variables = np.arange(self._size + 3)
        self.forget()

    def forget(self) -> None:
        # The last multipliers of `approaching`. Much the same rows bind at the next step.
        self._binding = np.zeros(len(self._variables) + self._sides.count)

    def nobody(self) -> Mask:
        """An empty working set: one flag for each limit at each step and each terminal row."""
        return np.zeros(len(self._names), dtype=bool)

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
        program, m = self._program(path, found, goal, working, damping, None), self._model.m
        # With several inputs, how far the command lies beyond its bounds decides the trade-off.
        beyond = _FARTHEST_GOAL * (m > 1)
        target = clip(program.target, program.lower[:m] - beyond, program.upper[:m] + beyond)
        program.hessian[:m, :m], program.gradient[:m] = self._first, -self._weights * target
        # Winning back a margin is worth a little of the first input, mending a limit any of it.
        worth = (0.2 if path.holds else 5.0) * max(1.0, *map(abs, target.tolist()))
        program.hessian[-1, -1] = program.gradient[-1] = worth
        if calm and self._foresight:
            root, size = np.sqrt(self._carry * self._weights), self._size
            change = np.diff(path.inputs[: self._foresight + 1], axis=0) / self._model.input_scale
            slope = root[:, None] * np.diff(found.by_inputs[: self._foresight + 1], axis=0)
            slope = slope.reshape(change.size, size)
            program.hessian[:size, :size] += slope.T @ slope
            program.gradient[:size] += (root * change).ravel() @ slope
        places = np.concatenate([self._variables, len(self._variables) + program.members])
        solution = qp.solve(*program[:5], _TOLERANCE, clock, self._binding.take(places))
        if solution:
            self._binding.fill(0)
            self._binding[places] = solution.multipliers
        return solution and self._step(program, solution)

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
        program = self._program(path, found, goal, working, damping, caution)
        np.fill_diagonal(program.hessian[-count:, -count:], 1)
        program.gradient[-count:] = 1
        program.gradient[-1] = GUARD * self._horizon
        target = clip(program.target, program.lower[:m], program.upper[:m])
        program.gradient[:m] = -program.hessian[0, 0] * target
        solution = qp.solve(*program[:5], _TOLERANCE, clock)
        return solution and self._step(program, solution)

    def _program(
        self,
        path: Path,
        found: Sensitivities,
        goal: Goal,
        working: Mask,
        damping: float,
        caution: float | None,
    ) -> _Program:
        """The linearised limits, with a `caution` for restoring. Near ones join `working`."""
        size, m, elastic = self._size, self._model.m, 1 if caution is None else self._horizon + 2
        first, members, sides = self._sides(path, found, goal, working, caution, goal.pinned)
        width = size + 2 + elastic
        rows = np.zeros((len(members), width))
        np.multiply(found.rows.take(members, axis=0), sides[:, :1], out=rows[:, :size])
        rows[:, size : size + 2] = sides[:, 1:3]
        if caution is None:
            rows[:, -1] = sides[:, 3]
        else:
            columns = self._sides.stages - elastic
            columns[: path.slack.size][np.tile(path.guarded(), self._horizon)] = -1
            limits = members[members < len(columns)]
            rows[np.arange(len(limits)), columns[limits]] = sides[: len(limits), 3]
        lower, upper = np.empty((2, width + len(members)))
        lower[:m], lower[m:size], lower[size:width], lower[width:] = (
            first[1],
            -np.inf,
            0,
            sides[:, 4],
        )
        upper[:m], upper[m:width], upper[width:] = first[2], np.inf, sides[:, 5]
        hessian = np.zeros((width, width))
        hessian.ravel()[:: width + 1] = damping * self._lightest
        return _Program(hessian, np.zeros(width), rows, lower, upper, members, first[0])

    def _step(self, program: _Program, solution: qp.Solution) -> Step:
        pressure = np.abs(solution.multipliers[len(solution.z) :]) * self._telling[program.members]
        most = pressure.argmax() if len(pressure) else None
        limit = self._names[program.members[most]] if most is not None and pressure[most] else ""
        offsets = solution.z[: self._size].reshape(self._horizon, -1)
        return Step(offsets * self._model.input_scale, float(solution.z[-1]), limit)
