"""Taylor models of every operation on the tape, against mpmath and against floating point."""

import ctypes

import casadi as ca
import mpmath as mp
import numpy as np
import pytest
from verdicts import at

from plantguard.trusted.binding.program import struct_of
from plantguard.trusted.binding.tape import record
from plantguard.trusted.symbolic.functions import function
from plantguard.trusted.symbolic.operations import OPERATIONS

pytestmark = pytest.mark.xdist_group("probes")
EXACT = {
    "ADD": lambda a, b: a + b,
    "SUB": lambda a, b: a - b,
    "MUL": lambda a, b: a * b,
    "DIV": lambda a, b: a / b,
    "NEG": lambda a: -a,
    "FMIN": min,
    "FMAX": max,
    "LT": lambda a, b: a < b,
    "LE": lambda a, b: a <= b,
    "EQ": lambda a, b: a == b,
    "NE": lambda a, b: a != b,
    "NOT": lambda a: a == 0,
    "AND": lambda a, b: a != 0 and b != 0,
    "OR": lambda a, b: a != 0 or b != 0,
    "IF_ELSE_ZERO": lambda a, b: b if a != 0 else 0,
    "COPYSIGN": lambda a, b: abs(a) * (-1 if b < 0 else 1),
    "FMOD": lambda a, b: a - int(a / b) * b,
    "REMAINDER": lambda a, b: a - mp.nint(a / b) * b,
    "POW": mp.power,
}
BINARY = {*EXACT, "HYPOT", "ATAN2"} - {"NEG", "NOT"}
X = ca.SX.sym("x", 2)


def enclose(probes, values, centre, radius):
    """By output: the value, the remainder, the low end, the high end, and the gradient."""
    tape = record(function([X], [values]))
    struct, out = struct_of(tape), np.zeros((tape.sizes[2], 6))
    region = np.array(centre, float), np.array(radius, float)
    probes.probe_enclosure(ctypes.byref(struct), *at(*region, out))
    return out


def regions(rng, count):
    for _ in range(count):
        centre = rng.normal(size=2) * 10 ** rng.uniform(-1.5, 1.2) * (rng.random(2) > 0.1)
        if rng.random() < 0.2:
            centre = np.round(centre)
        yield centre, 10 ** rng.uniform([-9, -2][rng.integers(2)], 0.5, 2) * (rng.random(2) > 0.15)


def count_enclosed(probes, expression, exact, count):
    """Checks random regions, and returns how many got finite bounds."""
    rng, rounded, known = np.random.default_rng(0), function([X], [expression]), 0
    for centre, radius in regions(rng, count):
        ((value, remainder, low, high, *gradient),) = enclose(probes, expression, centre, radius)
        if not np.isfinite(high - low):
            continue
        known += 1
        shares = np.vstack([rng.choice([-1, 0, 1], (6, 2)), rng.uniform(-1, 1, (6, 2))])
        points = np.vstack([centre + shares * radius * (1 - 1e-6), np.round(centre)])
        for point, nearly in zip(points, rounded(points.T).full().ravel(), strict=True):
            offset = [mp.mpf(x) - c for x, c in zip(point, centre, strict=True)]
            if any(abs(d) > r for d, r in zip(offset, radius, strict=True)):
                continue
            assert np.isfinite(nearly), (centre, radius, point)
            for result in (mp.mpf(exact(*map(mp.mpf, point))), mp.mpf(nearly)):
                assert low <= result <= high, (centre, radius, point)
                assert abs(result - value - mp.fdot(gradient, offset)) <= remainder, (
                    centre,
                    radius,
                )
    return known


@pytest.mark.parametrize("name", list(OPERATIONS)[1:])
@mp.workdps(60)
def test_each_operation_is_enclosed(probes, name):
    code, exact = getattr(ca, f"OP_{name}"), EXACT.get(name) or getattr(mp, name.lower())
    if name in BINARY:
        assert count_enclosed(probes, ca.SX.binary(code, X[0], X[1]), exact, 300) > 40
    else:
        assert count_enclosed(probes, ca.SX.unary(code, X[0]), lambda a, _: exact(a), 300) > 20


def choose(condition, a, b):
    return a if condition else b


COMPOSITES = {
    "a square": lambda m, a, b: (a - b) ** 2,
    "a fractional power": lambda m, a, b: (a * a + 0.125) ** 1.5 * b,
    "a guarded root": lambda m, a, b: m.sqrt(m.fmax(a * b, 0)),
    "a branch": lambda m, a, b: m.if_else(a > b, 3 + a, 2 * b) * a,
    "nested branches": lambda m, a, b: m.if_else(a > 0, m.if_else(b > 0, 1, 2), m.sin(b)) - b,
    "two conditions": lambda m, a, b: m.if_else(a > 0, 5, 0) + m.if_else(b > 0, 0, 7),
    "a chain": lambda m, a, b: m.tanh(a * m.cos(b)) / (2 + m.sin(a + b) * m.fabs(m.atan(b)) / 2),
}


class Precise:
    fmax, if_else = max, staticmethod(choose)

    def __getattr__(self, name):
        return getattr(mp, name)


@pytest.mark.parametrize("name", COMPOSITES)
@mp.workdps(60)
def test_operations_are_enclosed_together(probes, name):
    write = COMPOSITES[name]
    exact = count_enclosed(probes, write(ca, X[0], X[1]), lambda *x: write(Precise(), *x), 400)
    assert exact == 400


@pytest.mark.parametrize("name", ["sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "asin", "erf"])
def test_a_smooth_function_loses_the_square_of_the_radius(probes, name):
    for radius in (1e-2, 1e-4):
        ((_, remainder, *_),) = enclose(probes, getattr(ca, name)(X[0]), [0.5, 0], [radius, 0])
        assert remainder < 1.1 * radius**2


def test_what_cancels_is_seen_to_cancel(probes):
    ((_, remainder, *_, by_first, _),) = enclose(probes, ca.sin(X[0]) - X[0], [0, 0], [0.1, 0])
    assert (by_first, remainder) == (0, pytest.approx(0.1**3 / 6))


def test_a_branch_is_followed_or_else_is_one_of_its_sides(probes):
    branch = ca.if_else(X[0] > 0, 3 + X[1], 2 + X[1])
    assert enclose(probes, branch, [1, 0], [0.5, 0.1])[0] == pytest.approx([3, 0, 2.9, 3.1, 0, 1])
    assert enclose(probes, branch, [0, 0], [0.5, 0.1])[0] == pytest.approx(
        [2.5, 0.5, 1.9, 3.1, 0, 1]
    )


def test_a_branch_that_is_not_taken_may_be_undefined(probes):
    guarded = ca.if_else(X[0] > 0, ca.log(X[0]), 0)
    assert enclose(probes, guarded, [-1, 0], [0.5, 0])[0, 2:4].tolist() == [0, 0]
    assert enclose(probes, guarded, [0, 0], [0.5, 0])[0, 2:4].tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize(
    "name",
    [
        "sqrt",
        "exp",
        "expm1",
        "log",
        "log1p",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "atanh",
        "erf",
    ],
)
def test_the_slope_is_the_derivative_so_the_remainder_is_of_second_order(probes, name):
    value = getattr(ca, name)(X[0])
    ((_, remainder, _, _, slope, _),) = enclose(probes, value, [0.4, 0], [1e-4, 0])
    assert slope == pytest.approx(
        float(function([X], [ca.gradient(value, X)[0]])([0.4, 0])), rel=1e-12
    )
    assert remainder < 1e-7
