"""A Gymnasium wrapper that filters an agent's actions. It needs the extra `gym`."""

import copy
from collections.abc import Callable
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import OptionError, StateError
from plantguard.filter import SafetyFilter, runtime_of
from plantguard.model.arrays import Array, describe, real_array

try:
    import gymnasium
except ImportError as error:
    raise ImportError("This needs Gymnasium. Install plantguard with its extra [gym].") from error

__all__ = ["SafeActions"]


class SafeActions(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Filters each action, and puts the `Decision` in `info["decision"]`.

    Args:
        env: An environment whose actions are the plant's inputs, in a `Box` of floats.
        guard: The wrapper works on its own copy, so one filter can serve many environments.
        state: `observation -> x`. By default the observation is the state.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        guard: SafetyFilter,
        state: Callable[[Any], ArrayLike] | None = None,
    ) -> None:
        if not isinstance(guard, SafetyFilter):
            raise OptionError(f"guard must be a SafetyFilter, got {describe(guard)}.")
        gymnasium.utils.RecordConstructorArgs.__init__(self, guard=guard, state=state)
        gymnasium.Wrapper.__init__(self, env)
        self._dtype = _check_actions(env.action_space, guard)
        self._guard, self._read = copy.deepcopy(guard), state
        self._state: Array | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._guard.reset()
        self._observe(observation)
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._state is None:
            raise gymnasium.error.ResetNeeded("Call reset() before step().")
        decision = self._guard.filter(self._state, action)
        observation, reward, terminated, truncated, info = self.env.step(
            decision.u.astype(self._dtype)
        )
        self._observe(observation)
        return observation, reward, terminated, truncated, {**info, "decision": decision}

    def _observe(self, observation: Any) -> None:
        # A copy, because the agent gets the observation too and may write to it.
        self._state = real_array(self._read(observation) if self._read else observation)
        if self._state is None:
            raise StateError(
                f"state: no state can be read from {describe(observation)}. "
                "Pass state=, a function from the observation to the plant's state."
            )


def _check_actions(space: gymnasium.Space[Any], guard: SafetyFilter) -> np.dtype[Any]:
    """The actions' type, if the space can carry every input that the filter may choose."""
    about = runtime_of(guard).design.about
    shape, (lower, upper) = (*about.rows, about.robot.m), about.robot.input_bounds
    if not isinstance(space, gymnasium.spaces.Box) or space.dtype.kind != "f":
        raise OptionError(f"env must have continuous actions (a Box of floats), got {space}.")
    if space.shape != shape:
        raise OptionError(f"env has actions of shape {space.shape}, but the filter's is {shape}.")
    if np.any(lower.astype(space.dtype) < space.low) or np.any(
        upper.astype(space.dtype) > space.high
    ):
        raise OptionError(
            f"env's actions, {space}, are narrower than the plant's input_bounds. "
            "Narrow those, or the filter counts on inputs that cannot be applied."
        )
    return space.dtype
