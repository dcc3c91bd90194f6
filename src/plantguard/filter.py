"""The ladder: the one path from a command to an input, for every kind of system."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from plantguard._arrays import Array, every, read_array
from plantguard._command import Command, CommandReader
from plantguard._planning import Proposal
from plantguard._setup import set_up
from plantguard.decision import Decision, Plan, Status
from plantguard.errors import StateError
from plantguard.fleet import Fleet
from plantguard.plant import Plant
from plantguard.single.terminal._terminal import TerminalInfo, TerminalSet

_FADED = 1e-3  # Of an input's scale. A smaller correction is not carried over.


class SafetyFilter:
    """Passes a safe command unchanged and replaces an unsafe one with the nearest safe input.

    A filter remembers its last plan, so it serves one system and one thread.

    Args:
        system: What to guard.
        horizon: Steps in each plan. Derived when left out.
        terminal: Where plans end: `"rest"`, `"ellipsoid"`, `"polytope"` or a `TerminalSet`.
            Chosen when left out.
        weights: One per input, on its squared distance from the command. Equal by default.
        smoothing: The weight on the squared change of the correction from one step to the next,
            relative to that distance. Above zero, corrections start earlier and fade out, so a
            safe command near a limit may be `modified`.
    """

    def __init__(
        self,
        system: Plant | Fleet,
        horizon: int | None = None,
        terminal: str | TerminalSet | None = None,
        *,
        weights: ArrayLike | None = None,
        smoothing: float = 0.0,
    ) -> None:
        self._system, self._setup = system, set_up(system, horizon, terminal, weights, smoothing)
        self._carry = self._setup.cost.carry
        self._planner, self._verifier = self._setup.planner, self._setup.verifier
        self._commands = CommandReader(self._setup.rest, self._setup.plant.input_bounds)
        self._shape = (*self._setup.rest.shape[:-1], self._setup.plant._n)
        self._stored: Plan | None = None
        self._correction: Array | None = None

    @property
    def system(self) -> Plant | Fleet:
        return self._system

    @property
    def horizon(self) -> int:
        return self._setup.horizon

    @property
    def terminal(self) -> TerminalInfo:
        """The terminal set in use, with `.kind` and `.proved`. Print it for the evidence."""
        return self._setup.terminal

    # Overflow and NaN are expected from hostile numbers, and the verifier refuses them.
    @np.errstate(all="ignore")
    def filter(self, x: ArrayLike | None, u: object) -> Decision:
        """The input to apply at the measured state `x`, given the command `u`.

        `u` may be anything and never raises. If `x` is None or not finite, the stored plan
        continues blind.

        Raises:
            StateError: `x` has the wrong shape, or is missing with no plan stored.
        """
        state, command = self._read(x, u)
        goal = self._smoothed(command)
        refusals: list[str] = []
        for proposal, is_backup in self._candidates(state, goal):
            verdict = self._verifier.check(state, proposal.inputs, stored=is_backup)
            if isinstance(verdict, str):
                refusals.append(verdict)
                continue
            if is_backup or command.fault:
                reason = command.fault or "no plan near the command verified"
                return self._commit(verdict, command, Status.BACKUP, reason)
            if verdict.inputs[0].tobytes() == command.values.tobytes():
                return self._commit(verdict, command, Status.PASSED, "the command is safe")
            otherwise = "smoothing" if self._carry else "the input bounds"
            limit = proposal.limit or next(iter(refusals), otherwise)
            return self._commit(verdict, command, Status.MODIFIED, f"limited by {limit}")
        reason = f"no plan holds {refusals[-1]}" + (command.fault and f"; {command.fault}")
        plan = self._planner.recovery(state, command, self._stored)
        return self._commit(plan, command, Status.RECOVERING, reason)

    @np.errstate(all="ignore")
    def can_certify(self, x: ArrayLike) -> bool:
        """Whether a fresh filter would find a plan from `x` that verifies. Nothing is changed."""
        state = self._measured(x, None)
        return state is not None and any(
            isinstance(self._verifier.check(state, proposal.inputs, stored=True), Plan)
            for proposal in self._planner.backups(state, None)
        )

    def reset(self) -> None:
        """Forget the stored plan, as when the system starts again elsewhere."""
        self._stored = self._correction = None

    def _measured(self, x: ArrayLike, stored: Plan | None) -> Array | None:
        state = read_array("x", x, self._shape)
        if not every(np.isfinite(state)):
            return None
        self._setup.plant._angles.wrap(state)
        return self._setup.extend(state, stored) if self._setup.extend else state

    def _read(self, x: ArrayLike | None, u: object) -> tuple[Array, Command]:
        if x is not None and (state := self._measured(x, self._stored)) is not None:
            return state, self._commands.read(u)
        fault = "the state is missing" if x is None else "the state is not finite"
        if self._stored is None or not every(np.isfinite(self._stored.states[1])):
            raise StateError(
                f"x: {fault}, and no plan is stored that could continue. Pass a measured state."
            )
        return self._stored.states[1], self._commands.nothing(f"{fault}: continuing blind")

    def _smoothed(self, command: Command) -> Command:
        """The penalty on a change of correction amounts to a shift of the command."""
        if self._correction is None or command.fault:
            return command
        carried = self._carry * self._correction
        carried[np.abs(carried) < _FADED * self._setup.input_scale] = 0
        if not carried.any():
            return command
        return self._commands.read(np.where(carried, command.admissible + carried, command.values))

    def _candidates(self, state: Array, command: Command) -> Iterator[tuple[Proposal, bool]]:
        if not command.fault or command.usable.any():
            for proposal in self._planner.proposals(state, command, self._stored):
                yield proposal, False
        for proposal in self._planner.backups(state, self._stored):
            yield proposal, True

    def _commit(self, plan: Plan, command: Command, status: Status, reason: str) -> Decision:
        self._stored = plan
        if self._carry:
            corrected = status is Status.MODIFIED
            self._correction = plan.inputs[0] - command.admissible if corrected else None
        if plan.states.shape[-1] > self._shape[-1]:
            plan = Plan(plan.states[..., : self._shape[-1]], plan.inputs)
        return Decision(status, reason, plan)
