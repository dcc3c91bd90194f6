"""Interval arithmetic on a CasADi graph: bounds on a function's values over a whole box.

Each operation rounds outwards, and a smaller box never gives wider bounds. Where each argument
occurs once, they are exact but for that rounding. Operations on values that are known exactly are
done in floating point, as the model itself does them. The bounds hold all values that are
numbers, and need not show that the function is NaN somewhere.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, Symbol


class Interval(NamedTuple):
    """A value that is known exactly has the same object at both ends."""

    low: Symbol
    high: Symbol

    @property
    def ends(self) -> tuple[Symbol, ...]:
        return (self.low,) if self.low is self.high else (self.low, self.high)

    def holds_zero(self) -> Symbol:
        return (self.low <= 0) * (self.high >= 0)

    def size(self) -> Symbol:
        """The largest magnitude within."""
        return ca.fmax(-self.low, self.high)


Value = TypeVar("Value")


def exactly(value: Symbol) -> Interval:
    return Interval(value, value)


def operations(names: str) -> set[int]:
    return {getattr(ca, f"OP_{name}") for name in names.split()}


# These are monotone in each argument, so their extremes lie at the corners.
_MONOTONE = operations(
    "MUL NEG TWICE FMIN FMAX LT LE SQRT EXP EXPM1 LOG LOG1P TANH SINH ASINH ATAN ATANH ASIN ACOS "
    "ACOSH ERF ERFINV FLOOR CEIL SIGN"
)
_EVEN = operations("SQ FABS COSH HYPOT")
_LOGICAL = operations("NOT AND OR")
_UNROUNDED = _LOGICAL | operations(
    "NEG TWICE FMIN FMAX LT LE EQ NE FLOOR CEIL SIGN FABS IF_ELSE_ZERO"
)
_ROUNDED_ONCE = operations("MUL DIV INV SQ SQRT")
_PERIODIC = operations("SIN COS TAN")
# Shares of a result, and of a periodic function's argument. docs/rounding.md derives them.
_ULP, _LIBRARY, _SHIFT = 2.3e-16, 2.01e-13, 1.4e-15
_MOST_EXPONENT, _ACOSH_ERROR = 128, 1.01e-7  # As core/kernel/sets/rounding.h explains.


def enclose(function: Function, *arguments: Interval) -> Interval:
    """Bounds on the vector `function(*arguments)`. Where nothing is known they are infinite."""
    unknown = _unless(0, exactly(ca.SX(0)))
    results = walk(function, list(map(split, arguments)), exactly, apply, unknown)
    return Interval(*(ca.vertcat(ca.SX(0, 1), *(r[end] for r in results)) for end in (0, 1)))


def walk(
    function: Function,
    parts: list[list[Value]],
    constant: Callable[[Symbol], Value],
    operate: Callable[[int, list[Value]], Value],
    unknown: Value,
) -> list[Value]:
    """Runs `function` in another arithmetic. What it calls gives `unknown`."""
    work: dict[int, Value] = {}
    results = [constant(ca.SX(0))] * function.numel_out(0)
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            results[targets[1]] = work[sources[0]]
        elif operation == ca.OP_INPUT:
            work[targets[0]] = parts[sources[0]][sources[1]]
        elif operation == ca.OP_CONST:
            work[targets[0]] = constant(ca.SX(function.instruction_constant(k)))
        elif operation == ca.OP_CALL:
            work.update(dict.fromkeys(targets, unknown))
        else:
            work[targets[0]] = operate(operation, [work[source] for source in sources])
    return results


def split(vector: Interval) -> list[Interval]:
    ends = [ca.SX(end).nonzeros() for end in vector.ends]
    if len(ends) == 1:
        return [exactly(ca.SX(value)) for value in ends[0]]
    return [Interval(ca.SX(low), ca.SX(high)) for low, high in zip(*ends, strict=True)]


def apply(operation: int, operands: list[Interval]) -> Interval:
    a, b = operands[0], operands[-1]
    if all(operand.low is operand.high for operand in operands):
        return exactly(value_of(operation, [operand.low for operand in operands]))
    if operation == ca.OP_ADD:
        return added(a, b)
    if operation == ca.OP_SUB:
        return added(a, Interval(-b.high, -b.low))
    if operation in _PERIODIC:
        operands = [Interval(_beyond(a.low, -_SHIFT), _beyond(a.high, _SHIFT))]
    low, high = _nearest_bounds(operation, operands)
    if operation == ca.OP_ACOSH:
        low, high = low - _ACOSH_ERROR, high + _ACOSH_ERROR
    if operation in _UNROUNDED:
        return Interval(low, high)
    share = _ULP if operation in _ROUNDED_ONCE else _LIBRARY
    return Interval(_beyond(low, -share), _beyond(high, share))


def added(a: Interval, b: Interval) -> Interval:
    """To add zero rounds nothing, so a state that does not move keeps its bounds."""
    ends = (a.low, b.low, -_ULP), (a.high, b.high, _ULP)
    return Interval(*(_beyond(x + y, share * (x * y != 0)) for x, y, share in ends))


def _beyond(value: Symbol, share: Symbol) -> Symbol:
    """Higher by this share of its magnitude. Zero and infinity stay as they are."""
    return value * (1 + ca.copysign(1, value) * share)


def _nearest_bounds(operation: int, operands: list[Interval]) -> Interval:
    """The bounds as they are before outward rounding."""
    a, b = operands[0], operands[-1]
    if operation in (ca.OP_SIN, ca.OP_COS):
        peak, hull = math.pi / 2 * (operation == ca.OP_SIN), _corners(operation, operands)
        return Interval(
            ca.if_else(_passes(a, peak + math.pi, 2 * math.pi), -1, hull.low),
            ca.if_else(_passes(a, peak, 2 * math.pi), 1, hull.high),
        )
    if operation in _MONOTONE:
        return _corners(operation, operands)
    if operation in _EVEN:
        sizes = [Interval(ca.fmax(ca.fmax(v.low, -v.high), 0), v.size()) for v in operands]
        return Interval(*(value_of(operation, [size[end] for size in sizes]) for end in (0, 1)))
    if operation in _LOGICAL:
        return _corners(operation, [_truth(operand) for operand in operands])
    if operation == ca.OP_IF_ELSE_ZERO:
        return _corners(operation, [_truth(a), b])
    if operation in (ca.OP_EQ, ca.OP_NE):
        differ = _truth(apply(ca.OP_SUB, operands))
        return differ if operation == ca.OP_NE else _corners(ca.OP_NOT, [differ])
    return _unless(_is_regular(operation, a, b), _corners(operation, operands))


def _is_regular(operation: int, a: Interval, b: Interval) -> Symbol:
    """Whether the box is clear of the poles and cuts that would spoil monotony."""
    if operation in (ca.OP_DIV, ca.OP_INV):
        return 1 - b.holds_zero()
    if operation in (ca.OP_POW, ca.OP_CONSTPOW):
        return ca.logic_and(a.low >= 0, b.size() <= _MOST_EXPONENT)
    if operation == ca.OP_TAN:
        return 1 - _passes(a, math.pi / 2, math.pi)
    if operation == ca.OP_ATAN2:
        return ca.logic_or(b.low > 0, 1 - a.holds_zero())
    return 0


def value_of(operation: int, values: Sequence[Symbol]) -> Symbol:
    return (ca.SX.unary if len(values) == 1 else ca.SX.binary)(operation, *values)


def _corners(operation: int, operands: list[Interval]) -> Interval:
    corners = itertools.product(*(operand.ends for operand in operands))
    values = ca.vertcat(*(value_of(operation, corner) for corner in corners))
    # mmin and mmax swallow NaN, which only this comparison shows.
    return _unless(ca.mmin(values <= math.inf), Interval(ca.mmin(values), ca.mmax(values)))


def _unless(known: Symbol, bounds: Interval) -> Interval:
    """`bounds`, or everything where `known` is false."""
    return Interval(
        ca.if_else(known, bounds.low, -math.inf), ca.if_else(known, bounds.high, math.inf)
    )


def _truth(a: Interval) -> Interval:
    return Interval(1 - a.holds_zero(), a.size() > 0)


def _passes(a: Interval, point: float, period: float) -> Symbol:
    """Whether `a` may hold `point` or one of its repetitions, which no float gives exactly."""
    first, last = ((end - point) / period for end in a)
    return ca.ceil(_beyond(first, -_LIBRARY) - _ULP) <= ca.floor(_beyond(last, _LIBRARY) + _ULP)


def as_numbers(interval: Interval) -> Array:
    """The two ends of one that has no symbol in it."""
    return np.array([ca.evalf(end).full().ravel() for end in interval])
