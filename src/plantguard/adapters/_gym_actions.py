"""From an environment's actions to a plant's inputs, and back."""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import gymnasium
import numpy as np

from plantguard.decision import Decision, Status
from plantguard.errors import OptionError
from plantguard.reading.arrays import shaped
from plantguard.trusted.arrays import Array, Mask


def counts_of(space: gymnasium.Space[Any]) -> list[int]:
    """The choices for each input. It is empty unless the actions are discrete."""
    if isinstance(space, gymnasium.spaces.Discrete):
        return [int(space.n)]
    if isinstance(space, gymnasium.spaces.MultiBinary):
        return [2] * int(np.prod(space.shape))
    return (
        np.ravel(space.nvec).tolist() if isinstance(space, gymnasium.spaces.MultiDiscrete) else []
    )


class Actions:
    """In a discrete space, action `i` from the space's start is level `i`."""

    def __init__(self, space: Any, levels: tuple[Array, ...]) -> None:
        self._space, self._levels = space, levels if counts_of(space) else ()
        self._start = getattr(space, "start", 0)

    def command(self, action: object) -> object:
        """An action that is none of a discrete space's is no command."""
        if not self._levels:
            return action
        if isinstance(self._space, gymnasium.spaces.MultiBinary):
            with suppress(Exception):  # It is untrusted, and its methods may raise anything.
                action = np.asarray(action) + 0  # Booleans become numbers.
        if (given := shaped(action, (len(self._levels),))) is None:
            return None
        pairs = list(zip(given - self._start, self._levels, strict=True))
        is_known = all(i.is_integer() and 0 <= i < len(own) for i, own in pairs)
        return [float(own[int(i)]) for i, own in pairs] if is_known else None

    def action(self, u: Array) -> Any:
        if not self._levels:
            return u.astype(self._space.dtype)
        found = np.array(list(map(np.searchsorted, self._levels, u))) + self._start
        return found.astype(self._space.dtype).reshape(self._space.shape)[()]

    def mask(self, decide: Callable[[list[float]], Decision]) -> Mask:
        """For each input in turn, which of its levels may be chosen.

        One input's are those that pass. With several, it is those that pass beside the inputs that
        the filter itself chooses. If none passes, the filter's choice is left.
        """
        if not self._levels:
            raise OptionError("action_masks is for discrete actions.")
        cached = functools.cache(lambda *command: decide(list(command)))
        masks, chosen = [], cached(*(own[0] for own in self._levels)).u
        for j, own in enumerate(self._levels):
            tried = (cached(*chosen[:j], level, *chosen[j + 1 :]) for level in own)
            passes = np.array([decision.status == Status.PASSED for decision in tried])
            masks.append(passes if passes.any() else own == chosen[j])
        return np.concatenate(masks)
