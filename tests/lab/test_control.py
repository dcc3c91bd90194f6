"""The lab's controllers, detectors and simulated errors."""

import control
import numpy as np
import pytest
from reference import make_fleet, ring
from reference_plants import PLANTS, cart, cart_step

import plantguard as pg
from plantguard import lab

CART = cart()
TARGETS = {
    "pendulum": ([0], [0.25], 100),
    "cart_pole": ([0], [1.5], 400),
    "planar_quadrotor": ([0, 1], [0.7, 1.6], 300),
    "bicycle": ([0, 2], [0.7, 20], 160),
    "quadruple_tank": ([0, 1], [16, 15], 300),
    "stirred_reactor": ([1], [358], 250),
}


@pytest.mark.parametrize("kind", ["lqr", "short", "long"])
@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.quick_cases(4)
def test_each_controller_brings_each_plant_to_its_reference(name, kind):
    plant, (states, target, steps) = getattr(pg.plants, name)(), TARGETS[name]
    if kind == "lqr":
        controller = lab.LQR(plant, lambda t: target, states=states)
    else:
        controller = lab.TrackingMPC(
            plant, lambda t: target, 100 if kind == "long" else 15, states=states
        )
    start = plant.equilibrium[0]
    run = lab.simulate(plant, start, controller, steps * plant.dt, plant=PLANTS[name].step)
    assert np.all(np.abs(run.x_final[states] - target) < 0.04 * np.abs(target - start[states]))
    if kind != "lqr":
        assert np.all((run.x >= PLANTS[name].lower) & (run.x <= PLANTS[name].upper))


@pytest.mark.parametrize("avoids", [True, False])
def test_the_mpc_keeps_away_from_a_limit_unless_told_not_to(avoids):
    controller = lab.TrackingMPC(CART, lambda t: [1.5], 50, states=[0], avoid_collisions=avoids)
    reached = lab.simulate(CART, [0, 0], controller, 4).x[:, 0].max()
    assert 0.9 < reached < 1 if avoids else reached > 1.45


@pytest.mark.slow
def test_the_mpc_flies_in_three_dimensions_and_drives_a_lone_wheeled_robot():
    fleet, goal = (
        pg.Fleet(pg.plants.point_mass(0.05, 3), 2, 0.3),
        np.array([[1, 0, 2], [0, 0.1, 0]]),
    )
    start = np.hstack([goal[::-1], np.zeros((2, 3))])
    run = lab.simulate(fleet, start, lab.TrackingMPC(fleet, lambda t: goal, 40), 6)
    assert np.abs(run.x_final[:, :3] - goal).max() < 0.02
    assert np.linalg.norm(run.x[:, 0, :3] - run.x[:, 1, :3], axis=1).min() > 0.3
    robot = pg.plants.unicycle()
    run = lab.simulate(robot, [0, 0, 0], lab.TrackingMPC(robot, lambda t: [1, 1], states=[0, 1]), 5)
    assert np.abs(run.x_final[:2] - 1).max() < 0.15


def test_the_lqr_is_python_controls():
    gain = control.dlqr([[1, 0.02], [0, 1]], [[0], [0.02]], np.diag([4, 1]), 0.5)[0]
    controller = lab.LQR(CART, q=[4, 1], r=0.5)
    assert controller(0, [0.1, -0.3]) == pytest.approx(-gain @ [0.1, -0.3])
    assert controller(0, [50, 0]) == [-3]
    assert controller(0, [np.nan, 0]) == [0]


def alarms(detector, residuals):
    """The cart stays at rest, and each residual moves what it is told."""
    x, found = np.zeros(2), []
    for k, residual in enumerate(residuals):
        x = cart_step(x, [0]) + residual
        found.append(detector(k, x, np.zeros(1)))
    return np.array(found)


COVARIANCE = np.array([[4e-6, 3e-6], [3e-6, 9e-6]])
GAUSSIAN = np.random.default_rng(0).multivariate_normal([0, 0], COVARIANCE, 6000)


def test_the_chi_squared_test_has_the_false_alarm_rate_that_was_asked_for():
    detector = lab.ChiSquaredDetector(CART, COVARIANCE, 0.05)
    assert alarms(detector, GAUSSIAN).mean() == pytest.approx(0.05, abs=0.008)
    assert alarms(detector, 5 * GAUSSIAN[:500]).mean() > 0.8


