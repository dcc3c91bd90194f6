"""Each of the checks against a neighbour on board, given a plan that only it can refuse."""

import casadi as ca
import numpy as np
import pytest
from reference import ROUNDING, SEPARATION, drive, ring
from reference_fleets import KINDS, Onboard, least_gap

import plantguard as pg

WHEELED = KINDS["wheeled"]


def passes(heading, speed, gap, **errors):
    guard = pg.OnboardFilter(KINDS["paper"].fleet(2), uncertainty=pg.Uncertainty(**errors))
    return guard.filter([0, 0, heading], [speed, 0], [[gap, 0, 0]]).status == "passed"


def test_a_robot_may_use_half_of_the_spare_gap():
    assert [passes(0, speed, 0.24) for speed in (0.99, 1.01)] == [True, False]


def test_only_rounding_is_forgiven_at_the_plane():
    assert [passes(0, speed, 0.2) for speed in (2e-12, 1.5e-11)] == [True, False]


def test_the_side_of_its_box_that_faces_the_plane_counts():
    assert [passes(np.pi, speed, 0.24, slip=0.1) for speed in (-0.8, -0.95)] == [True, False]


def test_under_noise_it_may_not_slide_along_a_plane_that_could_be_tilted():
    noise = [0.01, 0.01, 0]
    assert [passes(np.pi / 2, v, 0.23, noise=noise) for v in (0.1, 2)] == [True, False]


def test_a_neighbour_may_have_come_nearer_during_the_delay():
    assert [passes(0, 0, gap, delay=2) for gap in (0.29, 0.27)] == [True, False]


def test_crossing_braking_paths_are_not_certified():
    decision = pg.OnboardFilter(WHEELED.fleet(2)).filter(
        [0, 0, 0, 2], [4, 0], [[0.4, -0.4, np.pi / 2, 2]]
    )
    assert (decision.status, decision.reason) == (
        "recovering",
        "no plan holds the separation from neighbour 0",
    )


def test_a_doubtful_gap_is_trusted_only_if_it_was_sure_before():
    guard = pg.OnboardFilter(
        KINDS["paper"].fleet(2), uncertainty=pg.Uncertainty(noise=[0.01, 0.01, 0])
    )
    gaps = [0.21, 0.23, 0.21, 0.19, 0.17]
    certified = [guard.filter([0, 0, 0], [0, 0], [[gap, 0, 0]]).certified for gap in gaps]
    assert certified == [False, True, True, True, False]
    guard.reset()
    guard.filter([0, 0, 0], [0, 0], [[0.23, 0, 0]])
    statuses = [guard.filter([0, 0, 0], [v, 0], [[0.21, 0, 0]]).status for v in (0.01, -0.01)]
    assert statuses == ["modified", "passed"]


def tricycle(best_steering):
    def step(x, u):
        speed = u[0] * ca.exp(-20 * (u[1] - best_steering) ** 2)
        return x + 0.1 * ca.vertcat(speed * ca.cos(x[2]), speed * ca.sin(x[2]), 0)

    return pg.Plant(step, 0.1, ([-9] * 3, [9] * 3), ([-1, -1], [1, 1]))


@pytest.mark.parametrize("steering", [0, 0.4])
def test_the_range_holds_although_the_fastest_input_is_at_no_corner(steering):
    fleet = pg.Fleet(tricycle(steering), 2, SEPARATION)
    command = [[1, steering]] * 2
    path, decisions = drive(Onboard(fleet), ring(2, 0.32), lambda k, x: command, 8, fleet.step)
    assert all(decision.certified for decision in decisions)
    assert least_gap(path[..., :2]) >= SEPARATION - ROUNDING
    assert (decisions[0].status == "passed") == (steering == 0)


def test_forgiven_rounding_does_not_add_up():
    creep = [[4e-12, 0]] * 2
    path, decisions = drive(Onboard(KINDS["paper"].fleet(2)), ring(2, 0.1), lambda k, x: creep, 50)
    assert all(decision.certified for decision in decisions)
    assert least_gap(path[..., :2]) >= SEPARATION - ROUNDING
