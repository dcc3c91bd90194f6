"""Proposes plans for one plant: cheap tails first, then the optimiser's."""

from collections.abc import Iterator

import numpy as np

from plantguard.decision import Plan
from plantguard.design.model import ScaledModel
from plantguard.design.terminal.terminal import Terminal
from plantguard.model.arrays import Array, clip, every
from plantguard.model.kernel import Kernel
from plantguard.model.rounding import INHERITED, ROUNDING
from plantguard.runtime.clock import Clock
from plantguard.runtime.command import Command
from plantguard.runtime.planning import Cost, Proposal
from plantguard.runtime.single.optimiser import RESTORING_ITERATIONS, Optimiser
from plantguard.runtime.single.rollouts import LOST, Path, Rollouts
from plantguard.runtime.single.subproblem import Goal

_RESTARTS = 2
_SPARED = 0.5  # Of the barrier's sure fall. A command that pushes the right way may waste it.
_TIE = 1e-9
_HELPING_ITERATIONS = 3
_JUMP = 0.05  # In scaled states. A plan that is this far off was made for another situation.


class SinglePlanner:
    def __init__(
        self, model: ScaledModel, terminal: Terminal, horizon: int, cost: Cost, clock: Clock
    ) -> None:
        self._model, self._horizon, self._smooths = model, horizon, bool(cost.smoothing)
        self._rollouts = Rollouts(model, terminal, horizon, cost.foresight)
        self._optimiser = Optimiser(model, terminal, horizon, cost, self._rollouts, clock)
        self._clock = clock
        self._policy = Kernel(terminal.policy, [(model.n,), (model.m,)])
        self._slack = Kernel(model.slack, [(model.n,), (len(model.limit_names),)])
        self._feedback = model.slope(terminal.policy) / model.input_scale[:, None]
        # One call's rungs all need the same search. It is known by the very array it was made for.
        self._searched: tuple[Array, Path] | None = None

    def reset(self) -> None:
        self._optimiser.forget()

    def tails(self, state: Array, command: Command, stored: Plan | None) -> Iterator[Proposal]:
        first, limit = command.admissible, ""
        if len(self._model.rated):
            first, limit = self._within_rate(first, self._goal(state, command))
        if (inputs := self._rollouts.settling(state, first)) is not None:
            yield Proposal(inputs, limit)
        if stored is not None and not self._smooths:
            path = self._continue(state, stored, self._feedback, first)
            if path.holds:
                yield Proposal(path.inputs, limit)

    def optimised(self, state: Array, command: Command, stored: Plan | None) -> Iterator[Proposal]:
        if self._clock.expired() or not self._within_limits(state):
            return
        goal = self._goal(state, command)
        _, limit = self._within_rate(command.admissible, goal)
        if (start := self._search(state, goal, stored)).holds:
            for proposal in self._optimiser.improve(start, goal):
                yield Proposal(proposal.inputs, proposal.limit or limit)

    def backups(self, state: Array, command: Command, stored: Plan | None) -> Iterator[Proposal]:
        if stored is None:
            yield Proposal(self._rollouts.settle(state).inputs)
        else:
            yield Proposal(self._shifted(stored))
        if self._within_limits(state):
            yield Proposal(self._search(state, self._goal(state, command), stored).inputs)

    def recovery(self, state: Array, command: Command, stored: Plan | None) -> Plan:
        """The plan with the least violation, or the command's if that helps enough.

        The violation, summed over the horizon and the terminal set, is a barrier function: it
        is zero where plans verify, and falls at each step by at least the present miss.
        """
        goal = self._goal(state, command)
        path = self._search(state, goal, stored)
        if not command.fault:
            path = self._led_by(self._within_rate(command.admissible, goal)[0], path) or path
        inputs = np.where(np.isfinite(path.inputs), path.inputs, self._model.rest_input)
        inputs[0] = goal.admit(inputs[0])
        path = self._rollouts.track(state, np.zeros_like(path.states[1:]), inputs, 0.0)
        return Plan(path.states, inputs)

    def _led_by(self, first: Array, best: Path) -> Path | None:
        """A path that starts with `first` and gives up little of the progress that `best` makes."""
        state, present = best.states[0], -float(best.present.min(initial=0))
        steps, end, guarded = best.misses()
        mine, theirs = (
            np.array([best.inputs[0], first]) - self._model.rest_input
        ) / self._model.input_scale
        # Short of the terminal set the barrier need not fall, so there is no progress to give up.
        spare = _SPARED * present if mine @ theirs > 0 and end <= _TIE else 0

        def helps(path: Path) -> bool:
            if best.holds or path.holds:
                return path.holds
            own, _, own_guarded = path.misses()
            no_deeper = own.max() <= max(steps.max(), present) + _TIE and own_guarded <= guarded
            return bool(no_deeper and path.violation() <= best.violation() + spare + _TIE < LOST)

        inputs = np.concatenate([first[None], best.inputs[1:]])
        path = self._rollouts.track(state, best.states[:-1], inputs, self._feedback)
        if not helps(path):
            pinned = Goal(first, first, first)
            path = self._optimiser.restore(path, pinned, at_least=0, at_most=_HELPING_ITERATIONS)
        return path if helps(path) else None

    def _goal(self, state: Array, command: Command) -> Goal:
        return Goal(command.values, *self._model.first_bounds(state, command.bounds))

    def _within_rate(self, u: Array, goal: Goal) -> tuple[Array, str]:
        """`u` clipped to the rate limits, unless it misses by rounding only, and which one bit."""
        for i in self._model.rated:
            excess = max(goal.lower[i] - u[i], u[i] - goal.upper[i])
            if excess > ROUNDING * self._model.plant.max_change[i]:
                return clip(u, goal.lower, goal.upper), f"the rate limit of u[{i}]"
        return u, ""

    def _within_limits(self, state: Array) -> bool:
        return every(self._slack(state)[0] >= -INHERITED)

    def _shifted(self, stored: Plan) -> Array:
        return np.concatenate([stored.inputs[1:], self._policy(stored.states[-1])])

    def _continue(
        self, state: Array, stored: Plan, gains: Array | float, first: Array | None = None
    ) -> Path:
        inputs = self._shifted(stored)
        if first is not None:
            inputs[0] = first
        return self._rollouts.track(state, stored.states[1:], inputs, gains)

    def _search(self, state: Array, goal: Goal, stored: Plan | None) -> Path:
        """A path that holds, whatever it starts with, or else the least bad one.

        There is nothing safe to fall back on, so a deadline still leaves it one iteration, and
        the search for the very first plan all of them.
        """
        if self._searched is None or self._searched[0] is not state:
            tried, at_least = [], RESTORING_ITERATIONS if stored is None else 1
            for guess in self._guesses(state, stored):
                tried.append(
                    guess
                    if guess.holds
                    else self._optimiser.restore(guess, goal, at_least=at_least)
                )
                if tried[-1].holds or (stored is not None and self._clock.expired()):
                    break
            self._searched = state, tried[-1] if tried[-1].holds else min(tried, key=Path.violation)
        return self._searched[1]

    def _guesses(self, state: Array, stored: Plan | None) -> Iterator[Path]:
        model, cheap = self._model, []
        if stored is not None:
            cheap.append(self._continue(state, stored, 0.0))
            if not cheap[0].holds:
                cheap.append(self._continue(state, stored, self._feedback))
        if not any(path.holds for path in cheap):
            cheap.append(self._rollouts.settle(state))
        best = cheap[-1] if cheap[-1].holds else min(cheap, key=Path.violation)
        yield best

        # A linear plant's problem is convex, and a plan under way has been searched around before.
        under_way = stored is not None and every(
            np.abs(state - stored.states[1]) < _JUMP * model.scale
        )
        if model.linear or under_way:
            return
        # Uneven inputs break a symmetry, such as a path through an obstacle's centre.
        rng = np.random.default_rng(0)
        for restart in range(_RESTARTS):
            push = rng.uniform(0.2, 0.6, model.m) * model.input_scale * (-1) ** restart
            inputs = best.inputs + np.linspace(1, 0, self._horizon)[:, None] * push
            inputs = clip(np.nan_to_num(inputs), model.lower, model.upper)
            yield self._rollouts.track(
                state, np.nan_to_num(best.states[:-1]), inputs, self._feedback
            )
