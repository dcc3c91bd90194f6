"""Values for the self-test, at which a maths library shows whether it is as good as is assumed."""

import math

import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.operations import OPERATIONS

_LIBRARY, _SHIFT = 1e-13, 5e-16  # As core/kernel/sets/rounding.h has them.
_ARGUMENTS = {
    "sin cos tan": (1e-5, 0.7, -3.1, 1000.3),
    "exp expm1 sinh cosh": (1e-9, -0.7, 30.3),
    "log sqrt": (1e-9, 0.999, 30.3),
    "log1p atan tanh asinh erf": (1e-9, -0.7, 3.3),
    "asin acos atanh": (1e-9, -0.7, 0.999),
    "acosh": (1.5, 30.3),
}
_PAIRS = {"pow hypot atan2": ((0.7, 1.3), (1.01, -127.5), (30.3, 0.4))}


def library_values() -> Array:
    """As `pg_recording` has them."""
    listed = {names: [(a,) for a in each] for names, each in _ARGUMENTS.items()} | _PAIRS
    rows = []
    for names, arguments in listed.items():
        for name, given in ((name, given) for name in names.split() for given in arguments):
            value = getattr(math, name)(*given)
            slope = {"sin": 1, "cos": 1, "tan": 1 + value**2}.get(name, 0)
            allowed = _LIBRARY * abs(value) + _SHIFT * abs(given[0]) * slope
            rows.append([list(OPERATIONS).index(name.upper()), given[0], given[-1], value, allowed])
    return np.array([*rows, [-1] * 5], dtype=float)
