"""What the proof assumes of this platform's maths library, as the core and CasADi call it."""

import ctypes

import casadi as ca
import mpmath as mp
import numpy as np
import pytest

from plantguard.trusted.binding.library import core_library, pointer_to
from plantguard.trusted.binding.program import struct_of
from plantguard.trusted.binding.tape import record
from plantguard.trusted.symbolic.functions import function

SHARE, SHIFT, MOST_EXPONENT = 1e-13, 5e-16, 128
RNG = np.random.default_rng(0)
SIGNS, SMALL = RNG.choice([-1, 1], 300), 10 ** RNG.uniform(-15, 0, 300)


def spread(least, most):
    """By their powers of ten."""
    return 10 ** RNG.uniform(least, most, 300)


TURNS = np.concatenate([SIGNS * spread(-12, 9), np.pi / 2 * np.round(spread(0, 6))])
WITHIN_ONE = np.concatenate([SIGNS * SMALL, SIGNS * (1 - SMALL)])
ARGUMENTS = {
    **dict.fromkeys(["sin", "cos", "tan"], (TURNS,)),
    **dict.fromkeys(["exp", "expm1", "sinh", "cosh"], (SIGNS * spread(-9, 2.8),)),
    **dict.fromkeys(["atan", "tanh", "asinh", "erf"], (SIGNS * spread(-12, 6),)),
    **dict.fromkeys(["asin", "acos", "atanh", "log1p"], (WITHIN_ONE,)),
    "log": (np.concatenate([spread(-100, 100), 1 + SIGNS * SMALL]),),
    "acosh": (1 + spread(-15, 9),),
    "pow": (np.append(spread(-2, 2), 1 + SMALL), MOST_EXPONENT * RNG.uniform(-1, 1, 600)),
    **dict.fromkeys(["hypot", "atan2"], (SIGNS * spread(-9, 9), SIGNS[::-1] * spread(-9, 9))),
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_it_is_as_accurate_as_is_assumed(name):
    points = np.column_stack(ARGUMENTS[name])
    x, code = ca.SX.sym("x", points.shape[1]), getattr(ca, f"OP_{name.upper()}")
    traced = function([x], [(ca.SX.unary if x.numel() == 1 else ca.SX.binary)(code, *x.nonzeros())])
    tape, ours = record(traced), np.zeros(1)
    registers, exact = np.zeros(tape.register_count), getattr(mp, name.replace("pow", "power"))
    with mp.workdps(60):
        for point, casadis in zip(points, traced(points.T).full().ravel(), strict=True):
            arrays = map(pointer_to, (registers, point, ours, ours))
            core_library().pg_host_interpret(ctypes.byref(struct_of(tape)), *arrays)
            value = exact(*map(mp.mpf, point))
            slope = {
                "sin": mp.sqrt(1 - value**2),
                "cos": mp.sqrt(1 - value**2),
                "tan": 1 + value**2,
            }
            allowed = SHARE * abs(value) + SHIFT * abs(point[0]) * slope.get(name, 0)
            allowed += 5e-8 * (name == "acosh")
            assert max(abs(ours[0] - value), abs(casadis - value)) <= allowed, point
