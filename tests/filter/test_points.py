"""Sensed points, and lists of any length."""

import numpy as np
import pytest
import shapely
from lengths import lengths
from linked import Linked
from reference_machines import (
    BODY,
    SLIP,
    WIND,
    filters,
    fly,
    outlines,
    roll,
    run,
    swept,
)
from scipy.spatial.distance import cdist

import plantguard as pg
from hatch_build import system_compiler

SIDES = np.vstack([np.linspace([-2, side], [4, side], 301) for side in (-0.5, 0.5)])
AISLE = np.vstack([SIDES, np.linspace([4, -0.5], [4, 0.5], 51)])
HELD = np.random.default_rng(0).choice([-1, 0.2, 1], (999, 1, 2)) * [1, 1.5]


def one(robot=None, **options):
    return pg.SafetyFilter(
        pg.Fleet(robot or pg.plants.unicycle(0.1), 1, 0.1, wall_margin=0.3, **options)
    )


def noisy(points, noise):
    def scan(x, rng):
        off = rng.normal(size=points.shape)
        return points + 0.999 * noise * off / np.linalg.norm(off, axis=1, keepdims=True)

    return scan


def in_the_aisle(k, x):
    """To its end and back, and then at random in between."""
    speed = 1.0 if k < 150 or k // 50 % 4 == 1 else -0.5
    along = np.array([[speed, -6 * np.sign(speed) * x[0, 1] - 4 * x[0, 2]]])
    return along if k < 200 or k // 50 % 2 else HELD[k // 25]


@pytest.mark.parametrize("on_board", [False, True])
@pytest.mark.parametrize("steps", lengths(400, 10_000))
@pytest.mark.slow
def test_a_long_base_drives_an_aisle_that_it_sees_with_noise(steps, on_board):
    errors = SLIP | {"delay": 1, "point_noise": 0.01}
    fleet = pg.Fleet(pg.plants.wheeled_base(), 1, 0, ([-2, -9], [9, 9]), 0.02, footprint=BODY)
    guards = filters(fleet, errors, on_board=on_board)
    found = run(
        guards, roll, np.zeros((1, 5)), in_the_aisle, steps, errors, scan=noisy(AISLE, 0.01)
    )
    least = shapely.distance(outlines(swept(found.path, 3)), shapely.MultiPoint(AISLE)).min()
    assert found.is_sound
    assert all(each.status == "passed" for each in found.decisions[:50])
    assert 0.02 <= least < 0.07
    assert found.path[150, 0, 0] > 3.4
    assert found.path[200, 0, 0] < 2.6
    assert found.decisions[149].reason.startswith("limited by the clearance of the sensed points")


@pytest.mark.slow
def test_drones_keep_from_a_cloud_in_any_order():
    rng = np.random.default_rng(0)
    ball = rng.normal(size=(3000, 3))
    ball /= np.linalg.norm(ball, axis=1, keepdims=True)
    start = np.zeros((30, 6))
    start[:, :3] = 4 * np.array(
        [
            [np.cos(2.4 * i) * np.sqrt(1 - z**2), np.sin(2.4 * i) * np.sqrt(1 - z**2), z]
            for i, z in enumerate(np.linspace(-0.95, 0.95, 30))
        ]
    )
    guards = filters(pg.Fleet(pg.plants.drone(), 30, 0.2, wall_margin=0.3), WIND, on_board=False)
    found = run(
        guards,
        fly,
        start,
        lambda k, x: np.clip(-x[:, :3], -1.5, 1.5),
        60,
        WIND,
        scan=lambda x, rng: ball,
    )
    assert found.is_sound
    assert found.decisions[10].status == "passed"
    assert 0.3 <= cdist(swept(found.path, 2)[..., :3].reshape(-1, 3), ball).min() < 0.45


@pytest.mark.parametrize("footprint", [None, BODY], ids=["disc", "footprint"])
@pytest.mark.parametrize("has_lag", [False, True])
@pytest.mark.quick_cases(1)
def test_a_robot_may_leave_a_point_inside_its_margin_but_is_not_sent(has_lag, footprint):
    robot = pg.plants.wheeled_base() if has_lag else pg.plants.unicycle(0.05)
    errors = pg.Uncertainty(**SLIP) if has_lag else None
    fleet = pg.Fleet(robot, 1, 0.1, wall_margin=0.3, footprint=footprint)
    points = np.linspace([0.1, -0.05], [0.1, 0.05], 11) + np.array(
        [0 if footprint is None else 0.5, 0]
    )
    for speed, is_passed in ((0.5, False), (0, True), (-0.5, True)):
        guard, x = pg.SafetyFilter(fleet, uncertainty=errors), np.zeros((1, 5 if has_lag else 3))
        decisions = []
        for _ in range(20):
            decisions.append(guard.filter(x, [[speed, 0]], points=points))
            x = fleet.step(x, decisions[-1].u)
        assert decisions[0].status == "recovering"
        assert all(each.u[0, 0] == speed for each in decisions) == is_passed
        assert x[0, 0] < 1e-3
        assert decisions[-1].certified == (speed < 0)


