"""What a plant says about its states: their bounds, their names, and the position."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from plantguard.errors import ModelError, PlantguardError
from plantguard.reading.arrays import read_bounds
from plantguard.trusted.arrays import Array

MOST_STATES, _MOST_SIMULATED = 100, 500
_LETTERS = {"state": "x", "input": "u", "output": "y"}


def read_state_bounds(given: object) -> tuple[Array, Array]:
    lower, upper = read_bounds("state_bounds", given)
    if len(lower) > _MOST_SIMULATED:
        raise ModelError(
            f"state_bounds has {len(lower):,} states. The limit is {MOST_STATES} for a filter, and "
            f"{_MOST_SIMULATED} for a plant that is only simulated."
        )
    return lower, upper


def read_names(names: Sequence[str] | None, n: int, kind: str = "state") -> tuple[str, ...]:
    """Of the states, the inputs or the outputs."""
    if names is None:
        return tuple(f"{_LETTERS[kind]}[{i}]" for i in range(n))
    listed = tuple(names) if isinstance(names, list | tuple | np.ndarray) else ()
    if (
        not all(isinstance(name, str) for name in listed)
        or not len(set(listed)) == len(listed) == n
    ):
        raise ModelError(f"{kind}_names must be a list of {n} different strings, got {names!r}.")
    return tuple(map(str, listed))


def find_state(
    argument: str, key: int | str, names: tuple[str, ...], error: type[PlantguardError]
) -> int:
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= key < len(names):
        return int(key)
    raise error(
        f"{argument}: there is no state {key!r}. "
        f"Use an index from 0 to {len(names) - 1}, or one of {', '.join(names)}."
    )


def find_each(
    argument: str, keys: Any, names: tuple[str, ...], error: type[PlantguardError]
) -> list[int]:
    """The index of each of `keys`, or of the only one."""
    listed = keys if isinstance(keys, list | tuple | range | np.ndarray) else [keys]
    return [find_state(argument, key, names, error) for key in listed]


def read_position(keys: object, names: tuple[str, ...]) -> list[int]:
    if keys is None:
        return list(range(min(len(names), 2)))
    position = find_each("position", keys, names, ModelError)
    if not 1 <= len(set(position)) == len(position) <= 3:
        raise ModelError(f"position must name up to three different states, got {keys!r}.")
    return position
