"""The values in a plant's constraints that may change while it runs.

Inside a filter they are states that never move, at the end of the state vector. A terminal set
thus covers all their values at once.
"""

import difflib
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from plantguard.errors import ModelError, OptionError
from plantguard.model.arrays import Array, describe, frozen, read_array, read_bounds, real_array
from plantguard.model.kernel import Symbol

_MOST_VALUES = 20


class _Named(dict[str, Symbol]):
    def __missing__(self, key: object) -> Symbol:
        raise LookupError(f"p is a dict with the keys {list(self)}, and not {key!r}")


class Parameters:
    """`start`, `lower` and `upper` hold all the values in one vector each."""

    def __init__(self, values: Any, bounds: Any) -> None:
        values, bounds = _read_dict("parameters", values), _read_dict("parameter_bounds", bounds)
        if values.keys() != bounds.keys():
            raise ModelError(
                "parameter_bounds needs a (lower, upper) for each name in parameters and for no "
                f"other, but they differ in {sorted(values.keys() ^ bounds.keys())}."
            )
        self._places: dict[str, slice] = {}
        columns = np.zeros((3, 0))
        for name, value in values.items():
            own = _read_parameter(name, value, bounds[name])
            self._places[name] = slice(columns.shape[1], columns.shape[1] + own.shape[1])
            columns = np.hstack([columns, own])
        self.size = columns.shape[1]
        if self.size > _MOST_VALUES:
            raise ModelError(
                f"parameters hold {self.size} values, and the limit is {_MOST_VALUES}."
            )
        self.start, self.lower, self.upper = frozen(columns)

    def passed_to(self, user: Callable[..., Any]) -> Callable[[Symbol, Symbol], Any]:
        """`user(x)`, or with parameters `user(x, {name: value})`, as a function of two vectors."""
        if not callable(user):
            return user
        if not self.size:
            return lambda x, _: user(x)
        return lambda x, p: user(
            x, _Named({name: ca.SX(p[at]) for name, at in self._places.items()})
        )

    def changed(self, current: Array, changes: Mapping[str, Any]) -> Array:
        """A copy of `current` with `changes` made."""
        values = current.copy()
        for name, value in changes.items():
            if (at := self._places.get(name)) is None:
                raise OptionError(f"there is no parameter {name!r}. {self._advice(name)}")
            values[at] = read_array(name, value, values[at].shape, OptionError)
            if not np.all((values[at] >= self.lower[at]) & (values[at] <= self.upper[at])):
                raise OptionError(
                    f"{name} must be within its parameter_bounds, from {self.lower[at]} to "
                    f"{self.upper[at]}, got {values[at]}."
                )
        return values

    def _advice(self, name: str) -> str:
        if not self._places:
            return "Declare it with Plant(..., parameters=, parameter_bounds=)."
        nearest = difflib.get_close_matches(name, self._places, 1)
        return f"Did you mean {nearest[0]!r}?" if nearest else f"There are {list(self._places)}."


def with_parameters(states: Array, parameters: Array) -> Array:
    """`parameters` after each of `states`."""
    if not len(parameters):
        return states
    each = np.broadcast_to(parameters, (*states.shape[:-1], len(parameters)))
    return np.concatenate([states, each], axis=-1)


def _read_dict(name: str, given: Any) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise ModelError(f"{name} must be a dict whose keys are names, got {describe(given)}.")
    return given


def _read_parameter(name: str, value: Any, bounds: Any) -> Array:
    """Three rows: the starting value, the lower bound and the upper."""
    start = real_array(value)
    if start is None or start.ndim > 1 or not start.size:
        raise ModelError(f"parameters: {name} must be a number or a vector, got {describe(value)}.")
    lower, upper = read_bounds(f"parameter_bounds of {name}", bounds)
    if len(lower) not in (1, start.size) or not np.isfinite([lower, upper]).all():
        raise ModelError(f"parameter_bounds of {name} must be finite, and as long as its value.")
    if not np.all((start >= lower) & (start <= upper)):
        raise ModelError(f"parameters: {name} starts at {start}, outside its parameter_bounds.")
    return np.array(np.broadcast_arrays(start.ravel(), lower, upper))
