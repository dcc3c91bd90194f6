"""Two ways in which a Taylor model's remainder is found: by adjoints, and by rough supports."""

import ctypes

import casadi as ca
import numpy as np
import pytest
from verdicts import at

from plantguard.trusted.binding.program import struct_of
from plantguard.trusted.binding.tape import record
from plantguard.trusted.symbolic.functions import function
from plantguard.trusted.symbolic.operations import CODES

pytestmark = pytest.mark.xdist_group("probes")
X = ca.SX.sym("x", 2)


def enclose(probes, values, centre, radius, steps):
    tape = record(function([X], [values]))
    struct, out = struct_of(tape), np.zeros((tape.sizes[2], 6))
    region = np.array(centre, float), np.array(radius, float)
    probes.probe_traced(ctypes.byref(struct), *at(*region, out), steps)
    return out


@pytest.mark.parametrize(("steps", "factors"), [(0, [5, 7]), (3, [5, 7]), (100, [1, 1])])
def test_a_miss_that_comes_with_both_signs_cancels_if_there_is_room_to_trace(
    steps, factors, probes
):
    product = X[0] * X[1]
    values = ca.vertcat(3 * product + -(2 * product), *[X[0]] * 3, 3 * product - 4 * product)
    out = enclose(probes, values, [1, 2], [0.1, 0.2], steps)
    assert out[:, 1] == pytest.approx(0.02 * np.array([factors[0], 0, 0, 0, factors[1]]), abs=1e-12)
    assert np.all(out[[0, 4], 1] > 0.02 * np.array(factors))


def test_random_formulas_stay_within_their_refined_remainders(probes):
    rng, gains = np.random.default_rng(0), []
    steps = [
        *(lambda a, b: a + 0.7 * b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: -a),
        *(lambda a, b: a / (2 + b * b), lambda a, b: ca.sin(a), lambda a, b: ca.fmax(a, b)),
        *(lambda a, b: ca.if_else(a > 0, a, -b), lambda a, b: ca.fabs(a) - a),
    ]
    for _ in range(150):
        made = [X[0], X[1]]
        for _ in range(25):
            a, b = (made[i] for i in rng.integers(max(len(made) - 5, 0), len(made), 2))
            made.append(steps[rng.integers(len(steps))](a, b))
        values, centre, radius = (
            ca.vertcat(*made[-6:]),
            rng.normal(size=2),
            0.3 * rng.random(2) ** 2,
        )
        plain, fine = (enclose(probes, values, centre, radius, count) for count in (0, 1000))
        offsets = radius * np.clip(rng.uniform(-1.3, 1.3, (300, 2)), -1, 1)
        true = function([X], [values]).map(300)((centre + offsets).T).full().T
        misses = np.abs(true - fine[:, 0] - offsets @ fine[:, 4:].T)
        assert np.all(misses <= fine[:, 1] + 1e-13 * (1 + np.abs(true)))
        assert np.all(fine[:, 1] <= plain[:, 1])
        gains.append(np.any(fine[:, 1] < 0.8 * plain[:, 1]))
    assert np.mean(gains) > 0.2


@pytest.mark.parametrize("generators", [0, 1, 16, 17, 47, 80, 113, 250, 3000])
@pytest.mark.parametrize("negligible", [0, 0.02])
def test_a_rough_support_is_never_below_the_true_one_and_is_near_it(generators, negligible, probes):
    rng = np.random.default_rng(generators)
    probes.probe_rough_support.restype = ctypes.c_double
    for count in [1, 2, 3, 7, 20] * 8:
        units = 10 ** rng.uniform(-40, 40, count)
        rows = units[:, None] * rng.normal(size=(count, generators))
        rows[-1] = rows[0] * units[-1] / units[0] if rng.random() < 0.5 else rows[-1]
        radius = np.abs(rows).sum(axis=1) * (1 + 1e-12)
        direction = rng.choice([-1, 1, 0.01, 0], count) / units
        found = probes.probe_rough_support(
            count, generators, *at(rows, radius, direction), ctypes.c_double(negligible)
        )
        true, parts = np.abs(direction @ rows).sum(), np.abs(direction) * radius
        spare = 2 * parts[parts <= 1.01 * negligible * parts.sum()].sum() + 1e-4 * parts.sum()
        assert true <= found <= true + spare + 1e-50


def test_a_miss_whose_derivative_would_underflow_is_not_lost(probes):
    value = X[0] * X[1] * 1e300
    for k in range(4):
        value = (value + X[k % 2]) * 1.001e-83
    assert enclose(probes, value, [0, 0], [1, 1], 100)[0, 1] > 1e-32


def test_a_constant_that_is_not_finite_keeps_no_bound(probes):
    assert enclose(probes, ca.vertcat(np.inf, X[0]), [0, 0], [1, 1], 100)[:, 1].tolist() == [
        np.inf,
        0,
    ]


def test_a_product_with_an_open_branch_holds_both_sides(probes):
    """CasADi would move the product into the branch, so a sum's instruction is changed."""
    tape = record(function([X], [ca.if_else(X[0] > 0, X[1], 0) + X[1]]))
    operations, out = tape.instructions[:, 0], np.zeros(6)
    operations[operations == CODES[ca.OP_ADD]] = CODES[ca.OP_MUL]
    region = np.array([0.0, 3.0]), np.array([1.0, 0.0])
    probes.probe_traced(ctypes.byref(struct_of(tape)), *at(*region, out), 100)
    assert out[:4] == pytest.approx([4.5, 4.5, 0, 9])
