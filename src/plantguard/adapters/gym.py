"""A Gymnasium wrapper that filters an agent's actions. It needs the extra `gym`."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import OptionError
from plantguard.filter import SafetyFilter
from plantguard.reading.arrays import describe
from plantguard.trusted.arrays import Mask

try:
    import gymnasium
except ImportError as error:
    raise ImportError("This needs Gymnasium. Install plantguard with its extra [gym].") from error

from plantguard.adapters._gym_checks import check_environment
from plantguard.adapters._gym_filters import Filters

__all__ = ["SafeActions"]

_Reader = Callable[[Any], ArrayLike] | None


class SafeActions(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Filters each action, and puts the `Decision` in `info["decision"]`.

    `info["applied_action"]` is the action that the environment got, in its own action space.

    Args:
        env: An environment whose actions are the plant's inputs, in a `Box` of floats. If they
            are `Discrete`, `MultiDiscrete` or `MultiBinary`, action `i` is level `i` of the
            `input_levels`. For a vector of environments, the result is a vector wrapper with the
            same methods.
        guard: Each environment gets a copy, so one filter can serve many. The copies follow
            its `set_parameters`, within one process.
        state: `observation -> x`, for one environment. By default the observation is the state.
    """

    def __init__(
        self, env: gymnasium.Env[Any, Any], guard: SafetyFilter, state: _Reader = None
    ) -> None:
        self._actions = check_environment(env, env.action_space, _read_guard(guard))
        gymnasium.utils.RecordConstructorArgs.__init__(self, guard=guard, state=state)
        gymnasium.Wrapper.__init__(self, env)
        self._filters = Filters(guard, 1, state)

    def __new__(cls, env: Any = None, *arguments: Any, **options: Any) -> Any:
        if isinstance(env, gymnasium.vector.VectorEnv):
            return _SafeVectorActions(env, *arguments, **options)
        return super().__new__(cls)

    functools.update_wrapper(__new__, __init__, assigned=())  # For help() to show its arguments.

    @property
    def guard(self) -> SafetyFilter:
        """The copy that is in use."""
        return self._filters.guards[0]

    def set_parameters(self, /, **values: ArrayLike) -> None:
        self._filters.set_parameters(values)

    def action_masks(self) -> Mask:
        """Which discrete actions would pass now, as sb3-contrib's `MaskablePPO` expects.

        `MultiDiscrete` has the entries of each input in turn. Choices that pass one by one may
        still not pass together. If no action passes, the one that the filter would take is left.
        """
        return self._actions.mask(functools.partial(self._filters.preview, 0))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._filters.observe([observation], [True])
        # A vector of environments passes this on as a step's info, when it resets by itself.
        decision = self._filters.at_start(0)
        return observation, info if decision is None else {**info, "decision": decision}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        (decision,) = self._filters.decide([self._actions.command(action)])
        given = {"decision": decision, "applied_action": self._actions.action(decision.u)}
        observation, reward, terminated, truncated, info = self.env.step(given["applied_action"])
        self._filters.observe([observation], [False])
        return observation, reward, terminated, truncated, {**info, **given}


class _SafeVectorActions(gymnasium.vector.VectorWrapper):
    def __init__(
        self, env: gymnasium.vector.VectorEnv, guard: SafetyFilter, state: _Reader = None
    ) -> None:
        self._actions = check_environment(env, env.single_action_space, _read_guard(guard))
        super().__init__(env)
        self._filters = Filters(guard, env.num_envs, state)
        mode = env.metadata.get("autoreset_mode")
        self._resets_at_once = getattr(mode, "value", mode) == "SameStep"
        self._has_ended = np.zeros(env.num_envs, dtype=bool)

    @property
    def guards(self) -> tuple[SafetyFilter, ...]:
        return self._filters.guards

    def set_parameters(self, /, **values: ArrayLike) -> None:
        self._filters.set_parameters(values)

    def action_masks(self) -> Mask:
        previews = (functools.partial(self._filters.preview, i) for i in range(self.num_envs))
        return np.array(list(map(self._actions.mask, previews)))

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        chosen = np.array((options or {}).get("reset_mask", np.ones(self.num_envs)), dtype=bool)
        observations, info = self.env.reset(seed=seed, options=options)
        self._observe(observations, chosen)
        self._has_ended &= ~chosen
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        decisions = np.empty(self.num_envs, dtype=object)
        decisions[:] = self._filters.decide(
            list(map(self._actions.command, _rows(actions, self.num_envs)))
        )
        applied = np.array([self._actions.action(decision.u) for decision in decisions])
        observations, rewards, terminated, truncated, info = self.env.step(applied)
        ends = np.logical_or(terminated, truncated)
        self._observe(observations, ends if self._resets_at_once else self._has_ended)
        given = {"decision": decisions, "_decision": np.ones(self.num_envs, dtype=bool)}
        # An environment that resets by itself in this step ignores its action.
        given |= {"applied_action": applied, "_applied_action": ~self._has_ended}
        self._has_ended = ends & (not self._resets_at_once)
        return observations, rewards, terminated, truncated, info | given

    def _observe(self, observations: Any, are_new: Any) -> None:
        each = gymnasium.vector.utils.iterate(self.env.observation_space, observations)
        self._filters.observe(list(each), are_new)


def _read_guard(guard: object) -> SafetyFilter:
    if not isinstance(guard, SafetyFilter):
        raise OptionError(f"guard must be a SafetyFilter, got {describe(guard)}.")
    return guard


def _rows(actions: Any, count: int) -> Sequence[Any]:
    """A batch that is malformed as a whole is no command for any environment."""
    try:
        return [actions[i] for i in range(count)] if len(actions) == count else [None] * count
    except Exception:  # It is untrusted, and its methods may raise anything.
        return [None] * count
