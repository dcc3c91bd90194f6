"""Proving a terminal set invariant by branch and bound.

A box is settled if interval arithmetic shows that it lies outside the set or the limits, or that
the policy takes all of it inside both. Any other is halved. So the policy must lead strictly
inwards from the set's edge.
"""

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.terminal import Terminal
from plantguard.model.arrays import Array, Mask
from plantguard.model.intervals import Interval, enclose
from plantguard.model.kernel import Function, RowKernel, function, seen_by

_MOST_BOXES, _MOST_WORK = 400_000, 1e9  # The work is boxes times instructions.
_LONGEST = 3000  # Instructions.
_DEEPEST = 200
_ROUNDING = 1e-12  # Interval arithmetic is exact only up to this.


def is_invariant(model: ScaledModel, terminal: Terminal) -> bool:
    """False only says that the search gave up."""
    x, _ = model.symbols()
    inside = function([x], [ca.vertcat(terminal.margin(x), model.strict_slack(x))])
    both = function([x], [ca.vertcat(inside(x), inside(model.step(x, terminal.policy(x))))])
    if both.n_instructions() > _LONGEST:
        return False
    judge = _judge(both)
    is_settled, budget = RowKernel(judge), min(_MOST_BOXES, _MOST_WORK / judge.n_instructions())
    low, high = model.box[:, None].copy()
    for angle, centre in model.plant.angles.centres.items():
        low[:, angle] = np.maximum(low[:, angle], centre - np.pi)
        high[:, angle] = np.minimum(high[:, angle], centre + np.pi)
    for _ in range(_DEEPEST):
        if (budget := budget - len(low)) < 0:
            break
        is_open = is_settled(low, high)[0][:, 0] != 1
        if not is_open.any():
            return True
        low, high = _halved(model, low[is_open], high[is_open], seen_by(both))
    return False


def _judge(both: Function) -> Function:
    low, high = (ca.SX.sym(name, both.numel_in(0)) for name in ("low", "high"))
    bounds, count = enclose(both, Interval(low, high)), both.numel_out(0) // 2
    is_outside = ca.mmax(bounds.high[:count] < -_ROUNDING)
    returns = ca.mmin(bounds.low[count:] >= 0)
    return function([low, high], [ca.logic_or(is_outside, returns)])


def _halved(model: ScaledModel, low: Array, high: Array, matters: Mask) -> tuple[Array, Array]:
    """Across the widest state. Far from the equilibrium, a width counts for less."""
    near, far = (np.arctan((end - model.rest) / model.scale) for end in (low, high))
    rows, across = np.arange(len(low)), ((far - near) * matters).argmax(axis=1)
    middle = (model.rest + model.scale * np.tan((near + far) / 2))[rows, across]
    second_low, first_high = low.copy(), high.copy()
    second_low[rows, across] = first_high[rows, across] = middle
    return np.vstack([low, second_low]), np.vstack([first_high, high])
