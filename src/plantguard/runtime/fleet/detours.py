"""Keeping to the right, which breaks symmetric deadlocks. It changes the command, not the check."""

import numpy as np

from plantguard.model.arrays import Array
from plantguard.runtime.command import Command
from plantguard.runtime.fleet.planner import FleetPlanner

_SECONDS = 0.2


class Detours:
    """A robot that is told to drive into another, or into an obstacle, goes to the right.

    One that steers turns until its way is free, and then drives on for a moment. Otherwise its
    controller would turn it back before it had got anywhere.
    """

    def __init__(self, planner: FleetPlanner, rest: Array, dt: float) -> None:
        self._planner, self._rest, self._drive = planner, rest, planner.drive
        self._steps = 0 if self._drive.drives.all() else max(1, round(_SECONDS / dt))
        self.reset()

    def reset(self) -> None:
        self._left, self._kept = np.zeros(len(self._rest), dtype=int), self._rest

    def goal(self, state: Array, command: Command) -> Command:
        self._left *= command.usable
        onward = (self._left > 0)[:, None]
        wanted = np.where(onward, self._kept, command.admissible)
        blocked = self._planner.blocked(state, wanted) & command.usable
        self._kept = np.where(self._drive.drives, wanted, self._rest)
        self._left = np.where(blocked, self._steps, self._left - onward[:, 0])
        wanted = np.where(blocked[:, None], self._drive.to_the_right(state, wanted), wanted)
        values = np.where(onward | blocked[:, None], wanted, command.values)
        return command._replace(values=values, admissible=wanted)
