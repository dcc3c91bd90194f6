"""Whether an environment is the plant that a filter takes it for."""

import logging
import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import gymnasium
import numpy as np

from plantguard.adapters._gym_actions import Actions, counts_of
from plantguard.design.record import Description
from plantguard.errors import OptionError
from plantguard.filter import SafetyFilter, runtime_of

_CHANGING = (gymnasium.ActionWrapper, gymnasium.vector.VectorActionWrapper)


def check_environment(env: object, space: gymnasium.Space[Any], guard: SafetyFilter) -> Actions:
    """The environment's actions, if they can carry every input that the filter may choose."""
    about, log = runtime_of(guard).design.about, logging.getLogger("plantguard")
    layers = list(_layers(env))
    inside = next((type(layer).__name__ for layer in layers if isinstance(layer, _CHANGING)), "")
    move = f"{inside} changes the actions after the filter. Move it outside SafeActions."
    if problem := _mismatch(space, about, advises=not inside):
        raise OptionError(f"{problem} {move}" if inside else problem)
    if inside:
        log.warning("plantguard: %s", move)
    if (dt := _period(layers[-1])) and not math.isclose(dt, about.robot.dt, rel_tol=1e-4):
        log.warning(
            "plantguard: the environment's dt is %g s, but the plant's is %g s. Unless a "
            "wrapper repeats actions, the filter guards the wrong model.",
            *(dt, about.robot.dt),
        )
    return Actions(space, about.robot.levels)


def _mismatch(space: gymnasium.Space[Any], about: Description, *, advises: bool) -> str:
    shape, (lower, upper) = (*about.rows, about.robot.m), about.robot.input_bounds
    if counts := counts_of(space):
        if counts == [len(each) for each in about.robot.levels] and len(space.shape or ()) < 2:
            return ""
        return (
            f"env has the actions {space}, so the plant needs input_levels: "
            f"{' and '.join(map(str, counts))} of them, by input. Action i is then level i."
        )
    if not isinstance(space, gymnasium.spaces.Box) or space.dtype.kind != "f":
        kinds = "a Box of floats, Discrete, MultiDiscrete or MultiBinary"
        return f"env's actions must be {kinds}, got {space}."
    if space.shape != shape:
        return f"env has actions of shape {space.shape}, but the filter's is {shape}."
    if np.any((lower.astype(space.dtype) < space.low) | (upper.astype(space.dtype) > space.high)):
        narrow = " Narrow those, or the filter counts on inputs that cannot be applied." * advises
        return f"env's actions, {space}, are narrower than the plant's input_bounds.{narrow}"
    return ""


def _layers(env: Any) -> Iterator[Any]:
    """From the outside in, and through a vector's first environment if that is at hand."""
    while env is not None:
        yield env
        is_wrapper = isinstance(env, gymnasium.Wrapper | gymnasium.vector.VectorWrapper)
        env = env.env if is_wrapper else env.envs[0] if hasattr(env, "envs") else None


def _period(env: object) -> float | None:
    if isinstance(env, gymnasium.vector.AsyncVectorEnv):
        # Asking for what a worker lacks would end it.
        dt = env.get_attr("dt")[0] if all(env.call("has_wrapper_attr", "dt")) else None
    else:
        dt = getattr(env, "dt", None) or getattr(env, "tau", None)
    return float(dt) if isinstance(dt, Real) else None
