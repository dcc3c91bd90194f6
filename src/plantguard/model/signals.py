"""What a plant says about its actuators and its sensors: rates, levels and outputs."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import ModelError
from plantguard.model.parameters import Parameters
from plantguard.model.states import read_names
from plantguard.model.tracing import takes_parameters, trace
from plantguard.reading.arrays import describe, read_array, read_bounds, real_array
from plantguard.trusted.arrays import Array, frozen
from plantguard.trusted.model.plant import Outputs

_MOST_CHOICES = 4096


def read_rate(rate: ArrayLike | None, m: int) -> Array:
    if rate is None:
        return frozen(np.full(m, np.inf))
    rates = read_array(
        "max_input_rate", [rate] * m if np.isscalar(rate) else rate, (m,), ModelError
    )
    if not np.all(rates > 0):
        raise ModelError(f"max_input_rate must be above zero, got {rates}. For no limit, use inf.")
    return rates


def read_levels(
    given: Any, bounds: tuple[Array, Array], names: tuple[str, ...]
) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
    """The levels of each input, and the bounds, which end at the outermost levels."""
    given = [None] * len(names) if given is None else given
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != len(names):
        raise ModelError(
            f"input_levels must have one list of levels, or None, for each of the {len(names)} "
            f"inputs, as in [[0, 1]] for one that is off or on. It got {describe(given)}."
        )
    levels, (lower, upper) = [], np.array(bounds)
    for j, (name, own) in enumerate(zip(names, given, strict=True)):
        values = np.zeros(0) if own is None else _read_own_levels(name, own, lower[j], upper[j])
        levels.append(frozen(values))
        lower[j], upper[j] = (values[0], values[-1]) if len(values) else (lower[j], upper[j])
    if (choices := math.prod(len(each) or 1 for each in levels)) > _MOST_CHOICES:
        raise ModelError(
            f"input_levels allow {choices:,} combinations, and the limit is {_MOST_CHOICES:,}. "
            "Treat a finely stepped input as continuous, and count its rounding as a disturbance."
        )
    return tuple(levels), (frozen(lower), frozen(upper))


def _read_own_levels(name: str, given: object, lower: float, upper: float) -> Array:
    values = real_array(given)
    if values is None or values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        raise ModelError(
            f"input_levels: {name} needs a list of two or more finite numbers, or None, got "
            f"{describe(given)}. To pin an input, give it equal input_bounds."
        )
    if not np.all(np.diff(values) > 0):
        raise ModelError(f"input_levels: those of {name} must rise from each to the next.")
    for value in values[(values < lower) | (values > upper)]:
        raise ModelError(
            f"input_levels: the level {value:g} of {name} is outside its input_bounds, from "
            f"{lower:g} to {upper:g}."
        )
    return values


def read_outputs(
    user: Callable[..., Any] | None,
    bounds: object,
    names: Sequence[str] | None,
    parameters: Parameters,
    *sizes: int,
) -> Outputs | None:
    if user is None:
        if bounds is not None or names is not None:
            raise ModelError("output_bounds and output_names need outputs=lambda x, u: [...].")
        return None
    takes_them = parameters.size > 0 and takes_parameters(user, 2)
    given = parameters.passed_to(user, takes_them=takes_them)
    arguments = "x, u, p" if takes_them else "x, u"
    values, keys = trace("outputs", given, *sizes, parameters.size, arguments=arguments)
    count = values.numel_out(0)
    if not count:
        raise ModelError("outputs() returned nothing. Return one value for each sensor.")
    free = np.full(count, -np.inf), np.full(count, np.inf)
    lower, upper = read_bounds("output_bounds", free if bounds is None else bounds)
    if len(lower) != count:
        raise ModelError(f"outputs() returned {count} values, but output_bounds has {len(lower)}.")
    return Outputs(
        values, (lower, upper), read_names(keys if names is None else names, count, "output")
    )
