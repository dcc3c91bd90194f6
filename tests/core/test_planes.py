"""Each of the checks against a neighbour on board, given a plan that only it can refuse."""

import itertools

import casadi as ca
import numpy as np
import pytest
import shapely
from reference import ROUNDING, SEPARATION, drive, ring
from reference_fleets import KINDS, Onboard, least_gap
from verdicts import redesign

import plantguard as pg

WHEELED = KINDS["wheeled"]


def passes(heading, speed, gap, **errors):
    guard = pg.OnboardFilter(KINDS["paper"].fleet(2), uncertainty=pg.Uncertainty(**errors))
    return guard.filter([0, 0, heading], [speed, 0], [[gap, 0, 0]]).status == "passed"


def test_a_robot_may_use_half_of_the_spare_gap():
    assert [passes(0, speed, 0.24) for speed in (0.99, 1.01)] == [True, False]


def test_only_rounding_is_forgiven_at_the_plane():
    assert [passes(0, speed, 0.2) for speed in (2e-12, 1.5e-11)] == [True, False]
    assert [passes(np.pi, 1, 0.2 - miss) for miss in (4e-13, 6e-13)] == [True, False]


def test_far_from_the_origin_rounding_does_not_turn_the_plane():
    x = [
        [100000.82037032327, 100000.63438221018, -2.08218313226688, 1.541980468607216],
        [100000.99478397168, 100000.53650535239, -2.0821830974585143, 1.541980468607216],
    ]
    guards = Onboard(WHEELED.fleet(2, arena=None)).guards
    first = guards[0].filter(x[0], [4, 1.1526e-4], x[1:])
    second = guards[1].filter(x[1], [4, 3.0564e-5], x[:1])
    assert first.certified
    assert second.certified
    gaps = np.linalg.norm((first.plan.states - second.plan.states)[:, :2], axis=1)
    assert gaps.min() >= SEPARATION - 4 * np.spacing(1e5)


def test_the_side_of_its_box_that_faces_the_plane_counts():
    assert [passes(np.pi, speed, 0.24, slip=0.1) for speed in (-0.8, -0.95)] == [True, False]


def test_under_noise_it_may_not_slide_along_a_plane_that_could_be_tilted():
    noise = [0.01, 0.01, 0]
    assert [passes(np.pi / 2, v, 0.23, noise=noise) for v in (0.1, 2)] == [True, False]


@pytest.mark.parametrize("heading", np.radians([0, 15, 50, 90, 110]))
@pytest.mark.parametrize("slip", [0, 0.1])
def test_it_may_go_as_far_as_the_worst_plane_allows(heading, slip):
    noise, gap = 0.045, 0.33
    error = 2 * np.hypot(noise, noise)
    normals = np.arcsin(error / gap) * np.linspace(-1, 1, 10_001)
    nearer = np.cos(heading - normals) + slip * (np.cos(normals) + np.abs(np.sin(normals)))
    speed = (gap - error - SEPARATION) / 2 / 0.02 / nearer.max()
    errors = {"noise": [noise, noise, 0], "slip": [slip, slip, 0]}
    assert [passes(heading, speed * k, gap, **errors) for k in (0.999, 1.001)] == [True, False]


@pytest.mark.parametrize("name", ["paper", "wheeled"])
@pytest.mark.parametrize("bearing", np.radians([0, 20, 45, 130]))
def test_large_errors_leave_the_way_back_open(name, bearing):
    """Errors of twice the separation, and no room left: only turning aside is refused."""
    kind = KINDS[name]
    n = kind.ring(2).shape[1]
    noise = [0.14, 0.14, 0.15, 0][:n]
    guard = pg.OnboardFilter(kind.fleet(2, arena=None), uncertainty=pg.Uncertainty(noise=noise))
    towards = np.array([np.cos(bearing), np.sin(bearing), 0, 0][:n])

    def status(turn):
        guard.reset()
        x = [0, 0, bearing + np.pi + turn, 0][:n]
        guard.filter(x, [0, 0], [towards])  # A gap that is sure, for the next one to rest on.
        return guard.filter(x, [1, 0], [0.59 * towards]).status

    assert [status(turn) for turn in (0, 0.3, 0.8)] == ["passed", "passed", "modified"]


