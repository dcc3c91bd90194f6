"""The ladder: the one path from a command to an input, for every kind of system."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from plantguard._arrays import Array, describe, every, read_array, read_count
from plantguard._command import Command, CommandReader
from plantguard._planning import Planner, Proposal, Verifier
from plantguard.decision import Decision, Plan, Status
from plantguard.errors import ModelError, OptionError, StateError
from plantguard.fleet import Fleet
from plantguard.fleet._planner import FleetPlanner
from plantguard.fleet._verifier import FleetVerifier

_LONGEST_HORIZON = 500


class SafetyFilter:
    """Passes a safe command unchanged and replaces an unsafe one with the nearest safe input.

    A filter remembers its last plan, so it serves one system and one thread.

    Args:
        system: What to guard.
        horizon: Steps in each plan. Derived when left out.
    """

    def __init__(self, system: Fleet, horizon: int | None = None) -> None:
        if not isinstance(system, Fleet):
            raise ModelError(f"system must be a Fleet, got {describe(system)}.")
        if horizon is not None:
            horizon = read_count("horizon", horizon, _LONGEST_HORIZON, OptionError)
        self._horizon = horizon or 1
        self._shape = (system.size, system.robot._n)
        self._commands = CommandReader(system._rest, system.robot.input_bounds)
        self._planner: Planner = FleetPlanner(system, self._horizon)
        self._verifier: Verifier = FleetVerifier(system, self._horizon)
        self._stored: Plan | None = None

    @property
    def horizon(self) -> int:
        return self._horizon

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
        refusals: list[str] = []
        for proposal, is_backup in self._candidates(state, command):
            verdict = self._verifier.check(state, proposal.inputs, stored=is_backup)
            if isinstance(verdict, str):
                refusals.append(verdict)
                continue
            limit = proposal.limit or next(iter(refusals), "the input bounds")
            if is_backup or command.fault:
                reason = command.fault or f"no plan near the command holds {limit}"
                return self._commit(verdict, Status.BACKUP, reason)
            if verdict.inputs[0].tobytes() == command.values.tobytes():
                return self._commit(verdict, Status.PASSED, "the command is safe")
            return self._commit(verdict, Status.MODIFIED, f"limited by {limit}")
        reason = f"no plan holds {refusals[-1]}" + (command.fault and f"; {command.fault}")
        plan = self._planner.recovery(state, command, self._stored)
        return self._commit(plan, Status.RECOVERING, reason)

    def reset(self) -> None:
        """Forget the stored plan, as when the system starts again elsewhere."""
        self._stored = None

    def _read(self, x: ArrayLike | None, u: object) -> tuple[Array, Command]:
        state = None if x is None else read_array("x", x, self._shape)
        if state is not None and every(np.isfinite(state)):
            return state, self._commands.read(u)
        fault = "the state is missing" if state is None else "the state is not finite"
        if self._stored is None:
            raise StateError(f"x: {fault}, and no plan is stored. Start with a measured state.")
        return self._stored.states[1], self._commands.nothing(f"{fault}: continuing blind")

    def _candidates(self, state: Array, command: Command) -> Iterator[tuple[Proposal, bool]]:
        if not command.fault or command.usable.any():
            for proposal in self._planner.proposals(state, command, self._stored):
                yield proposal, False
        for proposal in self._planner.backups(state, self._stored):
            yield proposal, True

    def _commit(self, plan: Plan, status: Status, reason: str) -> Decision:
        self._stored = plan
        return Decision(status, reason, plan)
