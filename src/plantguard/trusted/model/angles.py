"""Angles, and making a model mean the same after each full turn of one.

A measured angle is wrapped, but one along a plan is not. So a limit such as a sector, which is
written for one turn, has to be carried over to the others.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from plantguard.errors import ModelError
from plantguard.trusted.arrays import Array, frozen
from plantguard.trusted.symbolic.functions import Function, Symbol, function

_WAVES = (ca.OP_SIN, ca.OP_COS, ca.OP_TAN)
TURN = 2 * np.pi


def whole_turns(angles: Array) -> Array:
    """The nearest multiple of a turn."""
    return np.asarray(TURN * np.round(angles / TURN))


class Angles:
    """The states that wrap.

    Attributes:
        bounds: The state bounds, without those that allow a full turn and so limit nothing.
        centres: By state: the middle of the turn that each angle is brought into.
    """

    def __init__(
        self, indices: Sequence[int], names: tuple[str, ...], lower: Array, upper: Array
    ) -> None:
        self.indices = sorted(set(indices))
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


def repeating(given: Function, angles: Angles, *, is_step: bool) -> Function:
    """`given` takes the state first. It is left as it is if it surely repeats already."""
    for angle in (i for i in angles.indices if np.isinf(angles.bounds[0][i])):
        turns = _turns_of_results(given, angle)
        may_turn = np.isin(np.arange(len(turns)), angles.indices) & is_step
        if not np.all((turns == 0) | (may_turn & (turns == np.round(turns)))):
            given = _wrapped(given, angle, angles.centres[angle], is_step=is_step)
    return given


def _turns_of_results(given: Function, angle: int) -> np.ndarray:
    """The turns that each result gains by one of the angle. NaN if it may change otherwise."""
    turns: dict[int, float] = {}
    numbers: dict[int, float] = {}  # NaN for what is not a constant.
    results = np.zeros(given.numel_out(0))
    for k in range(given.n_instructions()):
        operation, sources = given.instruction_id(k), given.instruction_input(k)
        targets, number = given.instruction_output(k), np.nan
        if operation == ca.OP_OUTPUT:
            results[targets[1]] = turns[sources[0]]
            continue
        if operation == ca.OP_CONST:
            gained, number = 0.0, given.instruction_constant(k)
        elif operation == ca.OP_INPUT:
            gained = float(list(sources) == [0, angle])
        else:
            gained = _gained(operation, [turns[i] for i in sources], [numbers[i] for i in sources])
        turns.update(dict.fromkeys(targets, gained))
        numbers.update(dict.fromkeys(targets, number))
    return results


def _gained(operation: int, turns: list[float], numbers: list[float]) -> float:
    if not any(turns) or (operation in _WAVES and turns[0].is_integer()):
        return 0.0
    a, b = turns[0], turns[-1]
    linear = {ca.OP_ADD: a + b, ca.OP_TWICE: a + b, ca.OP_SUB: a - b, ca.OP_NEG: -a}
    linear[ca.OP_MUL] = a * numbers[-1] if a else b * numbers[0]
    linear[ca.OP_DIV] = a / (numbers[-1] or np.nan)
    return linear.get(operation, np.nan)


def _wrapped(given: Function, angle: int, centre: float, *, is_step: bool) -> Function:
    """It branches at the seam, so that a bound across it holds just the two sides."""
    x, *others = given.sx_in()
    along = ca.sparsify(ca.DM(np.eye(x.numel())[angle]))

    def turned_back(turns: Symbol) -> Symbol:
        result = given(x - TURN * turns * along, *others)
        return result + TURN * turns * along if is_step else result

    offset = (x[angle] - centre) / TURN
    below = ca.floor(offset)
    at_the_seam = ca.if_else(offset - below < 0.5, turned_back(below), turned_back(below + 1))
    is_clear = ca.cos(x[angle] - centre) > 0
    result = ca.if_else(is_clear, turned_back(ca.floor(offset + 0.5)), at_the_seam)
    return function([x, *others], [result])
