import casadi as ca
import numpy as np
import pytest
from reference import advance, make_fleet, ring
from reference_fleets import KINDS

import plantguard as pg

ROBOT = pg.plants.unicycle()
BOX = ([-1, -1], [1, 1])


def drifting(brake, gain=lambda u: u, **options):
    def step(x, u):
        return x + 0.02 * ca.vertcat(x[2:], gain(u))

    return pg.Plant(step, 0.02, ([-9] * 4, [9] * 4), BOX, brake=brake, **options)


@pytest.mark.parametrize("name", ["wheeled", "puck", "drone"])
def test_the_models_with_inertia_are_forward_euler(name):
    kind, rng = KINDS[name], np.random.default_rng(0)
    x, u = rng.normal(size=kind.ring(5).shape), rng.normal(size=(5, kind.dimensions))
    assert kind.fleet(5, 0.1).step(x, u) == pytest.approx(kind.step(x, u, 0.1), abs=1e-15)
    assert pg.SafetyFilter(kind.fleet(5)).horizon == 26


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"brake": lambda x: [0]}, "returned 1 values, but input_bounds has 2"),
        ({"brake": None, "position": [0, 0]}, "different states"),
        ({"brake": None, "position": ["east"]}, "no state 'east'"),
    ],
)
def test_a_bad_robot_is_explained(options, message):
    with pytest.raises(pg.ModelError, match=message):
        drifting(**options)


@pytest.mark.parametrize("moving", [[0, 0, 1, 1], [[0, 0, 1]], [[0, 0, 1, -1]]])
def test_bad_moving_obstacles_are_explained(moving):
    with pytest.raises(pg.StateError, match="moving must"):
        pg.SafetyFilter(make_fleet(1)).filter([[0, 0, 0]], [[1, 0]], moving=moving)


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
        ({"arena": [[0, 0], [2, 0], [1, 0.2], [1, 2]]}, "must be convex.*fill the rest"),
        ({"arena": [[0, 0], [1, 1], [2, 2]]}, "leaves no room"),
        ({"obstacles": [0, 0, 1]}, "obstacle 0 must be a disc"),
        ({"obstacles": [[0, 0, 0, 1]]}, "obstacle 0 must be a disc"),
        ({"obstacles": [[0, 0, -1]]}, "radius above zero"),
        ({"obstacles": [[[0, 0], [1, 1], [1, 0], [0, 1]]]}, "obstacle 0 must be convex"),
        ({"obstacles": [[[0, 0], [np.nan, 1]]]}, "finite pairs"),
        ({"obstacles": [[0, 0, 1]] * 1001}, "the limit is 1,000"),
        ({"obstacles": np.array(1.0)}, "must be a list"),
        ({"obstacles": "none"}, "must be a list"),
        ({"radii": [0.1]}, r"radii must be real numbers of shape \(2,\)"),
        ({"radii": [0.1, -0.1]}, "radii must be finite and above zero"),
        ({"robot": drifting(None, gain=lambda u: u + u**3)}, "or have a brake"),
        ({"robot": drifting(lambda x: -x[2:])}, "exactly to rest"),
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
