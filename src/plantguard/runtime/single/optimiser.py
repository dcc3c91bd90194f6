"""Sequential quadratic programming by single shooting, with bounded work."""

from collections.abc import Iterator

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.terminal import UNNAMED, Terminal
from plantguard.model.arrays import Mask, every
from plantguard.runtime.clock import Clock
from plantguard.runtime.planning import Cost, Proposal
from plantguard.runtime.single.linearisation import Lineariser, Sensitivities
from plantguard.runtime.single.rollouts import Path, Rollouts
from plantguard.runtime.single.subproblem import Goal, Step, Subproblem

# The weight on changing the rest of the plan, at each iteration. Growing, it forces convergence.
_DAMPING = (2e-4, 2e-4, 2e-3, 2e-2)
_MENDING_DAMPING, _MENDING_ITERATIONS = 0.1, 4
_SHORT_STEP = 0.2
# In scaled inputs.
_SETTLED = 0.1
_ALMOST = 0.05

RESTORING_ITERATIONS = 25
_STEP_LENGTHS = (1.0, 0.5, 0.2, 0.05)


class Optimiser:
    def __init__(
        self,
        model: ScaledModel,
        terminal: Terminal,
        horizon: int,
        cost: Cost,
        rollouts: Rollouts,
        clock: Clock,
    ) -> None:
        self._scale, self._rollouts, self._clock = model.input_scale, rollouts, clock
        self._linearise = Lineariser(model, terminal.shape, horizon)
        self._subproblem = Subproblem(model, terminal, horizon, cost)

    def forget(self) -> None:
        self._subproblem.forget()

    def improve(self, start: Path, goal: Goal) -> Iterator[Proposal]:
        """From a path that holds, paths that hold and start nearer the goal, the nearest first."""
        admissible = goal.admit(goal.wanted)
        exact = Goal(admissible, admissible, admissible)
        path, working, limit = start, self._subproblem.nobody(), UNNAMED
        good: list[Proposal] = []
        opening: tuple[Sensitivities, Step] | None = None
        for damping in _DAMPING:
            if self._clock.expired():
                break
            found = self._linearise(path)
            step = self._approach(path, found, goal, working, damping)
            if step is None:
                continue  # More damping also makes the program better conditioned.
            opening = opening or (found, step)
            # The damping holds the first input a little short of a command that it could reach.
            short = np.abs(path.inputs[0] + step.offsets[0] - admissible) / self._scale
            arrives, limit = every(short < 1e-12), step.limit or limit
            if not arrives and every(short < _ALMOST):
                pinned = self._approach(path, found, exact, working, damping)
                if pinned is not None and pinned.give < step.give + 0.5:
                    step, arrives = pinned, True
            path = self._advance(path, found, step, 1.0, exact if arrives else goal)
            if path.holds:
                good.append(Proposal(path.inputs, "" if arrives else limit))
                if arrives or every(np.abs(step.offsets[0]) < _SETTLED * self._scale):
                    break
        if not path.holds and (path := self._mend(path, goal, working)).holds:
            good.append(Proposal(path.inputs, limit))
        yield from reversed(good)
        # A strongly nonlinear plant may have been led astray. A short step stays near `start`.
        if opening:
            path = self._mend(self._advance(start, *opening, _SHORT_STEP, goal), goal, working)
            if path.holds:
                yield Proposal(path.inputs, opening[1].limit or limit)

    def _mend(self, path: Path, goal: Goal, working: Mask) -> Path:
        """Newton's method: the least change that makes up for the linearisation's error."""
        for _ in range(_MENDING_ITERATIONS):
            if path.holds or self._clock.expired():
                break
            found, stay = self._linearise(path), goal._replace(wanted=path.inputs[0])
            step = self._approach(path, found, stay, working, _MENDING_DAMPING, calm=False)
            if step is None:
                break
            path = self._advance(path, found, step, 1.0, goal)
        return path

    def _approach(
        self,
        path: Path,
        found: Sensitivities,
        goal: Goal,
        working: Mask,
        damping: float,
        *,
        calm: bool = True,
    ) -> Step | None:
        if self._clock.expired():
            return None
        return self._subproblem.approaching(
            path, found, goal, working, damping, self._clock, calm=calm
        )

    def restore(
        self, path: Path, goal: Goal, *, at_least: int, at_most: int = RESTORING_ITERATIONS
    ) -> Path:
        """A path that holds, or else the one with the least violation that was reached.

        The first `at_least` iterations take no notice of the deadline.
        """
        working, damping, caution = self._subproblem.nobody(), 1e-5, 1.0
        violation = path.violation()
        for iteration in range(at_most):
            clock = None if iteration < at_least else self._clock
            if path.holds or (clock and clock.expired()):
                break
            found, before, known = self._linearise(path), violation, working.sum()
            step = self._subproblem.restoring(path, found, goal, working, damping, caution, clock)
            trials = (self._advance(path, found, step, t, goal) for t in _STEP_LENGTHS if step)
            for shortened, trial in enumerate(trials):
                # A limit that was too far away to get a row gets one next time.
                working[: trial.slack.size] |= trial.slack.ravel() < 0
                if trial.holds or trial.violation() < violation:
                    path, violation = trial, trial.violation()
                    damping *= 5 if shortened else 1
                    break
            else:
                damping *= 100
            if violation > 0.98 * before and (violation < before or working.sum() == known):
                # Near the edge of what can be certified, the margins may be what is in the way.
                if caution == 1 and violation < 0.05:
                    caution = 1e-3
                elif violation < before or damping > 1:
                    break
        return path

    def _advance(
        self, path: Path, found: Sensitivities, step: Step, length: float, goal: Goal
    ) -> Path:
        inputs = path.inputs + length * step.offsets
        inputs[0] = goal.admit(inputs[0])
        return self._rollouts.track(path.states[0], path.states[:-1], inputs, found.gains)
