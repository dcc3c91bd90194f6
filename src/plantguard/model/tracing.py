"""Turning a user's Python function into a CasADi one, and explaining the usual mistakes."""

import math
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import casadi as ca
import numpy as np

from plantguard.errors import ModelError
from plantguard.model.parameters import Parameters, counts_of_arguments
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, Symbol, function
from plantguard.trusted.symbolic.tables import without_tables

_MATH = (
    "If it calls math.sin, float() or the like, use casadi.sin: the math module cannot see "
    "symbols. If it fills an array from np.zeros, return a list instead."
)
_ADVICE = {
    "truth value": "Python's if, min and max cannot see symbols: use casadi.if_else, "
    "casadi.fmin and casadi.fmax.",
    "not iterable": "Symbols cannot be unpacked: index them, as in x[0], or use casadi.vertsplit.",
    "out of bounds": "The lengths of state_bounds and input_bounds give the lengths of x and u.",
    "numeric": "NumPy arrays of floats cannot hold symbols: return a list, and use @ for products.",
}
_SOURCE = re.compile(r"\S*\.[ch]pp:\d+:")
_WATCHING = threading.RLock()


def trace(
    name: str, user: Callable[..., Any], *sizes: int, arguments: str = "x"
) -> tuple[Function, list[str] | None]:
    """`user` as a function from vectors of `sizes` to a vector, and its keys if it gives a dict."""
    if not callable(user):
        raise ModelError(f"{name} must be a function, got {type(user).__name__}.")
    symbols = [ca.SX.sym(letter, size) for letter, size in zip("xup", sizes, strict=False)]
    try:
        with warnings.catch_warnings(), _watching_floats() as converted:
            # CasADi announces a future change whenever NumPy meets a symbol. Both ways work here.
            warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)
            # The user gets copies, because assigning to x[0] changes a symbol in place.
            result = user(*map(ca.SX, symbols))
    except Exception as error:
        usual = f"It is called once, as {name}({arguments}), with CasADi symbols for numbers."
        advice = next((advice for sign, advice in _ADVICE.items() if sign in str(error)), None)
        # CasADi's own text is long, and its advice competes with ours.
        detail = f". {advice}" if advice else f": {_gist(error)}. {usual}"
        raise ModelError(f"{name}() raised {type(error).__name__}{detail}") from error
    try:
        labels, vector = _gather(result)
        traced = function(symbols, [vector])
    except (TypeError, RuntimeError, NotImplementedError) as error:
        raise ModelError(
            f"{name}() must return a list or vector that depends on its arguments alone, "
            f"got {type(result).__name__}."
        ) from error
    if converted or _holds_nan(traced):
        raise ModelError(f"{name}() computes with NaN. {_MATH}")
    return without_tables(traced), labels


@contextmanager
def explaining_casadi() -> Iterator[None]:
    """For what CasADi refuses to do with a model once it is traced."""
    try:
        yield
    except RuntimeError as error:
        if "KeyboardInterrupt" in str(error):
            raise KeyboardInterrupt from None
        if not _SOURCE.search(str(error)):
            raise
        raise ModelError(
            f"CasADi cannot evaluate or differentiate the model: {_gist(error)}. A function that "
            "it calls, such as a Callback, needs derivatives, for which its option enable_fd will "
            "do, and a solver must succeed throughout the limits."
        ) from error


def _gist(error: Exception) -> str:
    """The innermost message, without the places in CasADi's source."""
    last = re.sub(r'Assertion ".*?" failed:', "", _SOURCE.split(str(error))[-1], flags=re.DOTALL)
    return " ".join(last.split())[:400].rstrip(".")


