"""Each of the kernel's checks of a fleet, given a plan that only it can refuse."""

import casadi as ca
import numpy as np
import pytest
from reference import make_fleet
from reference_fleets import KINDS
from verdicts import at, handles, redesign
from verdicts import verdict as verdict_of

import plantguard as pg


def check(x, forwards, fleet=None, stored=False, horizon=None, moving=(), **errors):
    """The verdict on a first input that drives each robot straight."""
    guard = pg.SafetyFilter(fleet or make_fleet(len(x)), horizon, None, pg.Uncertainty(**errors))
    first = np.column_stack([forwards, np.zeros(len(forwards))])
    return verdict_of(guard, x, first, stored=stored, moving=moving)


def test_a_plan_is_the_first_input_and_then_braking():
    plan = pg.SafetyFilter(KINDS["wheeled"].fleet(1), 4).filter([[0, 0, 0, 0.1]], [[4, 0]]).plan
    assert plan.states[:, 0, 0] == pytest.approx([0, 0.002, 0.0056, 0.0076, 0.008])
    assert plan.inputs[:, 0, 0] == pytest.approx([4, -4, -4, -1])


@pytest.mark.parametrize(
    ("x", "speeds", "limit"),
    [
        ([[0, 0, 0]], [2.0000001], "the bounds of u[0] for robot 0"),
        ([[0, 0, 0]], [-2.0000001], "the bounds of u[0] for robot 0"),
        ([[0, 0, 0]], [np.nan], "the bounds of u[0] for robot 0"),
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


@pytest.mark.parametrize("slide", [0.1, -0.1])
def test_a_plan_that_ends_on_a_slope_is_refused(slide):
    slope = pg.Plant(
        lambda x, u: x + u + ca.if_else(x[0] > 5, slide, 0),
        1,
        ([-9, -9], [9, 9]),
        ([-1, -1], [1, 1]),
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
    assert check([[1.9, 0, 0], [0, 0.5, 0]], [0, 0], fleet) is None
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
    assert check([[0, 0, 0]], [1], moving=falls_short) is None
    assert check([[0, 0, 0]], [0], moving=reaches) is None


def test_inherited_rounding_may_stay_but_not_grow():
    x = [[0, 0, 0], [0.2 - 3e-13, 0, 0]]
    assert check(x, [0, 0]) is None
    assert check(x, [5e-12, 0])
    assert check(x, [5e-12, 0], stored=True) is None
    assert check([[0, 0, 0], [0.2 - 6e-13, 0, 0]], [0, 0], stored=True)


@pytest.mark.parametrize(
    ("x", "obstacles", "limit"),
    [
        (1.8, [], "the wall at x = 2 for robot 0"),
        (0, [[0.3, 0, 0.1]], "the clearance of obstacle 0 for robot 0"),
    ],
)
def test_only_a_stored_plan_may_miss_by_inherited_rounding(x, obstacles, limit):
    fleet = make_fleet(1, obstacles=obstacles)
    assert check([[x, 0, 0]], [1.5e-11], fleet) == limit
    assert check([[x, 0, 0]], [1.5e-11], fleet, stored=True) is None
    assert check([[x + 1e-9, 0, 0]], [0], fleet, stored=True) == limit


def test_nan_in_a_limit_is_refused():
    robot = pg.Plant(
        lambda x, u: x + u,
        1,
        ([-9, -9], [9, 9]),
        ([-1, -1], [1, 1]),
        lambda x: {"root": ca.sqrt(1 - x[0])},
    )
    assert check([[0.5, 0]], [1], pg.Fleet(robot, 1, 1)) == "root for robot 0"


@pytest.mark.parametrize("bystanders", [0, 40])
def test_no_pair_and_no_obstacle_is_too_far_away_to_be_checked(bystanders):
    others = [[i, 50, 0] for i in range(bystanders)]
    fleet = pg.Fleet(
        pg.plants.unicycle(dt=1), 2 + bystanders, 0, radii=0.5, obstacles=[[20, 20, 1]]
    )

    def verdict(first, second, speeds):
        x = [[first, first, np.pi / 4], [second, second, np.pi / 4], *others]
        return check(x, [*speeds, *[0] * bystanders], fleet)

    assert verdict(0, 4.99 / 2**0.5, [2, -2]) == "the separation of robots 0 and 1"
    assert verdict(0, 5.01 / 2**0.5, [2, -2]) is None
    assert verdict(20 - 3.49 / 2**0.5, 0, [2, 0]) == "the clearance of obstacle 0 for robot 0"
    assert verdict(20 - 3.51 / 2**0.5, 0, [2, 0]) is None


@pytest.mark.parametrize("swept", [True, False])
def test_the_whole_box_of_a_robot_must_be_clear(swept):
    fleet = pg.Fleet(pg.plants.unicycle(), 2, 0.2, between_samples=swept, obstacles=[[1, 0, 0.1]])

    def verdict(x):
        return check([[0, 0, 0], [x, 0, 0]], [0, 0], fleet, noise=[0.01, 0.01, 0])

    assert verdict(0.219) == "the separation of robots 0 and 1"
    assert verdict(0.891) == "the clearance of obstacle 0 for robot 1"
    assert not any(verdict(x) for x in (0.221, 0.889))


def test_boxes_must_be_apart_between_samples():
    def verdict(y):
        return check([[0, 0, 0], [0.2, y, 0]], [2, -2], make_fleet(2, 0.1), noise=[0.01, 0.01, 0])

    assert verdict(0.219) == "the separation of robots 0 and 1"
    assert verdict(0.221) is None


def test_a_box_that_grows_on_one_side_only_is_seen():
    x, fleet = [[0, 0, np.pi / 4], [0.235, 0, 0]], make_fleet(2)
    assert check(x, [2, 0], fleet, slip=0.7) == "the separation of robots 0 and 1"
    assert check(x, [2, 0], fleet) is None


def test_a_moving_obstacle_gains_ground_during_the_delay():
    fleet = make_fleet(1, obstacles=[[1, 1, 0.1]])

    def verdict(y):
        return check([[0, 0, 0]], [0.01], fleet, moving=[[0, y, 0.1, 1]], delay=3)

    assert verdict(0.379) == "the clearance of moving obstacle 0 for robot 0"
    assert verdict(0.381) is None


def test_a_limit_that_is_broken_before_any_input_acts_is_not_certified():
    fleet = KINDS["wheeled"].fleet(1)
    guard = pg.SafetyFilter(fleet, uncertainty=pg.Uncertainty(delay=2))
    assert guard.can_certify([[1.79, 0, 0, -1]])
    assert not guard.can_certify([[1.81, 0, 0, -1]])
    assert not guard.filter([[1.81, 0, 0, -1]], [[0, 0]]).certified
    pair = pg.SafetyFilter(KINDS["wheeled"].fleet(2), uncertainty=pg.Uncertainty(delay=2))
    assert pair.can_certify([[0, 0, 0, -1], [0.21, 0, 0, 1]])
    assert not pair.can_certify([[0, 0, 0, -1], [0.19, 0, 0, 1]])


def test_with_a_lost_signal_nothing_that_a_planner_offers_is_accepted():
    x, lost = [[0, 0, 0], [1, 0, 0]], [[np.nan, 0, 0.1, 1]]
    assert check(x, [0, 0.1]) is None
    assert check(x, [0, 0.1], moving=lost) == "braking, because a signal is lost"


def test_a_state_that_no_limit_sees_must_stay_finite():
    free = np.full(3, np.inf)
    robot = pg.Plant(
        lambda x, u: x + ca.vertcat(u, u[0] / (1 - u[0])), 1, (-free, free), ([-1, -1], [1, 1])
    )
    assert (
        check([[0, 0, 0]], [1], pg.Fleet(robot, 1, 1)) == "the range in which the model is finite"
    )


def test_with_samples_alone_the_present_still_counts():
    fleet = pg.Fleet(pg.plants.unicycle(), 2, 0.2, between_samples=False)
    assert check([[0, 0, 0], [0.19, 0, 0]], [-2, 2], fleet) == "the separation of robots 0 and 1"
    behind = [[-0.1, 0, 0.1, 0.5]]
    assert "moving obstacle 0" in check([[0, 0, 0], [1, 0, 0]], [2, 0], fleet, moving=behind)


def test_a_fast_obstacle_counts_from_far_away():
    assert "moving obstacle 0" in check([[0, 0, 0]], [1], moving=[[0, 1.4, 0.1, 60]])
    assert check([[0, 0, 0]], [1], moving=[[0, 1.6, 0.1, 60]]) is None


def test_a_robot_may_not_brake_into_one_that_rests():
    fleet = KINDS["wheeled"].fleet(2)
    assert "separation" in check([[0, 0, 0, 2], [0.6, 0, 0, 0]], [0, 0], fleet)


@pytest.mark.parametrize("heading", np.pi / 2 * np.arange(4))
def test_the_whole_box_must_be_clear_where_a_step_ends(heading):
    fleet = pg.Fleet(pg.plants.unicycle(dt=0.2), 1, 0.2, obstacles=[([-0.1, -0.1], [0.1, 0.1])])
    x, noise = [[-0.5 * np.cos(heading), -0.5 * np.sin(heading), heading]], [0.05, 0.05, 0]
    assert check(x, [1.7], fleet, noise=noise) is None
    assert check(x, [1.8], fleet, noise=noise) == "the clearance of obstacle 0 for robot 0"


def test_the_whole_box_must_clear_a_corner_on_its_way():
    fleet = pg.Fleet(pg.plants.unicycle(dt=0.2), 1, 0.2, obstacles=[([0, 0], [1, 1])])
    assert check([[-0.06, 1.01, 0.15]], [2], fleet) is None
    assert "obstacle 0" in check([[-0.06, 1.01, 0.15]], [2], fleet, noise=[0.05, 0.05, 0])


def test_a_brake_that_leaves_the_input_bounds_is_no_backup():
    guard = pg.SafetyFilter(KINDS["wheeled"].fleet(1))
    assert verdict_of(guard, [[0, 0, 0, 1]], [[0, 0]]) is None
    redesign(guard, "problem", lower=np.array([-1.0, -2]))
    assert "u[0]" in verdict_of(guard, [[0, 0, 0, 1]], [[0, 0]])


def rated_unicycles():
    """Their speed may change by 0.1 in a step, and their turning by 0.2."""
    robot = pg.Plant(
        lambda x, u: x + 0.05 * ca.vertcat(u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1]),
        0.05,
        ([-np.inf] * 3, [np.inf] * 3),
        ([-1, -1.5], [1, 1.5]),
        max_input_rate=[2, 4],
    )
    return pg.SafetyFilter(pg.Fleet(robot, 2, 0.4))


@pytest.mark.parametrize(
    ("second", "limit"),
    [
        ([0.1, -0.2], None),
        ([0.1001, 0], "the rate limit of u[0] for robot 1"),
        ([-0.1001, 0], "the rate limit of u[0] for robot 1"),
        ([0, 0.2001], "the rate limit of u[1] for robot 1"),
    ],
)
def test_a_first_input_that_changes_too_fast_is_refused(second, limit):
    guard, x = rated_unicycles(), [[0, 0, 0], [0, 2, 0]]
    assert guard.filter(x, np.zeros((2, 2))).status == "passed"
    assert verdict_of(guard, x, [[0, 0], second]) == limit


def test_a_planner_that_recovers_too_fast_is_held_to_the_rate_limit(probes):
    guard = rated_unicycles()
    too_near = [[0, 0, 0], [0, 0.3, 0]]
    inputs, applied = np.array([[1, -1], [0.05, 1]]), np.zeros(4)
    status = probes.probe_late_planner(*handles(guard, too_near), 0, *at(inputs, applied))
    assert list(pg.Status)[status] == "recovering"
    assert applied == pytest.approx([0.1, -0.2, 0.05, 0.2])