@pytest.mark.parametrize(("own", "other"), [(0.5, 0), (0, 0.5)])
def test_the_length_of_either_braking_path_adds_to_the_planes_error(own, other):
    """The normal may be 22 degrees off. Between two points it would be 13."""

    def status(turn):
        bounds = pg.Uncertainty(noise=[0.02, 0.02, 0, 0])
        guard = pg.OnboardFilter(WHEELED.fleet(2), uncertainty=bounds)
        # It is surely apart at first, and the same neighbour then seems nearer.
        start = [0, 0, np.pi + np.radians(turn), own]
        x = guard.filter(start, [0, 0], [[0.3, 0, 0, other]]).plan.states[1]
        return guard.filter(x, [4, 0], [[x[0] + 0.25, x[1], 0, other]]).status

    assert [status(66), status(70)] == ["passed", "modified"]


def claim(x):
    """A wheeled robot's way to rest, braking at 4 m/s^2."""
    way = 0.02 * np.maximum(x[3] - 0.08 * np.arange(26), 0).sum()
    return np.array([x[:2], x[:2] + way * np.array([np.cos(x[2]), np.sin(x[2])])])


@pytest.mark.parametrize("slip", [0, 0.05])
def test_a_plan_keeps_to_its_side_of_the_true_plane_wherever_the_two_really_are(slip):
    rng, noise, slacks, passed = np.random.default_rng(0), 0.02, [], 0
    bounds = pg.Uncertainty(noise=[noise, noise, 0, 0], slip=[slip, slip, 0, 0])
    guard = pg.OnboardFilter(WHEELED.fleet(2, arena=None), uncertainty=bounds)
    corners = noise * np.array(list(itertools.product([-1, 1], repeat=2)))
    for _ in range(400):
        x = rng.uniform([-0.3, -0.3, -4, -1], [0.3, 0.3, 4, 2], (2, 4)).clip([-1, -1, -4, 0])
        guard.reset()
        decision = guard.filter(x[0], [4, rng.uniform(-2, 2)], x[1:])
        if not decision.certified:
            continue
        passed += decision.status == "passed"
        for mine, other in itertools.product(corners, repeat=2):
            claims = shapely.linestrings([claim(x[0]) + mine, claim(x[1]) + other])
            near, far = shapely.get_coordinates(shapely.shortest_line(*claims))
            away = (decision.plan.states[:, :2] + mine - (near + far) / 2) @ (near - far)
            slacks.append(away.min() / np.linalg.norm(near - far) - SEPARATION / 2)
    assert -ROUNDING <= min(slacks) < 0.01
    assert passed > 50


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


def test_a_robot_must_stop_within_the_steps_that_its_neighbours_follow():
    guard = pg.OnboardFilter(WHEELED.fleet(2, arena=None))
    assert guard.filter([0, 0, 0, 1], [0, 0], []).status == "passed"
    redesign(guard, "problem.fleet.onboard", braking_steps=3)
    guard.reset()
    assert not guard.filter([0, 0, 0, 1], [0, 0], []).certified
    assert guard.filter([0, 0, 0, 0.01], [0, 0], []).status == "passed"


def test_on_board_a_robot_with_errors_must_move_alike_everywhere():
    robot = pg.Plant(
        lambda x, u: x + 0.1 * (1 + 0.01 * x[0]) * u,
        0.1,
        ([-9, -9], [9, 9]),
        ([-1, -1], [1, 1]),
        position=[0, 1],
    )
    with pytest.raises(pg.OptionError, match="alike wherever it is"):
        pg.OnboardFilter(pg.Fleet(robot, 2, 0.2), uncertainty=pg.Uncertainty(noise=1e-3))
