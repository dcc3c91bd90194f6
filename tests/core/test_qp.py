"""The core's quadratic programs, against DAQP."""

import daqp
import numpy as np
import pytest
from scipy.spatial import cKDTree
from verdicts import at

pytestmark = pytest.mark.xdist_group("probes")
EXACT = {"primal_tol": 1e-11, "iter_limit": 100_000}


def reference(weights, target, rows, lower, upper):
    """None if there is no solution. Bounds that outnumber the rows start with the variables'."""
    z, _, flag, _ = daqp.solve(np.diag(weights), -weights * target, rows, upper, lower, **EXACT)
    return z if flag == 1 else None


def nearest(probes, rows, bounds, target, guessed):
    z = np.zeros(len(target))
    return z if probes.probe_qp(len(z), len(rows), guessed, *at(rows, bounds, target, z)) else None


def test_the_active_set_method_agrees_cold_and_warm(probes):
    rng, solved = np.random.default_rng(0), 0
    for _ in range(1500):
        size, count = rng.integers(1, 45), rng.integers(2, 100)
        rows, bounds = rng.normal(size=(count, size)), rng.normal(size=count) - rng.uniform(0, 2)
        rows[0], bounds[0] = 2 * rows[1], 2 * bounds[1]
        target = rng.normal(size=size) * 10 ** rng.uniform(-1, 2)
        expected = reference(np.ones(size), target, rows, bounds, np.full(count, 1e30))
        for guessed in (0, int(rng.integers(count))):
            found = nearest(probes, rows, bounds, target, guessed)
            assert found is None if expected is None else found == pytest.approx(expected, abs=1e-7)
        solved += expected is not None
    assert 500 < solved < 1400


def test_rows_that_are_nearly_parallel_stay_orthogonal(probes):
    """As a limit's rows at consecutive steps are. Plain Gram-Schmidt loses every digit on these."""
    rows = np.tril(np.cumsum(np.tril(np.ones((60, 60))), axis=0)) * 0.02
    rows, target = np.vstack([rows, -np.eye(60)]), np.full(60, -1.0)
    bounds = np.r_[1e-4 * np.arange(60) ** 2, np.full(60, -1)]
    expected = reference(np.ones(60), target, rows, bounds, np.full(120, 1e30))
    assert nearest(probes, rows, bounds, target, 60) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("robots", [12, 25, 100])
def test_a_crowds_program_agrees_whether_dense_or_sparse(probes, robots, width):
    rng = np.random.default_rng(0)
    for _ in range(5):
        places = rng.uniform(0, robots**0.5, (robots, 2))
        pairs = cKDTree(places).query_pairs(1.2, output_type="ndarray").astype(np.intc)
        count, size = len(pairs), robots * width
        gradients = rng.uniform(-1, 1, (count, 2, width))
        bounds = -rng.exponential(0.3, count) * rng.choice([1e-7, 1], count)
        free = np.repeat(rng.random(robots) < 0.9, width)
        aim = np.array([rng.uniform(-2, 2, size), rng.uniform(0.1, 1, size), -1.0 * free, free])
        rows = np.zeros((count, robots, width))
        rows[np.arange(count)[:, None], pairs] = gradients
        rows, z = rows.reshape(count, size), np.zeros(size)
        sides = np.r_[aim[2], bounds], np.r_[aim[3], np.full(count, 1e30)]
        assert probes.probe_cluster_qp(robots, width, count, *at(pairs, gradients, bounds, aim, z))
        expected = reference(aim[1], aim[0], rows, *sides)
        assert z == pytest.approx(expected, abs=1e-7 if size <= 80 else 2e-3)
        assert aim[1] @ (z - aim[0]) ** 2 == pytest.approx(aim[1] @ (expected - aim[0]) ** 2)
        assert np.all(rows @ z >= bounds - 1e-11)
