import numpy as np
import pytest
from reference import advance, make_fleet, ring

import plantguard as pg

ROBOT = pg.plants.unicycle()
BOX = ([-1, -1], [1, 1])


def test_the_model_is_the_papers():
    x, u = ring(5), np.random.default_rng(0).uniform(-2, 2, (5, 2))
    assert make_fleet(5).step(x, u) == pytest.approx(advance(x, u), abs=1e-15)
    assert ROBOT.step(x[0], u[0]) == pytest.approx(advance(x[0], u[0]), abs=1e-15)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"robot": "unicycle"}, "robot must be a Plant"),
        ({"robot": pg.Plant(lambda x, u: 0.9 * x + u, 1, BOX, BOX)}, "must stop at once"),
        ({"robot": pg.Plant(lambda x, u: x + u, 1, (-1, 1), (-1, 1))}, "at least two states"),
        ({"robot": pg.Plant(lambda x, u: x + u, 1, BOX, (-np.inf, 1))}, "finite input_bounds"),
        ({"size": 0}, "size must be a whole number"),
        ({"size": 2.5}, "size must be a whole number"),
        ({"size": 10**9}, "from 1 to 100,000"),
        ({"separation": 0}, "separation must be"),
        ({"separation": np.nan}, "separation must be"),
        ({"arena": 4}, "arena must be a pair"),
        ({"arena": ([-2, 2], [-2, 2])}, "Give all the lower bounds first"),
        ({"arena": ([0, 0, 0], [1, 1, 1])}, "corners of length 3"),
        ({"wall_margin": -1}, "wall_margin must be"),
        ({"wall_margin": 1}, "leaves no room"),
        ({"between_samples": "no"}, "True or False"),
    ],
)
def test_a_bad_fleet_is_explained(change, message):
    with pytest.raises(pg.ModelError, match=message):
        pg.Fleet(**{"robot": ROBOT, "size": 2, "separation": 0.2, "arena": BOX, **change})


@pytest.mark.parametrize("horizon", [0, -1, 1.5, "3", True, 10**9])
def test_a_bad_horizon_is_explained(horizon):
    with pytest.raises(pg.OptionError, match="horizon must be a whole number from 1 to 500"):
        pg.SafetyFilter(make_fleet(2), horizon)


def test_a_fleet_needs_no_arena():
    guard = pg.SafetyFilter(pg.Fleet(ROBOT, 2, 0.2))
    assert guard.filter([[99, 0, 0], [0, 0, 0]], [[2, 0], [2, 0]]).status == "passed"
    assert guard.filter([[99, 0, 0], [99.21, 0, 0]], [[2, 0], [0, 0]]).status == "modified"
