"""Bounds on a function's slopes over a box, and the tighter enclosure that they give.

Interval arithmetic widens `v - k v` by `1 + k`, though it narrows by `1 - k`. But if the slope by
`v` lies in `[a, b]`, the least value over `[low, high]` is at least

    f(low) + min(a, 0) (high - low),   and at least   f(high) - max(b, 0) (high - low).

For a function that only rises or only falls, one of those is exact. A smaller box never gives
wider bounds.
"""

from functools import cache, partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.symbolic.functions import Function, Symbol, function, seen_by, sparse
from plantguard.trusted.symbolic.intervals import (
    Interval,
    added,
    apply,
    as_numbers,
    enclose,
    exactly,
    operations,
    split,
    value_of,
    walk,
)

# Wherever the bounds on their derivatives are finite, these have no jump.
_CONTINUOUS = operations(
    "ADD SUB MUL DIV INV NEG TWICE SQ SQRT POW CONSTPOW EXP EXPM1 LOG LOG1P SIN COS TAN ASIN ACOS "
    "ATAN SINH COSH TANH ASINH ERF FABS HYPOT"
)
_ROUNDING = 1e-15  # Of the terms of a slope.
_SHARES = (1, 0.5, 0.15, 0.03)  # Of the domain. Nearer its middle, slopes vary less.
ANYWHERE = 1e100


class _Sloped(NamedTuple):
    """`slopes` has the least and then the most, by each entry of the argument."""

    value: Interval
    slopes: Array


def has_jumps(given: Function) -> bool:
    """Whether it has any operation that may jump, other than at a pole."""
    known = _CONTINUOUS | operations("FMIN FMAX INPUT OUTPUT CONST")
    return any(given.instruction_id(k) not in known for k in range(given.n_instructions()))


def box_of(ends: Array) -> Interval:
    """From the numbers of a lower and an upper corner."""
    return Interval(*(ca.SX(ca.DM(end)) for end in ends))


@np.errstate(all="ignore")
def slopes_of(given: Function, boxes: list[Array], argument: int = 0) -> Array:
    """The least and the most, by result and by entry of that argument, over one box for each.

    They are infinite where the function may jump.
    """
    count = given.numel_in(argument)
    flat, unbounded = np.zeros((2, count)), np.outer([-np.inf, np.inf], np.ones(count))
    parts = [[_Sloped(each, flat) for each in split(box_of(box))] for box in boxes]
    parts[argument] = [
        each._replace(slopes=np.tile(row, (2, 1)))
        for each, row in zip(parts[argument], np.eye(count), strict=True)
    ]
    unknown = _Sloped(box_of(np.array([-np.inf, np.inf])), unbounded)
    results = walk(
        given, parts, lambda c: _Sloped(exactly(c), flat), partial(_chained, unbounded), unknown
    )
    return np.stack([each.slopes for each in results], axis=1)


def _chained(unbounded: Array, operation: int, operands: list[_Sloped]) -> _Sloped:
    values, slopes = [each.value for each in operands], np.array([each.slopes for each in operands])
    value = apply(operation, values)
    if not slopes.any():
        return _Sloped(value, slopes[0])
    if operation in (ca.OP_FMIN, ca.OP_FMAX):
        a, b = (as_numbers(each).ravel() for each in values)
        is_never = np.array([a[0] > b[1], b[0] > a[1]])[:: 1 if operation == ca.OP_FMIN else -1]
        chosen = slopes[~is_never]
        return _Sloped(value, np.array([chosen[:, 0].min(axis=0), chosen[:, 1].max(axis=0)]))
    if operation not in _CONTINUOUS:
        return _Sloped(value, np.where(slopes.any(axis=(0, 1)), unbounded, 0))
    factors = as_numbers(enclose(_derivatives(operation, len(values)), *values)).T
    products = np.where(slopes[:, None] == 0, 0, factors[:, :, None, None] * slopes[:, None])
    low, high = products.min(axis=(1, 2)), products.max(axis=(1, 2))
    spare = _ROUNDING * np.maximum(-low, high).sum(axis=0)
    found = np.array([low.sum(axis=0) - spare, high.sum(axis=0) + spare])
    return _Sloped(value, np.where(np.isnan(found), unbounded, found))


@cache
def _derivatives(operation: int, count: int) -> Function:
    operands = [ca.SX.sym("operand") for _ in range(count)]
    return function(operands, [ca.gradient(value_of(operation, operands), ca.vertcat(*operands))])


def enclose_by_slopes(
    given: Function, along: Mask, domain: list[Array], *arguments: Interval
) -> Interval:
    """As `enclose`, but tighter for each result that depends on no other states than `along`.

    The first argument is the state. Slopes are taken within `domain`, which has a box for each
    argument. If they need that, nothing is known of a state or an input beyond it.
    """
    symbols, everywhere = given.sx_in(), [ANYWHERE * np.outer([-1, 1], along), *domain[1:]]
    everywhere[1] = np.outer([-ANYWHERE, ANYWHERE], np.ones(domain[1].shape[1]))
    rows = []
    for result in ca.vertsplit(given(*symbols)):
        row = function(symbols, [result])
        seen = seen_by(row)
        slopes = slopes_of(row, domain)[:, 0] if seen.any() and along[seen].all() else None
        if slopes is None or not np.isfinite(slopes).all():
            rows.append(enclose(row, *arguments))
            continue
        rises = slopes.sum(axis=0) >= 0
        spread = _spread(slopes, rises, arguments[0])
        if not np.array_equal(slopes, slopes_of(row, everywhere)[:, 0]):
            spread, middle = np.inf, domain[0].mean(axis=0)
            for share in _SHARES:
                near = middle + share * (domain[0] - middle)
                is_inside = _is_inside(arguments[0], near, seen)
                is_inside *= _is_inside(arguments[1], domain[1], seen_by(row, 1))
                own = slopes_of(row, [near, *domain[1:]])[:, 0]
                spread = ca.if_else(is_inside, _spread(own, rises, arguments[0]), spread)
        rows.append(added(_at_corners(row, rises, *arguments), Interval(-spread, spread)))
    return Interval(*(ca.vertcat(*ends) for ends in zip(*rows, strict=True)))


def _is_inside(box: Interval, ends: Array, seen: Mask) -> Symbol:
    is_within = ca.logic_and(box.low >= ends[0], box.high <= ends[1])
    return ca.mmin(ca.vertcat(1, is_within[np.flatnonzero(seen).tolist(), :]))


def _spread(slopes: Array, rises: Mask, state: Interval) -> Symbol:
    """How far a function can go against the way that it mostly does."""
    against = np.maximum(np.where(rises, -slopes[0], slopes[1]), 0)
    return ca.densify(sparse((1 + 1e-12) * against[None]) @ (state.high - state.low))


def _at_corners(row: Function, rises: Mask, state: Interval, *others: Interval) -> Interval:
    low, high = (ca.if_else(rises, *pair) for pair in (state, state[::-1]))
    # Two objects for one corner make the enclosure round outwards.
    least, most = (enclose(row, Interval(each, ca.SX(each)), *others) for each in (low, high))
    return Interval(least.low, most.high)
