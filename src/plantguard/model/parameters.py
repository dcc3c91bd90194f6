"""The values in a plant's dynamics and constraints that may change while it runs.

In one plant's filter they are the last states, which the step returns as they are. A terminal set
thus covers all their values at once.
"""

import difflib
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import casadi as ca
import numpy as np

from plantguard.errors import ModelError, OptionError
from plantguard.reading.arrays import describe, read_array, read_bounds, real_array, shaped
from plantguard.trusted.arrays import Array, Mask, frozen
from plantguard.trusted.symbolic.functions import Symbol

_MOST_VALUES = 20
_MIXED_SETTINGS = 6


class _Named(dict[str, Symbol]):
    def __missing__(self, key: object) -> Symbol:
        raise LookupError(f"p is a dict with the keys {list(self)}, and not {key!r}")


class Parameters:
    """`start`, `lower` and `upper` hold all the values in one vector each."""

    def __init__(self, values: object, bounds: object) -> None:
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

    @property
    def names(self) -> list[str]:
        """One for each value."""
        return [
            name if at.stop - at.start == 1 else f"{name}[{i}]"
            for name, at in self._places.items()
            for i in range(at.stop - at.start)
        ]

    def passed_to(self, user: Callable[..., Any], *, takes_them: bool) -> Callable[..., Any]:
        """`user` with the values as one more vector, which it gets as a dict if it takes them."""
        if not callable(user):
            return user
        if not takes_them:
            return lambda *arguments: user(*arguments[:-1])
        return lambda *arguments: user(
            *arguments[:-1],
            _Named({name: ca.SX(arguments[-1][at]) for name, at in self._places.items()}),
        )

    def starting_at(self, values: Array, without: Collection[str]) -> tuple["Parameters", Mask]:
        """A copy, and which of the values it has."""
        start, lower, upper = map(self.by_name, (values, self.lower, self.upper))
        kept = [name for name in start if name not in without]
        has = np.zeros(self.size, dtype=bool)
        for name in kept:
            has[self._places[name]] = True
        bounds = {name: (lower[name], upper[name]) for name in kept}
        return Parameters({name: start[name] for name in kept}, bounds), has

    def settings(self, varied: Mask) -> Array:
        """Rows of values to try a model with: the start, each varied one at both ends of its range,
        and some corners and points within. The others stay at their start."""
        rng, ends = np.random.default_rng(0), np.array([self.lower, self.upper])
        alone = [np.where(axis, end, self.start) for axis in np.diag(varied) for end in ends]
        shares = rng.random((_MIXED_SETTINGS, self.size))
        within = self.lower + shares[: _MIXED_SETTINGS // 2] * (self.upper - self.lower)
        rows = np.where(
            varied, [*alone, *ends, *np.where(shares < 0.5, *ends), *within], self.start
        )
        return np.array(
            [self.start, *(row for row in np.unique(rows, axis=0) if any(row != self.start))]
        )

    def owners(self, chosen: Mask) -> list[str]:
        """The names that hold any of these values."""
        return [name for name, at in self._places.items() if chosen[at].any()]

    def by_name(self, values: Array) -> dict[str, float | list[float]]:
        parts = {name: values[at].tolist() for name, at in self._places.items()}
        return {name: part[0] if len(part) == 1 else part for name, part in parts.items()}

    def errors(self, given: Mapping[str, Array]) -> Array:
        """One for each value, from an uncertainty's bounds by name."""
        errors = np.zeros(self.size)
        for name, bound in given.items():
            at = self._place(name)
            if bound.size not in (1, len(errors[at])):
                raise OptionError(
                    f"uncertainty: the error of {name} has {bound.size} values, but the parameter "
                    f"has {len(errors[at])}."
                )
            errors[at] = bound
        return frozen(errors)

    def places_of_loads(self, names: Collection[str]) -> list[int]:
        places = {name: self._place(name, "loads: ") for name in names}
        for name in (name for name, at in places.items() if at.stop - at.start > 1):
            raise OptionError(
                f"loads: {name} is a vector. Make each column a parameter of its own."
            )
        return [at.start for at in places.values()]

    def drifts(self, given: Mapping[str, Array], dt: float) -> Array:
        """The least and the most change of each value in a step, from rates by name."""
        changes, span = np.zeros((2, self.size)), self.upper - self.lower
        for name, rates in given.items():
            changes[:, self._place(name, "uncertainty: drift: ")] = dt * rates[:, None]
        return frozen(np.clip((1 + 1e-12) * changes, -span, span))

    def changed(
        self,
        current: Array,
        changes: Mapping[str, Any],
        settable: Array | None = None,
        may_be_lost: Mask | None = None,
    ) -> Array:
        """A copy of `current` with `changes` made. `settable` takes the place of the bounds.

        A value that may be lost can be given as None or NaN, and is then NaN.
        """
        values = current.copy()
        may_be_lost = np.zeros(self.size, bool) if may_be_lost is None else may_be_lost
        lower, upper = (self.lower, self.upper) if settable is None else settable
        for name, value in changes.items():
            at = self._place(name)
            if may_be_lost[at].all() and _is_lost(value, values[at].shape):
                values[at] = np.nan
                continue
            values[at] = read_array(name, value, values[at].shape, OptionError)
            if np.any((lower[at] == upper[at]) & (values[at] != lower[at])):
                raise OptionError(
                    f"{name} is in the dynamics, which a fleet's filter cannot change."
                )
            if not np.all((values[at] >= lower[at]) & (values[at] <= upper[at])):
                raise OptionError(
                    f"{name} must be within its parameter_bounds, from {self.lower[at]} to "
                    f"{self.upper[at]}, got {values[at]}."
                )
        return values

    def _place(self, name: str, where: str = "") -> slice:
        if name not in self._places:
            raise OptionError(f"{where}there is no parameter {name!r}. {self._advice(name)}")
        return self._places[name]

    def _advice(self, name: str) -> str:
        if not self._places:
            return "Declare it with Plant(..., parameters=, parameter_bounds=)."
        nearest = difflib.get_close_matches(name, self._places, 1)
        return f"Did you mean {nearest[0]!r}?" if nearest else f"There are {list(self._places)}."


def _is_lost(value: object, shape: tuple[int, ...]) -> bool:
    read = shaped(value, shape)
    return value is None or (read is not None and bool(np.isnan(read).any()))


def counts_of_arguments(user: object) -> tuple[float, float]:
    """The fewest and the most that `user` can be called with, as far as that can be told."""
    if isinstance(user, ca.Function):
        return user.n_in(), user.n_in()
    try:
        listed = inspect.signature(user).parameters.values()  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return 0, np.inf
    placed = [p for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    is_open = any(p.kind is p.VAR_POSITIONAL for p in listed)
    return sum(p.default is p.empty for p in placed), np.inf if is_open else len(placed)


def _read_dict(name: str, given: object) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise ModelError(f"{name} must be a dict whose keys are names, got {describe(given)}.")
    return given


def _read_parameter(name: str, value: object, bounds: object) -> Array:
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
