"""Proposes inputs for a fleet of robots that can stop at once.

Any safe first step can be followed by rest, so only the first input is optimised.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plantguard import _qp
from plantguard._arrays import Array, Indices, clip, every
from plantguard._clock import Clock
from plantguard._command import Command
from plantguard._kernel import RowKernel
from plantguard._planning import Proposal
from plantguard.decision import Plan
from plantguard.fleet._body import Body
from plantguard.fleet._fleet import Fleet
from plantguard.fleet._rows import OFF_REST, Lineariser
from plantguard.fleet._way_out import WayOut

# Lengths are in scaled inputs, where each input's range is 2.
_ITERATIONS = 6
_SETTLED = 0.05
_TOLERANCE = 1e-12
_FARTHEST_GOAL = 100.0  # A larger command would only cost the QP its precision.
_BYSTANDER = 1e-3  # While recovering, the weight of a robot that does not have to make way.


class _Problem(NamedTuple):
    """Find the scaled input nearest to `target`, between `lower` and `upper`."""

    state: Array
    pairs: Indices
    target: Array
    weights: Array
    lower: Array
    upper: Array
    swept: bool


class FleetPlanner:
    def __init__(
        self, fleet: Fleet, body: Body, horizon: int, weights: Array, clock: Clock
    ) -> None:
        self._fleet, self._clock, self._step = fleet, clock, RowKernel(body.step)
        self._boxed = body.boxed
        self._resting = np.tile(fleet._rest, (horizon, 1, 1))
        self._lower, self._upper = fleet.robot.input_bounds
        self._lineariser = Lineariser(fleet, body)
        self._free, self._scale = self._lineariser.free, self._lineariser.scale
        scaled = weights[self._free] * self._scale**2
        self._weights = np.tile(scaled / scaled.max(), fleet.size)
        self._way_out = WayOut(fleet, body, self._free)
        self._rest = self._scaled(fleet._rest)
        lower, upper = (self._scaled(np.tile(b, (fleet.size, 1))) for b in fleet.robot.input_bounds)
        self._box, self._far_box = (lower, upper), (lower - _FARTHEST_GOAL, upper + _FARTHEST_GOAL)
        self._nudge = np.random.default_rng(0).uniform(-0.5, 0.5, len(lower))

    def tails(self, state: Array, command: Command, stored: Plan | None) -> Iterator[Proposal]:
        yield self._then_rest(command.admissible)

    def optimised(self, state: Array, command: Command, stored: Plan | None) -> Iterator[Proposal]:
        pairs = self._lineariser.pairs(state, self._fleet._rest)
        lower, upper = self._box
        if command.fault:
            held = np.repeat(~command.usable, len(self._free))
            lower, upper = np.where(held, self._rest, lower), np.where(held, self._rest, upper)
        target = clip(self._scaled(command.values), *self._far_box)
        problem = _Problem(
            state, pairs, target, self._weights, lower, upper, self._fleet.between_samples
        )
        start = self._scaled(command.admissible if stored is None else stored.inputs[0])
        z = self._descend(problem, start)
        if z is not None and not problem.swept:
            z = self._leave_saddle(problem, z)
        nearest = command.admissible
        if z is not None:
            nearest = self._unscaled(z, command.admissible)
            yield self._then_rest(nearest)
        yield self._then_rest(self._stop_offenders(state, nearest, pairs))

    def backups(self, state: Array, command: Command, stored: Plan | None) -> Iterator[Proposal]:
        # Every stored plan is one step and then rest, so shifted it is rest throughout.
        yield Proposal(self._resting)

    def recovery(self, state: Array, command: Command, stored: Plan | None) -> Plan:
        """No limit gets worse, and robots that break one turn and move to mend it."""
        pairs = self._lineariser.pairs(state, self._fleet._rest)
        ways = self._way_out.ways(state)
        goal, involved = self._way_out.driven(state, ways, command.admissible), ways.any(axis=1)
        weights = self._weights * np.repeat(np.where(involved, 1, _BYSTANDER), len(self._free))
        problem = _Problem(state, pairs, self._scaled(goal), weights, *self._box, swept=True)
        z = self._descend(problem, self._rest)
        nearest = goal if z is None else self._unscaled(z, goal)
        first = self._stop_offenders(state, nearest, pairs)
        got, asked = (
            np.abs(u - self._fleet._rest)[:, self._free].sum(axis=1) for u in (first, goal)
        )
        last = stored.inputs[0] if stored else first
        first = self._way_out.steered(state, ways, first, last, held_up=got < asked / 2)
        inputs = self._then_rest(first).inputs
        (following,) = self._step(state, inputs[0])
        return Plan(np.array([state, *[following] * len(inputs)]), inputs)

    def _descend(self, problem: _Problem, start: Array, nudge: Array | None = None) -> Array | None:
        """Alternate between choosing rows and solving for them. Each round gets nearer the target.

        Swept rows admit standing still, which makes the first QP feasible from any start. With
        a `nudge` the first rows are taken there instead, and there may be no result.
        """
        best, guess = None, self._fleet._rest.copy()
        if self._boxed:
            side = np.where(problem.target < self._rest, -1, 1)
            problem = problem._replace(
                lower=np.where(side > 0, self._rest, problem.lower),
                upper=np.where(side < 0, self._rest, problem.upper),
            )
        hessian, gradient = np.diag(problem.weights), -problem.weights * problem.target
        for _ in range(_ITERATIONS):
            if self._clock.expired():
                break
            around = start + nudge if best is None and nudge is not None else start
            if self._boxed:
                around = self._rest + side * np.maximum(side * (around - self._rest), OFF_REST)
            guess[:, self._free] = around.reshape(len(guess), -1) * self._scale
            swept = problem.swept or (best is None and nudge is None)
            rows = self._lineariser.rows(problem.state, guess, problem.pairs, swept=swept)
            if rows is None:
                break
            lower = np.concatenate([problem.lower, rows.bound])
            upper = np.full(len(lower), np.inf)
            upper[: len(start)] = problem.upper
            solution = _qp.solve(
                hessian, gradient, rows.matrix, lower, upper, _TOLERANCE, self._clock
            )
            if solution is None:
                break
            best = solution.z
            if every(np.abs(best - start) < _SETTLED):
                break
            start = best
        return best

    def _leave_saddle(self, problem: _Problem, z: Array) -> Array:
        """Search again from an uneven guess when robots are held at a standstill.

        A symmetric jam is stationary, although it would buckle if some robots gave way.
        """
        stalled = 100 * np.abs(z - self._rest) < np.abs(problem.target - z)
        if np.count_nonzero(stalled) < 2:
            return z
        other = self._descend(problem, z, stalled * self._nudge)
        options = [z] if other is None else [z, other]
        return min(
            options, key=lambda option: float(self._weights @ (option - problem.target) ** 2)
        )

    def _stop_offenders(self, state: Array, inputs: Array, pairs: Indices) -> Array:
        """`inputs` with each robot stopped that would break a row, and then each that it blocks."""
        rest = self._fleet._rest
        while rows := self._lineariser.rows(state, inputs, pairs, swept=True):
            stopped = np.zeros(len(rest), dtype=bool)
            z, touches = self._scaled(inputs), rows.matrix != 0
            while (broken := ~(rows.matrix @ z >= rows.bound - 2 * _TOLERANCE)).any():
                involved = (broken @ touches).reshape(len(rest), -1).any(axis=1)
                if every(stopped[involved]):
                    break
                stopped |= involved
                z = np.where(np.repeat(stopped, len(self._free)), self._rest, z)
            if not stopped.any() and not broken.any():
                return inputs
            if np.array_equal(z, self._scaled(inputs)):
                break
            inputs = inputs.copy()
            inputs[np.ix_(stopped, self._free)] = rest[np.ix_(stopped, self._free)]
        return rest

    def _scaled(self, inputs: Array) -> Array:
        return (inputs.take(self._free, axis=1) / self._scale).ravel()

    def _unscaled(self, z: Array, admissible: Array) -> Array:
        """Inputs from `z`. What the QP left alone keeps the command's own bits."""
        wanted = admissible.take(self._free, axis=1)
        solved = z.reshape(wanted.shape) * self._scale
        inputs = admissible.copy()
        inputs[:, self._free] = np.where(np.abs(solved - wanted) < 1e-14, wanted, solved)
        return clip(inputs, self._lower, self._upper)

    def _then_rest(self, first: Array) -> Proposal:
        inputs = self._resting.copy()
        inputs[0] = first
        return Proposal(inputs)
