"""Interval arithmetic against dense sampling, and its rounding against mpmath."""

import operator

import casadi as ca
import mpmath
import numpy as np
import pytest

from plantguard.trusted.symbolic.functions import RowEvaluator, function
from plantguard.trusted.symbolic.intervals import Interval, enclose

UNARY = "sin cos tan exp log sqrt fabs tanh sinh cosh acosh atan asin acos floor ceil sign erf"
EXACT = {
    **{name: lambda a, b, name=name: getattr(ca, name)(a) for name in UNARY.split()},
    "sum": lambda a, b: 2 * a - (-b) + 1,
    "product": lambda a, b: -3 * a * b,
    "quotient": lambda a, b: a / b,
    "inverse": lambda a, b: 1 / a,
    "square": lambda a, b: a**2,
    "power": lambda a, b: a**1.5,
    "two powers": lambda a, b: a**b,
    "hypot": ca.hypot,
    "atan2": ca.atan2,
    "fmin": ca.fmin,
    "fmax": ca.fmax,
    "less": lambda a, b: a < b,
    "and": lambda a, b: ca.logic_and(a > 0, b <= 0),
    "or": lambda a, b: ca.logic_or(a > 0, ca.logic_not(b > 0)),
}
LOOSE = {
    "twice": lambda a, b: a * (b - a) + a**3,
    "if_else": lambda a, b: ca.if_else(a > b, a, -b),
    "equal": lambda a, b: (ca.floor(a) == ca.floor(b)) - 2 * (ca.floor(a) != 1),
    "fmod": ca.fmod,
    "copysign": ca.copysign,
    "hidden NaN": lambda a, b: ca.fmin(ca.sqrt(a), b) + ca.fmax(ca.log(b), a),
}


@pytest.mark.parametrize("name", [*EXACT, *LOOSE])
def test_an_enclosure_holds_every_value(name):
    x, low, high = (ca.SX.sym(letter, 2) for letter in "xlh")
    f = function([x], [{**EXACT, **LOOSE}[name](x[0], x[1])])
    bounds = RowEvaluator(function([low, high], list(enclose(f, Interval(low, high)))))
    rng = np.random.default_rng(0)
    centres, radii = rng.normal(size=(300, 2)) * 2, 10 ** rng.uniform(-2, 0.7, (300, 2))
    least, most = (end.ravel() for end in bounds(centres - radii, centres + radii))
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 41)] * 2), axis=-1).reshape(-1, 1, 2)
    points = np.clip(centres + grid * radii, centres - radii, centres + radii)
    evaluate = RowEvaluator(f)
    values = np.array([evaluate(row)[0].ravel().copy() for row in points])
    assert not np.any((values < least) | (values > most))
    assert not np.isnan([least, most]).any()
    assert np.all(np.isinf(least[np.isnan(values).any(axis=0)]))
    if name in EXACT:
        known = np.isfinite(least)
        assert known.sum() > 30
        assert np.all(most[known] - least[known] <= 1.05 * np.ptp(values[:, known], axis=0) + 1e-9)


PERIODIC = ("sin", "cos", "tan")
ROUNDED = {
    **{name: (getattr(operator, name),) * 2 for name in ("add", "sub", "mul", "truediv")},
    **{
        name: (
            lambda a, b, name=name: getattr(ca, name)(a),
            lambda a, b, name=name: getattr(mpmath, name)(a),
        )
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "atan", "cosh")
    },
}


@pytest.mark.parametrize("name", ROUNDED)
def test_the_ends_hold_the_exact_result_and_not_just_the_rounded_one(name):
    traced, exact = ROUNDED[name]
    x, low, high = (ca.SX.sym(letter, 2) for letter in "xlh")
    f = function([x], [traced(x[0], x[1])])
    bounds = RowEvaluator(function([low, high], list(enclose(f, Interval(low, high)))))
    points = np.random.default_rng(0).uniform(0.1, 5, (200, 2))
    with mpmath.workprec(200):
        for point, least, most in zip(points, *map(np.ravel, bounds(points, points)), strict=True):
            assert least <= exact(*map(mpmath.mpf, point)) <= most
            assert most - least <= 5e-13 * abs(most) + 3e-14 * (1 + most**2) * (name in PERIODIC)


def test_a_pole_at_the_very_end_of_an_interval_is_seen():
    x, low, high = (ca.SX.sym(letter) for letter in "xlh")
    bounds = RowEvaluator(
        function([low, high], list(enclose(function([x], [ca.tan(x)]), Interval(low, high))))
    )
    with mpmath.workprec(200):
        below = np.array([[np.nextafter(float((k + 0.5) * mpmath.pi), 0)] for k in range(300)])
    for start in (
        below,
        np.where(np.tan(np.nextafter(below, 1e9)) > 0, np.nextafter(below, 1e9), below),
    ):
        assert np.isinf(bounds(start, start + 1)[0]).all()