def test_a_robot_slides_around_a_pole_that_it_is_sent_through():
    guard, path, pole = one(pg.plants.point_mass(0.1)), [np.zeros((1, 4))], [[1, 0.05]]
    for _ in range(60):
        u = 4 * ([3, 0] - path[-1][:, :2]) - 4 * path[-1][:, 2:]
        path.append(guard.system.step(path[-1], guard.filter(path[-1], u, points=pole).u))
    assert 0.3 <= cdist(swept(np.array(path))[:, 0, :2], pole).min() < 0.32
    assert path[-1][0, 0] > 2.5


FAR = np.random.default_rng(0).uniform(5, 9, (100_001, 2))


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        ({"points": FAR}, "there are more than 100,000 points"),
        ({"points": [[5, 5], [np.nan, 1]]}, "a sensed point is not finite"),
        ({"points": [[np.inf, 1]]}, "a sensed point is not finite"),
        (
            {"moving": np.tile([50, 50, 0.1, 0], (1001, 1))},
            "there are more than 1,000 moving obstacles",
        ),
    ],
)
def test_too_much_or_lost_data_brakes_and_says_why(extra, reason):
    guard = one()
    assert guard.filter([[0, 0, 0]], [[1, 0]], points=FAR[:-1]).status == "passed"
    decision = guard.filter([[0.1, 0, 0]], [[1, 0]], **extra)
    assert (decision.status, decision.reason, decision.u.any()) == ("backup", reason, False)
    assert guard.filter([[0.1, 0, 0]], [[1, 0]], points=[]).status == "passed"


def test_too_many_neighbours_brake():
    guard = pg.OnboardFilter(pg.Fleet(pg.plants.unicycle(), 2, 0.1))
    guard.filter([0, 0, 0], [0, 0], [])
    decision = guard.filter([0, 0, 0], [1, 0], np.full((100_001, 3), 9.0))
    assert (decision.reason, decision.u.any()) == ("there are more than 100,000 neighbours", False)


def test_the_last_of_many_points_counts_and_none_is_remembered():
    guard, points = one(), np.vstack([FAR[:99_999], [0.35, 0]])
    assert guard.filter([[0, 0, 0]], [[2, 0]], points=points).u[0, 0] == pytest.approx(
        0.5, abs=1e-5
    )
    assert guard.filter([[0.05, 0, 0]], [[2, 0]]).status == "passed"


def test_a_robot_that_is_hemmed_in_by_more_sides_than_fit_stays_put():
    angles = np.linspace(0, 2 * np.pi, 200)
    ring = 0.25 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert one().filter([[0, 0, 0]], [[2, 0]], points=ring).u[0, 0] == 0


def test_points_are_for_fleets_and_have_a_shape():
    with pytest.raises(pg.StateError, match="one row of 2 coordinates"):
        one().filter([[0, 0, 0]], [[1, 0]], points=[[1, 2, 3]])
    with pytest.raises(pg.StateError, match="Fleet of size 1"):
        pg.SafetyFilter(pg.plants.point_mass()).filter(np.zeros(4), [0, 0], points=[[1, 2]])
    with pytest.raises(pg.OptionError, match="point_noise is for fleets"):
        pg.SafetyFilter(pg.plants.point_mass(), uncertainty=pg.Uncertainty(point_noise=0.1))


@pytest.mark.skipif(not system_compiler(), reason="needs a C compiler")
@pytest.mark.parametrize("name", ["base", "drone"])
@pytest.mark.slow
def test_the_new_robots_export(name, tmp_path):
    robot, step, errors, options, points = {
        "base": (pg.plants.wheeled_base(), roll, SLIP, {"footprint": BODY}, AISLE),
        "drone": (
            pg.plants.drone(max_accel=6),
            fly,
            WIND,
            {},
            np.array([[3.0, 0, 0], [3, 0.1, 0]]),
        ),
    }[name]
    (guard,) = filters(
        pg.Fleet(robot, 1, 0.1, wall_margin=0.05, **options), errors | {"delay": 1}, on_board=False
    )
    command = np.eye(1, len(robot.input_bounds[0]))
    linked = Linked(guard, tmp_path, command.shape, most_points=len(points))
    assert linked.call("self_test") == 0
    linked.reset()
    x, acting, statuses = np.zeros((1, len(errors["noise"]))), 0 * command, []
    for _ in range(100):
        ours, theirs = (each.filter(x, command, points=points) for each in (guard, linked))
        assert theirs.status == ours.status
        assert theirs.u == pytest.approx(ours.u, abs=0.01)
        x, acting = step(x, acting), ours.u
        statuses.append(ours.status)
    assert (statuses[20], statuses[-1]) == ("passed", "modified")
    assert linked.filter(x, command, points=np.vstack([points, points])).status == "backup"
