"""How a box that surely holds the true state moves, and how a measurement shrinks it.

A box is its lower corner and then its upper. Part of the trusted core.
"""

import math

import casadi as ca

from plantguard.model.arrays import Array, Mask
from plantguard.model.intervals import Interval, enclose, exactly
from plantguard.model.kernel import Function, function
from plantguard.model.states import TURN
from plantguard.model.traced import PlantModel
from plantguard.model.uncertainty import ErrorBounds

_ROUNDING = 1e-15  # Of a state's size. Added to each state that moves.
_FORGIVEN = 1e-9  # Of a state's size, or absolute below 1. A smaller miss is no surprise.


def box_step(
    plant: PlantModel,
    errors: ErrorBounds,
    travel: Function | None,
    exact: Mask,
) -> Function:
    """From a box and an input to the next box. `travel(box, u)` bounds the distance that slips.

    The `exact` states are measured anew at each step, so they are not widened for rounding.
    """
    box, u = ca.SX.sym("box", 2 * plant.n), ca.SX.sym("u", plant.m)
    now = Interval(*ca.vertsplit_n(box, 2))
    following = enclose(plant.dynamics, now, exactly(u))
    moved = ca.logic_or(following.low != now.low, following.high != now.high)
    moved *= ~exact
    growth = errors.disturbance + ca.if_else(moved, _ROUNDING * following.size(), 0)
    if travel is not None:
        growth += errors.slip * travel(box, u)
    return function([box, u], [ca.vertcat(following.low - growth, following.high + growth)])


def intersect_measurement(noise: Array, turning: list[int]) -> Function:
    """From a box and a measurement to the part that both allow, and the states that missed."""
    box, measured = ca.SX.sym("box", 2 * len(noise)), ca.SX.sym("y", len(noise))
    low, high = map(ca.SX, ca.vertsplit_n(box, 2))
    for i in turning:
        shift = TURN * ca.floor((measured[i] - (low[i] + high[i]) / 2) / TURN + 0.5)
        narrow = high[i] - low[i] + 2 * noise[i] < TURN
        low[i] = ca.if_else(narrow, low[i] + shift, -math.inf)
        high[i] = ca.if_else(narrow, high[i] + shift, math.inf)
    least, most = measured - noise, measured + noise
    forgiven = _FORGIVEN * (1 + ca.fabs(measured))
    missed = ca.logic_or(low > most + forgiven, high < least - forgiven)
    # A side that is NaN says nothing, and fmin and fmax then take the measurement's.
    both = ca.vertcat(ca.fmin(ca.fmax(low, least), most), ca.fmax(ca.fmin(high, most), least))
    return function(
        [box, measured], [ca.if_else(ca.mmax(missed), ca.vertcat(least, most), both), missed]
    )
