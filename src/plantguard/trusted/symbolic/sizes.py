"""How large and how steep a function can be, over one box for each argument.

By the mean value theorem, a result differs from its value at the middle by at most its steepest
slopes times the half-widths. Unlike plain intervals, that sees how little is left of `step(x) - x`.
"""

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, function
from plantguard.trusted.symbolic.intervals import enclose
from plantguard.trusted.symbolic.slopes import box_of, slopes_of

_ROUNDING = 1e-9


def steepest(given: Function, boxes: list[Array], argument: int) -> Array:
    """By result and by entry of that argument. It is infinite where no bound is found."""
    if not (given.numel_in(argument) and given.numel_out(0)):
        return np.zeros((given.numel_out(0), given.numel_in(argument)))
    return np.asarray(np.abs(slopes_of(given, boxes, argument)).max(axis=0))


@np.errstate(all="ignore")
def times(slopes: Array, sizes: Array) -> Array:
    """A product in which zero times infinity is zero. It is rounded upwards."""
    terms = np.where((slopes == 0) | (sizes == 0), 0, slopes * sizes)
    return np.asarray((1 + _ROUNDING) * terms.sum(axis=1))


@np.errstate(all="ignore")
def largest(given: Function, boxes: list[Array]) -> Array:
    """By result: a bound on its magnitude."""
    middles = [np.nan_to_num(box.mean(axis=0), posinf=0, neginf=0) for box in boxes]
    points = [np.tile(np.clip(m, *box), (2, 1)) for m, box in zip(middles, boxes, strict=True)]
    plain, by_slopes = (
        ca.evalf(enclose(given, *map(box_of, each)).size()).full().ravel()
        for each in (boxes, points)
    )
    for argument, (box, point) in enumerate(zip(boxes, points, strict=True)):
        by_slopes += times(steepest(given, boxes, argument), np.abs(box - point).max(axis=0))
    return np.asarray(np.fmin(plain, (1 + _ROUNDING) * by_slopes))


def change_of(step: Function) -> Function:
    """From the arguments of a step to what it adds to the state."""
    x, *others = step.sx_in()
    return function([x, *others], [step(x, *others) - x])
