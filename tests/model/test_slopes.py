"""Bounds on slopes, and the enclosure that they give, against values at sampled points."""

import casadi as ca
import numpy as np
import pytest

from plantguard.trusted.symbolic.functions import function
from plantguard.trusted.symbolic.intervals import Interval, exactly
from plantguard.trusted.symbolic.slopes import enclose_by_slopes, slopes_of

DOMAIN = [np.array([[-2.0, -2], [2, 2]]), np.array([[-1.0], [1]]), np.zeros((2, 0))]
ROWS = {
    "lag": lambda x, u: x[0] + 0.25 * (u - x[0]),
    "clipped": lambda x, u: x[0] + ca.fmin(ca.fmax(0.9 * (u - x[0]), -0.1), 0.1),
    "overshoots": lambda x, u: x[0] + ca.fmin(ca.fmax(1.6 * (u - x[0]), -0.3), 0.3),
    "drag": lambda x, u: x[0] - 0.1 * x[0] * ca.fabs(x[0]) + 0.1 * u,
    "coupled": lambda x, u: 0.8 * x[0] - 0.3 * ca.sin(x[1]) * x[0] + ca.tanh(u - x[1]) / 5,
    "never clipped": lambda x, u: ca.fmax(x[0] - x[1] / 2, -9) + ca.fmin(9, -x[0] / 4),
    "jumps": lambda x, u: x[0] - 0.1 * ca.sign(x[0]) + ca.floor(u),
    "pole": lambda x, u: x[0] / (x[1] - 0.3),
}


def traced(name):
    x, u, p = ca.SX.sym("x", 2), ca.SX.sym("u"), ca.SX.sym("p", 0)
    return function([x, u, p], [ROWS[name](x, u)])


def enclosure(name):
    low, high, u = ca.SX.sym("low", 2), ca.SX.sym("high", 2), ca.SX.sym("u")
    arguments = Interval(low, high), exactly(u), exactly(ca.SX(0, 1))
    ends = enclose_by_slopes(traced(name), np.ones(2, bool), DOMAIN, *arguments)
    bounds = ca.Function("bounds", [low, high, u], [ca.vertcat(*ends)])
    return lambda *given: bounds(*given).full().ravel()


@pytest.mark.parametrize("name", ROWS)
def test_every_secant_lies_within_the_slopes(name):
    row, rng = traced(name), np.random.default_rng(0)
    low, high = slopes_of(row, DOMAIN)[:, 0]
    x, u = rng.uniform(-2, 2, (2, 500)), rng.uniform(-1, 1, (1, 500))
    for i in range(2):
        other = x.copy()
        other[i] = rng.uniform(-2, 2, 500)
        secants = (row(other, u, []) - row(x, u, [])).full()[0] / (other - x)[i]
        assert low[i] - 1e-9 <= secants.min()
        assert secants.max() <= high[i] + 1e-9
    assert np.isfinite([low, high]).all() == (name not in ("jumps", "pole"))


@pytest.mark.parametrize("name", ROWS)
def test_the_enclosure_holds_every_value_and_shrinks_with_its_box(name):
    row, bounds, rng = traced(name), enclosure(name), np.random.default_rng(0)
    for _ in range(60):
        (low, high), u = np.sort(rng.uniform(-2.5, 2.5, (2, 2)), axis=0), rng.uniform(-1, 1)
        points = np.vstack([low, high, rng.uniform(low, high, (60, 2))])
        least, most = bounds(low, high, u)
        values = row(points.T, u, []).full()
        assert least <= values.min()
        assert values.max() <= most
        inner = bounds(*np.sort(points[2:4], axis=0), u)
        assert least - 1e-14 <= inner[0]
        assert inner[1] <= most + 1e-14
        if name in ("lag", "clipped"):
            assert [least, most] == pytest.approx([values.min(), values.max()], abs=1e-13)
