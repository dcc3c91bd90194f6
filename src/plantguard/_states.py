"""What a plant says about its states besides their bounds: names, position and angles."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import casadi as ca
import numpy as np

from plantguard._arrays import Array, frozen
from plantguard._kernel import Symbol
from plantguard.errors import ModelError, PlantguardError

_TURN = 2 * np.pi


def read_names(names: Sequence[str] | None, n: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"x[{i}]" for i in range(n))
    listed = tuple(names) if isinstance(names, list | tuple | np.ndarray) else ()
    if (
        not all(isinstance(name, str) for name in listed)
        or not len(set(listed)) == len(listed) == n
    ):
        raise ModelError(f"state_names must be a list of {n} different strings, got {names!r}.")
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


def read_position(keys: Any, names: tuple[str, ...]) -> list[int]:
    if keys is None:
        return list(range(min(len(names), 2)))
    listed = keys if isinstance(keys, list | tuple | range | np.ndarray) else [keys]
    position = [find_state("position", key, names, ModelError) for key in listed]
    if not 1 <= len(set(position)) == len(position) <= 3:
        raise ModelError(f"position must name up to three different states, got {keys!r}.")
    return position


class Angles:
    """The states that wrap.

    Attributes:
        bounds: The state bounds, without those that allow a full turn and so limit nothing.
    """

    def __init__(
        self, keys: Sequence[int | str], names: tuple[str, ...], lower: Array, upper: Array
    ) -> None:
        listed: Any = keys if isinstance(keys, list | tuple | range | np.ndarray) else [keys]
        self.indices = sorted({find_state("angles", key, names, ModelError) for key in listed})
        lower, upper = lower.copy(), upper.copy()
        for i in self.indices:
            span = upper[i] - lower[i]
            if abs(span - _TURN) < 1e-4:
                lower[i], upper[i] = -np.inf, np.inf
            elif span > _TURN and np.isfinite([lower[i], upper[i]]).any():
                raise ModelError(
                    f"angles: {names[i]} wraps, but its bounds span more than a turn. "
                    "If the number of turns matters, leave it out of angles."
                )
        self.bounds = frozen(lower), frozen(upper)
        self._centres: dict[int, float] = {}

    def centre_on(self, equilibrium: Array) -> None:
        """Choose each angle's turn: around its bounds, or without any, around `equilibrium`."""
        lower, upper = self.bounds
        for i in self.indices:
            bounded = np.isfinite(lower[i])
            self._centres[i] = float((lower[i] + upper[i]) / 2 if bounded else equilibrium[i])

    def wrap(self, states: Array) -> None:
        """Bring each angle into its turn, in place. One that is there already keeps its bits."""
        for i, centre in self._centres.items():
            if states.ndim > 1 or not abs(states[i] - centre) < 3:
                states[..., i] -= _TURN * np.round((states[..., i] - centre) / _TURN)

    def difference(self, x: Symbol, y: Symbol | Array) -> Symbol:
        """`x - y`, the short way round for an angle that is free to turn."""
        gap = x - y
        for i in self.indices:
            if np.isinf(self.bounds[0][i]):
                gap[i] -= _TURN * ca.floor(gap[i] / _TURN + 0.5)
        return gap
