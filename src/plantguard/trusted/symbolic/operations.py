"""The operations that the core can run and bound, and which of them a function uses."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Mask
from plantguard.trusted.binding.header import operation_names
from plantguard.trusted.symbolic.functions import Function, Symbol

_SPELLED = {
    "OUTPUT": "{a}",
    "NEG": "-{a}",
    "NOT": "{a} == 0",
    "AND": "{a} != 0 && {b} != 0",
    "OR": "{a} != 0 || {b} != 0",
    "IF_ELSE_ZERO": "{a} != 0 ? {b} : 0",
    "FMIN": "{b} < {a} || {a} != {a} ? {b} : {a}",
    "FMAX": "{b} > {a} || {a} != {a} ? {b} : {a}",
    "SIGN": "fabs({a}) > 0 ? copysign(1, {a}) : {a}",
}
_INFIX = {
    "ADD": "+",
    "SUB": "-",
    "MUL": "*",
    "DIV": "/",
    "LT": "<",
    "LE": "<=",
    "EQ": "==",
    "NE": "!=",
}
_WITH_TWO = ("COPYSIGN", "FMOD", "REMAINDER", "POW", "HYPOT", "ATAN2")


def _in_c(name: str) -> str:
    if name in _INFIX:
        return f"{{a}} {_INFIX[name]} {{b}}"
    return _SPELLED.get(name) or name.lower() + ("({a}, {b})" if name in _WITH_TWO else "({a})")


OPERATIONS = {name: _in_c(name) for name in operation_names()}
"""In the order of their codes, each with its C."""
CODES = {getattr(ca, f"OP_{name}"): code for code, name in enumerate(OPERATIONS)}
# With the second operand equal to the first, these give the same bits.
CODES |= {ca.OP_SQ: CODES[ca.OP_MUL], ca.OP_TWICE: CODES[ca.OP_ADD]}
CODES |= {ca.OP_CONSTPOW: CODES[ca.OP_POW], ca.OP_INV: CODES[ca.OP_DIV]}
_Operands = list[set[int]]
_Operand = TypeVar("_Operand")
_LINEAR = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE}
_ROUGH_NAMES = "FABS FMIN FMAX LT LE EQ NE NOT AND OR SIGN COPYSIGN FLOOR CEIL FMOD REMAINDER ATAN2"
_SMOOTH = set(CODES) - {getattr(ca, f"OP_{name}") for name in _ROUGH_NAMES.split()}
_KINKED = {ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX}


def is_elementary(function: Function) -> bool:
    """Whether it has no others, such as a call to another function."""
    used = set(map(function.instruction_id, range(function.n_instructions())))
    return used <= {*CODES, ca.OP_CONST, ca.OP_INPUT}


def bent_by(values: Symbol, variables: Symbol) -> Mask:
    """Which `variables` reach `values` through anything but sums and constant factors.

    The derivatives would not tell: those of `floor` and `sign` are constant.
    """
    return _marked(_reaching(values, variables, _bent_operands), variables)


def is_affine(values: Symbol, variables: Symbol) -> bool:
    return bool(affine_rows(values, variables).all())


def affine_rows(values: Symbol, variables: Symbol) -> Mask:
    """Which `values` the `variables` reach through sums and constant factors alone."""
    graph = ca.Function("f", [variables], [ca.densify(values)])
    found = np.ones(values.numel(), dtype=bool)
    degrees: dict[int, int] = {}  # Two stands for anything but constant or affine.
    for k in range(graph.n_instructions()):
        operation, places = graph.instruction_id(k), graph.instruction_input(k)
        if operation == ca.OP_OUTPUT:
            found[graph.instruction_output(k)[1]] = degrees[places[0]] < 2
            continue
        own = [1] if operation == ca.OP_INPUT else [degrees[i] for i in places]
        degree = max(own, default=0)
        if operation != ca.OP_INPUT and degree and _bent_operands(operation, own):
            degree = 2
        degrees.update(dict.fromkeys(graph.instruction_output(k), degree))
    return found


def roughened_by(values: Symbol, variables: Symbol) -> Mask:
    """Which `variables` may cause a jump or a kink in `values`."""
    return _marked(_reaching(values, variables, _rough_operands), variables)


def jumping_by(values: Symbol, variables: Symbol) -> Mask:
    """Which `variables` may cause a jump in `values`."""

    def jumping(operation: int, operands: _Operands) -> _Operands:
        return [] if operation in _KINKED else _rough_operands(operation, operands)

    return _marked(_reaching(values, variables, jumping), variables)


def _bent_operands(operation: int, operands: list[_Operand]) -> list[_Operand]:
    """An operand that is false is a constant."""
    scales = (operation == ca.OP_MUL and not all(operands)) or (
        operation == ca.OP_DIV and not operands[1]
    )
    return [] if scales or operation in _LINEAR else operands


def _rough_operands(operation: int, operands: _Operands) -> _Operands:
    if operation == ca.OP_IF_ELSE_ZERO:
        return operands[:1]
    return [] if operation in _SMOOTH else operands


def _reaching(
    values: Symbol, variables: Symbol, picked: Callable[[int, _Operands], _Operands]
) -> Iterator[set[int]]:
    """For each operand that is `picked`, the `variables` that reach it."""
    graph = ca.Function("f", [variables], [values])
    sources: dict[int, set[int]] = {}
    for k in range(graph.n_instructions()):
        operation, places = graph.instruction_id(k), graph.instruction_input(k)
        if operation == ca.OP_INPUT:
            sources[graph.instruction_output(k)[0]] = {places[1]}
        elif operation != ca.OP_OUTPUT:
            operands = [sources[i] for i in places]
            yield from picked(operation, operands)
            sources.update(dict.fromkeys(graph.instruction_output(k), set().union(*operands)))


def _marked(sets: Iterator[set[int]], variables: Symbol) -> Mask:
    return np.isin(np.arange(variables.numel()), list(set().union(*sets)))
