"""What a plant says about its states besides their bounds: names, position and angles."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import casadi as ca
import numpy as np

from plantguard.errors import ModelError, PlantguardError
from plantguard.model.arrays import Array, frozen
from plantguard.model.kernel import Symbol

TURN = 2 * np.pi


def whole_turns(angles: Array) -> Array:
    """The nearest multiple of a turn."""
    return np.asarray(TURN * np.round(angles / TURN))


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


class Angles:
    """The states that wrap.

    Attributes:
        bounds: The state bounds, without those that allow a full turn and so limit nothing.
        centres: By state: the middle of the turn that each angle is brought into.
    """

    def __init__(
        self, keys: Sequence[int | str], names: tuple[str, ...], lower: Array, upper: Array
    ) -> None:
        self.indices = sorted(set(find_each("angles", keys, names, ModelError)))
        lower, upper = lower.copy(), upper.copy()
        for i in self.indices:
            span = upper[i] - lower[i]
            if abs(span - TURN) < 1e-4:
                lower[i], upper[i] = -np.inf, np.inf
            elif span > TURN and np.isfinite([lower[i], upper[i]]).any():
                raise ModelError(
                    f"angles: {names[i]} wraps, but its bounds span more than a turn. "
                    "If the number of turns matters, leave it out of angles."
                )
        self.bounds = frozen(lower), frozen(upper)
        self.centres: dict[int, float] = {}

    def centre_on(self, equilibrium: Array) -> None:
        """Choose each angle's turn: around its bounds, or without any, around `equilibrium`."""
        lower, upper = self.bounds
        for i in self.indices:
            bounded = np.isfinite(lower[i])
            self.centres[i] = float((lower[i] + upper[i]) / 2 if bounded else equilibrium[i])

    def wrap(self, states: Array) -> None:
        """Bring each angle into its turn, in place. One that is there already keeps its bits."""
        for i, centre in self.centres.items():
            if states.ndim > 1 or not abs(states[i] - centre) < TURN / 2:
                states[..., i] -= whole_turns(states[..., i] - centre)

    def difference(self, x: Symbol, y: Symbol | Array) -> Symbol:
        """`x - y`, the short way round for an angle that is free to turn."""
        gap = x - y
        for i in self.indices:
            if np.isinf(self.bounds[0][i]):
                gap[i] -= TURN * ca.floor(gap[i] / TURN + 0.5)
        return gap
