"""Each of the fleet verifier's checks, given a plan that only it can refuse."""

import casadi as ca
import numpy as np
import pytest
from reference import make_fleet
from reference_fleets import KINDS

import plantguard as pg


def check(x, forwards, fleet=None, stored=False, horizon=None, moving=None):
    """The verdict on a first input that drives each robot straight."""
    guard = pg.SafetyFilter(fleet or make_fleet(len(x)), horizon)
    guard._sense(moving)
    start = guard._observer.view(np.array(x, float), np.zeros(0), None).starts[0]
    with np.errstate(all="ignore"):
        first = np.column_stack([forwards, np.zeros(len(forwards))]).astype(float)
        return guard._verifier.check(start, first, stored=stored)


def test_a_safe_plan_comes_back_with_its_states():
    plan = check([[0, 0, 0, 0.1]], [4], KINDS["wheeled"].fleet(1), horizon=4)
    assert plan.states[:, 0, 0] == pytest.approx([0, 0.002, 0.0056, 0.0076, 0.008])
    assert plan.inputs[:, 0, 0] == pytest.approx([4, -4, -4, -1])


@pytest.mark.parametrize(
    ("x", "speeds", "limit"),
    [
        ([[0, 0, 0]], [2.0000001], "the bounds of u[0] for robot 0"),
        ([[0, 0, 0]], [-2.0000001], "the bounds of u[0] for robot 0"),
        ([[0, 0, 0]], [np.nan], "the bounds of u[0] for robot 0"),
        ([[0, 0, 0]], [0, 0], "the shape of a plan"),
        ([[0, 0, np.inf]], [0], "the range in which the model is finite"),
        ([[1.79, 0, 0]], [1], "the wall at x = 2 for robot 0"),
        ([[1.81, 0, 0]], [-2], "the wall at x = 2 for robot 0"),
        ([[0, 0, 0], [0.21, 0, 0]], [1, 0], "the separation of robots 0 and 1"),
        ([[0, 0, 0], [0.27, 0, 0]], [2, -2], "the separation of robots 0 and 1"),
        ([[0, 0, 0], [0.04, 0.199, 0]], [2, -2], "the separation of robots 0 and 1"),
        ([[0, 0, 0], [0.2, 0, 0]], [1e-10, 0], "the separation of robots 0 and 1"),
    ],
)
def test_an_unsafe_plan_is_refused(x, speeds, limit):
    assert check(x, speeds) == limit


@pytest.mark.parametrize(
    ("x", "horizon", "limit"),
    [
        ([[1.3, 0, 0, 2]], None, "the wall at x = 2 for robot 0"),
        ([[-0.6, 0, 0, 2], [0.6, 0, 0, -2]], None, "the separation of robots 0 and 1"),
        ([[0, 0, 0, 2]], 25, "rest within the horizon for robot 0"),
    ],
)
def test_a_way_to_rest_that_is_unsafe_is_refused(x, horizon, limit):
    assert check(x, [0] * len(x), KINDS["wheeled"].fleet(len(x)), horizon=horizon) == limit


def test_a_plan_that_ends_on_a_slope_is_refused():
    slope = pg.Plant(
        lambda x, u: x + u + ca.if_else(x[0] > 5, 0.1, 0), 1, ([-9, -9], [9, 9]), ([-1, -1], [1, 1])
    )
    assert check([[4.5, 0]], [1], pg.Fleet(slope, 1, 1)) == "rest within the horizon for robot 0"


@pytest.mark.parametrize(
    "obstacle",
    [[0.02, 0, 0.001], [[0.02, -1], [0.02, 1]], [[0.01, 0.1], [0.03, 0.1], [0.02, -0.001]]],
)
@pytest.mark.parametrize("swept", [True, False])
def test_a_jump_over_an_obstacle_is_refused(obstacle, swept):
    fleet = pg.Fleet(pg.plants.unicycle(), 1, 0.2, between_samples=swept, obstacles=[obstacle])
    assert (check([[0, 0, 0]], [2], fleet) == "the clearance of obstacle 0 for robot 0") == swept


def test_radii_count_against_robots_walls_and_obstacles():
    fleet = pg.Fleet(pg.plants.unicycle(), 2, 0, (-2, 2), radii=[0.1, 0.3], obstacles=[[0, 1, 0.2]])
    assert not isinstance(check([[1.9, 0, 0], [0, 0.5, 0]], [0, 0], fleet), str)
    assert check([[0, 0, 0], [0.39, 0, 0]], [0, 0], fleet) == "the separation of robots 0 and 1"
    assert check([[0, 0, 0], [1.71, 0, 0]], [0, 0], fleet) == "the wall at x = 2 for robot 1"
    assert (
        check([[1, 0, 0], [0, 0.51, 0]], [0, 0], fleet) == "the clearance of obstacle 0 for robot 1"
    )


def test_only_a_robot_that_moves_must_be_out_of_a_moving_obstacles_reach():
    reaches, falls_short = [[0, 0.31, 0.1, 1]], [[0, 0.33, 0.1, 1]]
    assert (
        check([[0, 0, 0]], [1], moving=reaches) == "the clearance of moving obstacle 0 for robot 0"
    )
    assert not isinstance(check([[0, 0, 0]], [1], moving=falls_short), str)
    assert not isinstance(check([[0, 0, 0]], [0], moving=reaches), str)


def test_inherited_rounding_may_stay_but_not_grow():
    x = [[0, 0, 0], [0.2 - 3e-13, 0, 0]]
    assert not isinstance(check(x, [0, 0]), str)
    assert isinstance(check(x, [5e-12, 0]), str)
    assert not isinstance(check(x, [5e-12, 0], stored=True), str)
    assert isinstance(check([[0, 0, 0], [0.2 - 6e-13, 0, 0]], [0, 0], stored=True), str)
