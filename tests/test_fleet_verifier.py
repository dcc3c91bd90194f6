"""Each of the fleet verifier's checks, given a plan that only it can refuse."""

import casadi as ca
import numpy as np
import pytest
from reference import make_fleet

import plantguard as pg
from plantguard.fleet._body import point_body
from plantguard.fleet._verifier import FleetVerifier


def check(x, speeds, fleet=None, stored=False):
    inputs = np.stack([speeds, np.zeros_like(speeds)], axis=-1).astype(float)
    fleet = fleet or make_fleet(len(x))
    verifier = FleetVerifier(fleet, point_body(fleet), len(inputs))
    return verifier.check(np.array(x, float), inputs, stored=stored)


def test_a_safe_plan_comes_back_with_its_states():
    plan = check([[0, 0, 0]], [[1], [2]])
    assert plan.states[:, 0, 0] == pytest.approx([0, 0.02, 0.06])


@pytest.mark.parametrize(
    ("x", "speeds", "limit"),
    [
        ([[0, 0, 0]], [[0], [2.0000001]], "the bounds of u[0] for robot 0"),
        ([[0, 0, 0]], [[-2.0000001]], "the bounds of u[0] for robot 0"),
        ([[0, 0, 0]], [[np.nan]], "the bounds of u[0] for robot 0"),
        ([[0, 0, np.inf]], [[0]], "the range in which the model is finite"),
        ([[1.79, 0, 0]], [[1], [-1]], "the wall at x = 2 for robot 0"),
        ([[1.81, 0, 0]], [[-2]], "the wall at x = 2 for robot 0"),
        ([[0, 0, 0], [0.21, 0, 0]], [[1, 0], [-1, 0]], "the separation of robots 0 and 1"),
        ([[0, 0, 0], [0.43, 0, 0]], [[2, -2]] * 3, "the separation of robots 0 and 1"),
        ([[0, 0, 0], [0.04, 0.199, 0]], [[2, -2]], "the separation of robots 0 and 1"),
        ([[0, 0, 0], [0.2, 0, 0]], [[1e-10, 0]], "the separation of robots 0 and 1"),
    ],
)
def test_an_unsafe_plan_is_refused(x, speeds, limit):
    assert check(x, speeds) == limit


def test_a_plan_of_the_wrong_length_is_refused():
    verifier = FleetVerifier(make_fleet(1), point_body(make_fleet(1)), 3)
    assert (
        verifier.check(np.zeros((1, 3)), np.zeros((1, 1, 2)), stored=False) == "the shape of a plan"
    )


def test_a_plan_that_ends_on_a_slope_is_refused():
    slope = pg.Plant(
        lambda x, u: x + u + ca.if_else(x[0] > 5, 0.1, 0), 1, ([-9, -9], [9, 9]), ([-1, -1], [1, 1])
    )
    assert check([[4.5, 0]], [[1]], pg.Fleet(slope, 1, 1)) == "rest at the end for robot 0"


def test_inherited_rounding_may_stay_but_not_grow():
    x = [[0, 0, 0], [0.2 - 3e-13, 0, 0]]
    assert not isinstance(check(x, [[0, 0]]), str)
    assert isinstance(check(x, [[5e-12, 0]]), str)
    assert not isinstance(check(x, [[5e-12, 0]], stored=True), str)
    assert isinstance(check([[0, 0, 0], [0.2 - 6e-13, 0, 0]], [[0, 0]], stored=True), str)