@pytest.mark.parametrize("sign", [1, -1])
def test_cusum_finds_a_small_bias_that_the_chi_squared_test_misses(sign):
    cusum, biased = lab.CusumDetector(CART, COVARIANCE), GAUSSIAN[:40] + np.array([0, sign * 3e-3])
    assert alarms(cusum, GAUSSIAN).mean() < 1e-3
    assert alarms(cusum, biased).any()
    assert not alarms(lab.ChiSquaredDetector(CART, COVARIANCE, 1e-4), biased).any()
    # Each step adds 3 - 0.5, so the fourth passes 8, and the sum starts again.
    steady = alarms(lab.CusumDetector(CART, 1), np.tile([0, 3.0 * sign], (10, 1)))
    assert np.flatnonzero(steady).tolist() == [4, 8]
    assert alarms(cusum, [[0, 0], [np.nan, 0]]).tolist() == [False, True]


def test_the_estimator_finds_a_speed_that_it_is_not_told():
    estimator = lab.StateEstimator(CART, [0])
    hide = lab.InjectionAttack(bias=[0, np.nan], start=0.02)
    kick = lab.InjectionAttack(bias=3, start=0.2, end=0.4)
    run = lab.simulate(
        CART,
        [0, 0],
        lambda t, x: 0,
        6,
        state_channel=[hide.state, estimator.state],
        command_channel=[estimator.command, kick.command],
    )
    assert np.abs(run.x_received - run.x)[20, 1] > 0.3
    assert run.x_received[-1] == pytest.approx(run.x[-1], abs=0.01)


@pytest.mark.parametrize("corners", [True, False])
def test_the_simulated_errors_fill_their_bounds(corners):
    errors, seen = pg.Uncertainty([0, 0.01], [0.1, 0], 2), []
    options = {"errors": errors, "corners": corners, "seed": 4}
    run = lab.simulate(
        CART, [0, 0], lambda t, x: np.sin(t), 6, guard=lambda x, u: seen.append(x) or u, **options
    )
    assert np.array_equal(seen, run.x_received)
    assert np.array_equal(run.u_applied[2:], run.u_command[:-2])
    noise, push = run.x_received - run.x, run.x[1:] - cart_step(run.x, run.u_applied)[:-1]
    assert not noise[:, 1].any()
    assert np.abs(push[:, 0]).max() < 1e-15
    for shares in (noise[:, 0] / 0.1, push[:, 1] / 0.01):
        assert 0.98 < np.abs(shares).max() < 1 + 1e-9
        assert shares.std() == pytest.approx(1 if corners else 3**-0.5, rel=0.1)


def test_a_robot_slips_only_as_far_as_it_travels():
    command, errors = np.array([[2.0, 0], [0, 0]]), pg.Uncertainty(slip=0.1)
    start = [[0, 0, 0], [1, 1, 0]]
    run = lab.simulate(
        make_fleet(2), start, lambda t, x: command, 0.02, errors=errors, corners=True
    )
    assert np.abs(run.x_final - [[0.04, 0, 0], [1, 1, 0]]).ravel() == pytest.approx(
        [0.004] * 3 + [0] * 3
    )


def test_a_lost_first_state_leaves_the_controllers_copy_silent():
    fleet = make_fleet(1)
    run = lab.simulate(
        fleet,
        ring(1),
        lambda t, x: [[1, 0]],
        0.06,
        controller_guard=pg.SafetyFilter(fleet),
        state_channel=lab.DenialAttack(start=0, end=0.02).state,
    )
    assert run.u_applied[:, 0, 0].tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lab.LQR(pg.plants.unicycle()), "Use the tracking MPC"),
        (lambda: lab.LQR(CART, q=[1, 2, 3]), "q must be one number, or a list of 2"),
        (lambda: lab.LQR(CART, r=0), "r must be finite and above zero"),
        (lambda: lab.LQR(CART, states=["height"]), "there is no state 'height'"),
        (lambda: lab.TrackingMPC(make_fleet(1), abs, states=[2]), "tracks the position"),
        (lambda: lab.ChiSquaredDetector(CART, [1, 0]), "covariance must be"),
        (lambda: lab.CusumDetector(CART, [[1e-9, 5e-10], [0, 1e-9]]), "covariance must be"),
        (lambda: lab.ChiSquaredDetector(CART, 1, 5), "below 1"),
        (lambda: lab.StateEstimator(CART, [1]), "Measure more states"),
    ],
)
def test_mistakes_are_explained(make, message):
    with pytest.raises(pg.OptionError, match=message):
        make()


def test_a_command_that_saturates_misleads_neither_estimator_nor_detector():
    estimator = lab.StateEstimator(CART, [0])
    links = {"state_channel": estimator.state, "command_channel": estimator.command}
    detector = lab.ResidualDetector(CART)
    run = lab.simulate(CART, [0, 0], lambda t, x: 20, 0.5, detector=detector, **links)
    assert run.x_received == pytest.approx(run.x)
    assert not run.alarm.any()
