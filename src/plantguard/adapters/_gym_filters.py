"""One copy of a filter for each environment, with the state that each saw last."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from plantguard.decision import Decision
from plantguard.errors import StateError
from plantguard.filter import SafetyFilter, runtime_of
from plantguard.reading.arrays import describe, real_array
from plantguard.runtime.batch import filter_each
from plantguard.trusted.arrays import Array

_MEND = "Pass state=, a function from the observation to the plant's state."


class Filters:
    def __init__(
        self, original: SafetyFilter, count: int, read: Callable[[Any], ArrayLike] | None
    ) -> None:
        self.guards = tuple(copy.deepcopy(original) for _ in range(count))
        self._original, self._read = original, read
        self._followed = runtime_of(original).core.given_parameters()
        self._states: list[Array] = []

    def set_parameters(self, values: Mapping[str, ArrayLike]) -> None:
        self._follow_original()
        for guard in self.guards:
            guard.set_parameters(**values)

    def observe(self, observations: Sequence[Any], are_new: Sequence[bool]) -> None:
        self._states = [self._state_in(observation) for observation in observations]
        for i in np.flatnonzero(are_new):
            self.guards[i].reset()

    def decide(self, actions: Sequence[Any]) -> list[Decision]:
        self._prepare()
        return filter_each(list(map(runtime_of, self.guards)), self._states, actions)

    def preview(self, index: int, command: object) -> Decision:
        """What one filter would decide. It stays as it is."""
        self._prepare()
        return runtime_of(self.guards[index]).preview(self._states[index], command)

    def _prepare(self) -> None:
        if not self._states:
            raise gymnasium.error.ResetNeeded("Call reset() before step() or action_masks().")
        wanted = runtime_of(self._original).core.x
        if not self._read and self._states[0].size != wanted.size:
            raise StateError(
                f"x must have shape {wanted.shape}, got {describe(self._states[0])}. {_MEND}"
            )
        self._follow_original()

    def at_start(self, index: int) -> Decision | None:
        """What a filter that was just reset would do with no command. It stays as it is."""
        self._follow_original()
        try:
            return self.guards[index].filter(self._states[index], None)
        except StateError:  # The first step says so, unless `reset(x)` has corrected it by then.
            return None
        finally:
            self.guards[index].reset()

    def _state_in(self, observation: object) -> Array:
        # A copy, because the agent gets the observation too and may write to it.
        if (state := real_array(self._read(observation) if self._read else observation)) is None:
            raise StateError(f"state: no state can be read from {describe(observation)}. {_MEND}")
        return state

    def _follow_original(self) -> None:
        values = runtime_of(self._original).core.given_parameters()
        if values.tobytes() != self._followed.tobytes():
            is_same = (values == self._followed) | (np.isnan(values) & np.isnan(self._followed))
            self._followed = values
            for core in (runtime_of(guard).core for guard in self.guards):
                core.give_parameters(np.where(is_same, core.given_parameters(), values))
