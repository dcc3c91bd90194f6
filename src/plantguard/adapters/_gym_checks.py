"""Whether an environment is the plant that a filter takes it for."""

import logging
import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import gymnasium
import numpy as np

from plantguard.errors import OptionError
from plantguard.filter import SafetyFilter, runtime_of

_CHANGING = (gymnasium.ActionWrapper, gymnasium.vector.VectorActionWrapper)


def check_environment(
    env: object, space: gymnasium.Space[Any], guard: SafetyFilter
) -> np.dtype[Any]:
    """The actions' type, if the space can carry every input that the filter may choose."""
    about, log = runtime_of(guard).design.about, logging.getLogger("plantguard")
    shape, (lower, upper) = (*about.rows, about.robot.m), about.robot.input_bounds
    layers = list(_layers(env))
    inside = next((type(layer).__name__ for layer in layers if isinstance(layer, _CHANGING)), "")
    move = f"{inside} changes the actions after the filter. Move it outside SafeActions."
    if not isinstance(space, gymnasium.spaces.Box) or space.dtype.kind != "f":
        problem = f"env must have continuous actions (a Box of floats), got {space}."
    elif space.shape != shape:
        problem = f"env has actions of shape {space.shape}, but the filter's is {shape}."
    elif np.any((lower.astype(space.dtype) < space.low) | (upper.astype(space.dtype) > space.high)):
        narrow = " Narrow those, or the filter counts on inputs that cannot be applied."
        problem = f"env's actions, {space}, are narrower than the plant's input_bounds."
        problem += narrow * (not inside)
    else:
        if inside:
            log.warning("plantguard: %s", move)
        if (dt := _period(layers[-1])) and not math.isclose(dt, about.robot.dt, rel_tol=1e-4):
            log.warning(
                "plantguard: the environment's dt is %g s, but the plant's is %g s. Unless a "
                "wrapper repeats actions, the filter guards the wrong model.",
                *(dt, about.robot.dt),
            )
        return space.dtype
    raise OptionError(f"{problem} {move}" if inside else problem)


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