def trace_dynamics(
    name: str, user: Callable[..., Any], n: int, m: int, parameters: Parameters, *, is_alone: bool
) -> Function:
    """`user` as a function of the state, the input and the parameters' values.

    It `is_alone` if no constraint takes the parameters.
    """
    fewest, most = counts_of_arguments(user)
    # An optional third argument may be the user's own, if the parameters are for the constraints.
    takes_them = parameters.size > 0 and (fewest == 3 or (most >= 3 and is_alone))
    given = parameters.passed_to(user, takes_them=takes_them)
    arguments = "x, u, p" if takes_them else "x, u"
    traced, _ = trace(name, given, n, m, parameters.size, arguments=arguments)
    if traced.numel_out(0) != n:
        raise ModelError(
            f"{name}() returned {traced.numel_out(0)} values, but state_bounds has {n}. "
            "Return one value per state."
        )
    return traced


def takes_parameters(user: object, before: int) -> bool:
    """Whether it can take one more argument than so many."""
    return callable(user) and counts_of_arguments(user)[1] > before


def trace_brake(user: Any, n: int, rest: Array, bounds: tuple[Array, Array]) -> Function:
    """`user` clipped to `bounds`, or without one, the resting input."""
    traced, _ = trace("brake", (lambda x: rest) if user is None else user, n)
    if traced.numel_out(0) != len(rest):
        raise ModelError(
            f"brake() returned {traced.numel_out(0)} values, but input_bounds has {len(rest)}. "
            "Return one value per input."
        )
    x = traced.sx_in(0)
    return function([x], [ca.fmin(ca.fmax(traced(x), bounds[0]), bounds[1])])


def trace_constraints(
    name: str, user: Callable[..., Any], parameters: Parameters, *sizes: int
) -> tuple[Function, list[str] | None]:
    """`user` as a function of the state, the input if it has a size, and the parameters' values."""
    takes_them = parameters.size > 0 and takes_parameters(user, len(sizes))
    given = parameters.passed_to(user, takes_them=takes_them)
    arguments = ", ".join([*"xu"[: len(sizes)], *"p" * takes_them])
    traced, labels = trace(name, given, *sizes, parameters.size, arguments=arguments)
    values = traced(*traced.sx_in())
    for index in range(values.numel()):
        # A comparison is 0 or 1, so as a value that must stay >= 0 it would never limit anything.
        if values[index].op() in (ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR):
            raise ModelError(
                f"{name}() returned a comparison as value {index}. Return a number that must "
                "stay >= 0: for x[0] <= 1, return 1 - x[0]."
            )
    return traced, labels


def _gather(result: object) -> tuple[list[str] | None, Symbol]:
    if not isinstance(result, Mapping):
        return None, _column(result)
    parts = {str(key): _column(value) for key, value in result.items()}
    labels = [
        key if part.numel() == 1 else f"{key}[{index}]"
        for key, part in parts.items()
        for index in range(part.numel())
    ]
    return labels, _column(list(parts.values()))


def _column(value: object) -> Symbol:
    if isinstance(value, np.ndarray):
        value = list(value.flat)
    if isinstance(value, list | tuple):
        return ca.vertcat(ca.SX(0, 1), *map(_column, value))
    return ca.vec(ca.SX(value))


@contextmanager
def _watching_floats() -> Iterator[list[Symbol]]:
    """Lists the symbols that this thread turns into floats meanwhile.

    CasADi gives NaN for them, which leaves no trace once `max` or a comparison has swallowed it.
    """
    converted: list[Symbol] = []
    with _WATCHING:
        original, thread = ca.SX.__float__, threading.get_ident()

        def watched(symbol: Symbol) -> float:
            value: float = original(symbol)
            if math.isnan(value) and threading.get_ident() == thread:
                converted.append(symbol)
            return value

        ca.SX.__float__ = watched
        try:
            yield converted
        finally:
            ca.SX.__float__ = original


def _holds_nan(traced: Function) -> bool:
    # The graph is searched and not its values, because fmin and fmax swallow NaN.
    return any(
        traced.instruction_id(index) == ca.OP_CONST
        and math.isnan(traced.instruction_constant(index))
        for index in range(traced.n_instructions())
    )
