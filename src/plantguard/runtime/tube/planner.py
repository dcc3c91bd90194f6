"""Proposes plans for the tube's centre, given a command that is meant for the plant."""

from collections.abc import Callable, Iterator

import numpy as np

from plantguard.decision import Plan
from plantguard.model.arrays import Array, clip, clip_exactly
from plantguard.runtime.command import Command
from plantguard.runtime.planning import Proposal
from plantguard.runtime.single.planner import SinglePlanner
from plantguard.runtime.tube.verifier import TubeStart, as_applied

_Rung = Callable[[Array, Command, Plan | None], Iterator[Proposal]]


class TubePlanner:
    def __init__(self, centre: SinglePlanner) -> None:
        self._centre = centre

    def reset(self) -> None:
        self._centre.reset()

    def tails(self, start: TubeStart, command: Command, stored: Plan | None) -> Iterator[Proposal]:
        return _proposals(self._centre.tails, start, command, stored)

    def optimised(
        self, start: TubeStart, command: Command, stored: Plan | None
    ) -> Iterator[Proposal]:
        return _proposals(self._centre.optimised, start, command, stored)

    def backups(
        self, start: TubeStart, command: Command, stored: Plan | None
    ) -> Iterator[Proposal]:
        return _proposals(self._centre.backups, start, command, stored)

    def recovery(self, start: TubeStart, command: Command, stored: Plan | None) -> Plan:
        shifted, applied = _translated(start, command)
        plan = self._centre.recovery(start.centre, shifted, stored)
        return as_applied(plan, start, applied(plan.inputs[0]))


def _proposals(
    rung: _Rung, start: TubeStart, command: Command, stored: Plan | None
) -> Iterator[Proposal]:
    shifted, applied = _translated(start, command)
    for inputs, limit in rung(start.centre, shifted, stored):
        yield Proposal(np.concatenate([applied(inputs[0])[None], inputs]), limit)


def _translated(start: TubeStart, command: Command) -> tuple[Command, Callable[[Array], Array]]:
    """The command for the centre, and the way back from the centre's input to the plant's."""
    (lower, upper), offset = start.bounds, start.offset
    allowed = clip_exactly(command.values, lower, upper)
    nearest = allowed - offset
    shifted = command._replace(
        values=command.values - offset, admissible=nearest, bounds=(lower - offset, upper - offset)
    )
    # What the planner left alone keeps the command's own bits.
    return shifted, lambda v: np.where(v == nearest, allowed, clip(v + offset, lower, upper))
