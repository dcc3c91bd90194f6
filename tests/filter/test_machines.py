"""Drones in wind, and bases whose speeds are noisy, in closed loop with errors at their bounds."""

import casadi as ca
import numpy as np
import pytest
import shapely
from lengths import lengths
from reference_machines import (
    BODY,
    DT,
    SLIP,
    WIND,
    drive_towards,
    filters,
    fly,
    least_between_centres,
    least_between_outlines,
    outlines,
    ring,
    roll,
    run,
    swept,
)
from reference_maps import WALLS, building

import plantguard as pg
from plantguard.model.fleet import fleet_model
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.backups import NoProof
from plantguard.trusted.terminal.hovering import linear_robot

ROOM, FLOOR, INF = ([-4, -4, 0], [4, 4, 3]), ([-4, -4], [4, 4]), np.inf
PLACES = pytest.mark.parametrize("on_board", [False, True], ids=["central", "on board"])


def to_the_middle(k, x):
    """And later into a corner of the floor."""
    return np.clip(9 * ([[0, 0, 1.5], [9, 9, -9]][k // 150 % 2] - x[:, :3]), -1.5, 1.5)


def circle(k, x):
    angles = 2 * np.pi * np.arange(len(x)) / len(x) + 0.2 * DT * k
    goal = np.column_stack([3 * np.cos(angles), 3 * np.sin(angles), 1.5 + 0 * angles])
    return np.clip(2 * (goal - x[:, :3]), -1.2, 1.2)


def ram(k, x):
    return drive_towards(x, np.roll(x[:, :2], 1 + k // 60 % 3, axis=0) if k > 80 else np.zeros(2))


def push(x, u):
    return x + DT * np.hstack([x[:, 3:], u])


def steer(x, u):
    return x + DT * np.column_stack([u[:, 0] * np.cos(x[:, 2]), u[:, 0] * np.sin(x[:, 2]), u[:, 1]])


def accelerate(x, u):
    return np.column_stack(
        [steer(x[:, :3], np.column_stack([x[:, 3], u[:, 1]])), x[:, 3] + DT * u[:, 0]]
    )


def wheels(step, n, **options):
    top = np.array([INF, INF, INF, 1.2, 1.7])[:n]
    return pg.Plant(step, DT, (-top, top), ([-1, -1.5], [1, 1.5]), **options)


def unicycle(x, u):
    return x + DT * ca.vertcat(u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1])


@PLACES
@pytest.mark.parametrize("steps", lengths(300, 6000))
def test_drones_in_wind_keep_apart_and_fly_their_formation(on_board, steps):
    errors = WIND | {"delay": 1, "dropouts": 1}
    guards = filters(pg.Fleet(pg.plants.drone(), 4, 0.4, ROOM), errors, on_board=on_board)
    found = run(
        guards, fly, ring(4, 3, 6), to_the_middle, steps, errors, is_lost=lambda k: k % 3 == 1
    )
    assert found.is_sound
    assert 0.4 <= least_between_centres(found.path, 3) < (1 if on_board else 0.65)
    assert 0 <= found.path[..., 2].min() < (0.4 if on_board else 0.1)
    assert {each.proof for each in found.decisions} == {"forever"}
    for guard in guards:
        guard.reset()
    assert run(guards, fly, ring(4, 3, 6), circle, 100, errors).shares["passed"] == 1


def test_a_drone_that_stays_blind_or_is_blown_away_says_so_and_comes_back():
    errors = WIND | {"dropouts": 2}
    (guard,) = filters(pg.Fleet(pg.plants.drone(), 1, 0.4, ROOM), errors, on_board=False)
    found = run([guard], fly, ring(1, 1, 6), circle, 30, errors, is_lost=lambda k: 5 <= k < 20)
    statuses = [each.status for each in found.decisions]
    assert statuses[4:21] == ["passed", "backup", "backup", *["recovering"] * 13, "passed"]
    assert not any(each.surprised for each in found.decisions)
    x = np.array([[3.99, 0, 1.5, 0, 0, 0]])
    decision = guard.filter(x, [[1, 0, 0]])
    assert (decision.status, decision.surprised) == ("recovering", True)
    assert "x of robot 0 is outside" in decision.reason
    for _ in range(20):
        decision = guard.filter(x := fly(x, decision.u), [[1, 0, 0]])
    assert (decision.status, decision.surprised) == ("modified", False)
    assert 3.8 < x[0, 0] < 3.95


def test_a_steady_wind_beyond_its_bound_is_noticed_before_the_wall():
    """Each step alone could be noise."""
    (guard,) = filters(pg.Fleet(pg.plants.drone(), 1, 0.4, ROOM), WIND, on_board=False)
    x, decisions = np.array([[3.5, 0, 1.5, 0, 0, 0]]), []
    while x[0, 0] < 4 + WIND["noise"][0] * 2 and len(decisions) < 200:
        decisions.append(guard.filter(x, [[1, 0, 0]]))
        x = fly(x, decisions[-1].u) + np.array([0.02, 0, 0, 0.05, 0, 0])
    assert any(each.surprised for each in decisions)


def test_a_drone_may_turn_through_the_seam_of_its_yaw():
    bounds = ([-INF] * 3, [INF] * 3), ([-1] * 3, [1] * 3)
    robot = pg.Plant(lambda x, u: x + DT * u, DT, *bounds, angles=[2])
    fleet = pg.Fleet(robot, 1, 0, ([-1, -1], [1, 1]), footprint=BODY)
    guard, x = pg.SafetyFilter(fleet, uncertainty=pg.Uncertainty(0.002, 0.005)), np.zeros((1, 3))
    path = []
    for _ in range(200):
        decision = guard.filter(x, [[0.5, 0, 1]])
        assert (decision.certified, decision.surprised) == (True, False)
        path.append(x := x + DT * decision.u + 0.002)
    assert x[0, 2] > 2 * np.pi
    assert 0.96 < shapely.bounds(outlines(swept(np.array(path))))[..., 2].max() <= 1


@PLACES
@pytest.mark.parametrize("has_outline", [False, True], ids=["discs", "footprints"])
@pytest.mark.parametrize("steps", lengths(120, 4000))
@pytest.mark.quick_cases(3)
def test_bases_with_noisy_speeds_keep_apart(on_board, has_outline, steps):
    errors, (separation, body) = SLIP | {"delay": 1}, (0.02, BODY) if has_outline else (0.4, None)
    fleet = pg.Fleet(pg.plants.wheeled_base(), 4, separation, FLOOR, footprint=body)
    found = run(
        filters(fleet, errors, on_board=on_board), roll, ring(4, 2.5, 5), ram, steps, errors
    )
    least = (
        least_between_outlines(found.path) if has_outline else least_between_centres(found.path, 2)
    )
    assert found.is_sound
    assert separation <= least < separation + (0.4 if on_board else 0.02)
    assert all(each.status == "passed" for each in found.decisions[: 20 * (4 if on_board else 1)])
    assert found.shares["backup"] < 0.05


OTHERS = {
    "a mass in wind": (lambda: pg.plants.point_mass(DT, 3), push, 6, WIND | {"delay": 1}),
    "a mass with delay": (lambda: pg.plants.point_mass(DT, 3), push, 6, {"delay": 2}),
    "an exact drone": (pg.plants.drone, fly, 6, {}),
    "a drone with a rate limit": (lambda: pg.plants.drone(max_accel=6), fly, 6, WIND),
    "an exact base": (pg.plants.wheeled_base, roll, 5, {}),
    "inertia with delay": (
        lambda: pg.plants.dynamic_unicycle(DT),
        accelerate,
        4,
        {"delay": 2, "noise": [0.01] * 3 + [0]},
    ),
    "no brake given": (
        lambda: wheels(lambda x, u: ca.vertcat(unicycle(x[:3], [x[3], u[1]]), x[3] + DT * u[0]), 4),
        accelerate,
        4,
        {},
    ),
    "a rate limit": (
        lambda: wheels(unicycle, 3, max_input_rate=[2, 4]),
        steer,
        3,
        {"noise": 0.01, "delay": 1},
    ),
}


@PLACES
@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("steps", lengths(100, 2000))
@pytest.mark.quick_cases(1)
def test_other_robots_keep_apart_and_within_their_rates(name, on_board, steps):
    build, step, n, errors = OTHERS[name]
    guards = filters(pg.Fleet(build(), 3, 0.4), errors, on_board=on_board)
    found = run(guards, step, ring(3, 2.5, n), to_the_middle if n == 6 else ram, steps, errors)
    assert found.is_sound
    is_hidden = on_board and errors.get("disturbance") is not None
    assert (
        0.4 - 1e-9 <= least_between_centres(found.path, 2 + (n == 6)) < (2.6 if is_hidden else 0.8)
    )
    if "rate" in name:
        changes = np.abs(np.diff(found.inputs, axis=0, prepend=0)).max(axis=(0, 1))
        assert changes[:2] == pytest.approx([0.3, 0.3] if n == 6 else [0.1, 0.2], abs=1e-12)
        assert "the rate limit of" in found.decisions[0].reason


def test_a_rate_limit_holds_in_recovery_blind_and_after_an_override():
    guard = pg.SafetyFilter(pg.Fleet(wheels(unicycle, 3, max_input_rate=2), 1, 0.4, FLOOR))
    guard.reset(inputs=[[1, 0]])
    assert guard.filter([[3.99, 0, 0]], [[-1, 0]]).u[0, 0] == pytest.approx(0.9)
    assert guard.filter(None, None).u[0, 0] == pytest.approx(0.8)
    decision = guard.filter([[0, 0, 0]], [[-0.55, 0.1]], applied=[[-0.5, 0]])
    assert (decision.status, decision.plan.states.shape[1:]) == ("passed", (1, 3))


def test_a_blind_drone_brakes_within_its_rate_limit_after_an_override():
    fleet = pg.Fleet(pg.plants.drone(max_accel=6), 1, 0.4, ROOM)
    guard = pg.SafetyFilter(fleet, uncertainty=pg.Uncertainty(**WIND))
    guard.reset(inputs=[[1, -1, 0]])
    assert guard.filter([[0, 0, 1.5, 1, -1, 0]], [[1, -1, 0]]).status == "passed"
    inputs = [[-1.5, 1.5, 0], guard.filter(None, None, applied=[[-1.5, 1.5, 0]]).u[0]]
    inputs += [guard.filter(None, None).u[0] for _ in range(60)]
    assert np.abs(np.diff(inputs, axis=0)).max() <= 6 * DT + 1e-9
    assert inputs[-1] == pytest.approx(0, abs=0.01)


def test_a_footprint_drives_through_a_door_and_touches_nothing_of_a_map(tmp_path):
    body, posts = 0.6 * BODY, [[1.5, -0.8, 0.1]]
    fleet = pg.Fleet(
        pg.plants.wheeled_base(),
        1,
        0,
        None,
        0.02,
        footprint=body,
        obstacles=posts,
        map=building(tmp_path)["map"],
    )
    guards, rng = filters(fleet, SLIP, on_board=False), np.random.default_rng(1)
    commands = rng.choice([-1, 0.3, 1], (50, 1, 2)) * [1, 1.5]

    def command(k, x):
        return commands[k // 25] if k > 100 else np.array([[0.7, -3 * x[0, 1] - 3 * x[0, 2]]])

    found = run(guards, roll, np.zeros((1, 5)), command, 700, SLIP)
    shapes = outlines(swept(found.path, 4), body)
    things = shapely.union_all(
        [*(shapely.box(*np.ravel(wall)) for wall in WALLS), shapely.Point(1.5, -0.8).buffer(0.1)]
    )
    assert found.is_sound
    assert all(each.status == "passed" for each in found.decisions[:100])
    assert 0.02 <= shapely.distance(shapes, things).min() < 0.04


def test_a_base_all_but_stops_before_a_person_can_reach_it_and_does_not_turn_beside_one():
    fleet = pg.Fleet(pg.plants.wheeled_base(), 1, 0, footprint=BODY)
    (guard,) = filters(fleet, SLIP, on_board=False)
    x, person, rng = np.zeros((1, 5)), np.array([4.0, 0]), np.random.default_rng(0)
    fastest = 0
    for _ in range(120):
        seen = x + SLIP["noise"] * rng.uniform(-1, 1, 5)
        decision = guard.filter(seen, [[1, 1.5 * (person[0] < 2)]], moving=[[*person, 0.2, 1]])
        assert decision.certified
        x = roll(x, decision.u)
        person += DT * 0.99 * (x[0, :2] - person) / np.linalg.norm(x[0, :2] - person)
        fastest = max(fastest, x[0, 3])
        if outlines(x)[0].distance(shapely.Point(person)) < 0.2:
            assert abs(x[0, 3]) + 0.58 * abs(x[0, 4]) < 0.08
    assert fastest > 0.99
    assert outlines(x)[0].contains(shapely.Point(person))


@pytest.mark.parametrize("speed", [0.02, 1])
@pytest.mark.parametrize("errors", [{}, SLIP], ids=["exact", "noisy"])
@pytest.mark.quick_cases(1)
def test_a_base_cannot_be_crept_through_a_person_who_stands_still(speed, errors):
    (guard,) = filters(pg.Fleet(pg.plants.wheeled_base(), 1, 0.4), errors, on_board=False)
    x = np.zeros((1, 5))
    for _ in range(300):
        decision = guard.filter(x, [[speed, 0]], moving=[[0.5, 0, 0.3, 0]])
        assert decision.status in ("passed", "modified")
        x = roll(x, decision.u)
    assert 0.17 < x[0, 0] < 0.205


@pytest.mark.parametrize("delay", [0, 3])
def test_on_board_robots_keep_apart_although_they_slip_while_they_spin(delay):
    """They spin, and each slips straight at the other. Each sees only what is in its range."""
    disc = 0.1 * np.column_stack(
        [np.cos(np.arange(16) * np.pi / 8), np.sin(np.arange(16) * np.pi / 8)]
    )
    fleet = pg.Fleet(pg.plants.unicycle(DT, 0.22, 2.84), 2, 0.1, footprint=disc)
    guards = filters(fleet, {"slip": [0.05, 0.05, 0], "delay": delay}, on_board=True)
    for gap in np.linspace(1, 1.04, 5):
        x, sent = np.array([[0, 0, 0], [gap, gap, 0]]), [np.zeros((2, 2))] * delay
        for guard in guards:
            guard.reset()
        for _ in range(90):
            is_seen = np.linalg.norm(np.diff(x[:, :2], axis=0)) <= guards[0].sensing_range
            forward = 0.22 * np.sign(np.cos(x[:, 2] - np.pi / 4)) * [1, -1]
            made = [
                guard.filter(x[i], [forward[i], 2.84], x[[1 - i] * int(is_seen)])
                for i, guard in enumerate(guards)
            ]
            assert all(each.certified for each in made)
            sent.append(np.array([each.u for each in made]))
            following = steer(x, sent.pop(0))
            moved = np.linalg.norm(following - x, axis=1, keepdims=True)
            x = following + 0.0499 * moved * [[1, 1, 0], [-1, -1, 0]]
            assert outlines(x[0], disc).distance(outlines(x[1], disc)) >= 0.1
        assert x[1, 0] - x[0, 0] < 0.35


def test_a_base_whose_speeds_act_on_each_other_drives():
    def step(x, u):
        rates = 4 * (u - x[3:]) + ca.vertcat(0.2 * x[4] ** 2, -0.5 * x[3] * x[4])
        return ca.vertcat(unicycle(x[:3], x[3:]), x[3:] + DT * rates)

    fleet = pg.Fleet(wheels(step, 5), 1, 0.4, FLOOR)
    found = run(
        filters(fleet, SLIP, on_board=False),
        fleet.step,
        np.zeros((1, 5)),
        lambda k, x: np.array([[1.0, 0]]),
        120,
        SLIP,
    )
    assert found.is_sound
    assert all(each.status == "passed" for each in found.decisions[:50])
    assert 3.9 < np.abs(found.path[..., :2]).max() <= 4


def test_footprints_that_start_too_near_are_led_apart_and_off_the_wall():
    fleet = pg.Fleet(pg.plants.wheeled_base(), 2, 0.1, FLOOR, 0.1, footprint=BODY)
    start = [[3.45, 0, 0, 0, 0], [2.4, 0.1, 0.1, 0, 0]]
    found = run(
        filters(fleet, SLIP, on_board=False), roll, start, lambda k, x: np.zeros((2, 2)), 80, SLIP
    )
    assert found.decisions[0].status == "recovering"
    assert found.decisions[-1].status == "passed"
    assert least_between_outlines(found.path) > 0


def test_a_short_horizon_limits_the_speed_of_a_base():
    fleet, errors = pg.Fleet(pg.plants.wheeled_base(), 1, 0.4), pg.Uncertainty(**SLIP)
    guard = pg.SafetyFilter(fleet, 8, uncertainty=errors)
    found = run([guard], roll, np.zeros((1, 5)), lambda k, x: np.array([[1.0, 0]]), 40, SLIP)
    assert found.is_sound
    assert 0.2 < found.path[-10:, 0, 3].mean() < 0.8


def creeping(x, u):
    return ca.vertcat(unicycle(x[:3], x[3:]), x[3:] + 0.3 * (u - x[3:]) - 0.001 * ca.sign(x[3:]))


def rolling_off(x, u):
    """The floor slopes, but only far from the middle."""
    moved = unicycle(x[:3], x[3:]) + ca.vertcat(1e-3 * ca.fmax(x[0] - 500, 0), 0, 0)
    return ca.vertcat(moved, x[3:] + 0.3 * (u - x[3:]))


@pytest.mark.parametrize(
    ("robot", "options", "message"),
    [
        (
            pg.plants.wheeled_base,
            {"uncertainty": pg.Uncertainty(1e-3)},
            "on x would move it.*slip=",
        ),
        (
            pg.plants.wheeled_base,
            {"uncertainty": pg.Uncertainty(slip=2)},
            "not shown to decay.*lower the slip",
        ),
        (pg.plants.wheeled_base, {"horizon": 1}, "at least 2"),
        (
            pg.plants.dynamic_unicycle,
            {"uncertainty": pg.Uncertainty(noise=1e-9)},
            "plants.wheeled_base",
        ),
        (
            pg.plants.drone,
            {"uncertainty": pg.Uncertainty(0.3)},
            "scale the errors by 0.*max_input_rate",
        ),
        (lambda: wheels(creeping, 5), {}, "jumps"),
        (lambda: wheels(rolling_off, 5), {}, "stays put at rest"),
        (
            lambda: pg.Plant(
                lambda x, u: x + DT * ca.vertcat(x[2:], u),
                DT,
                ([-INF] * 4, [INF] * 4),
                ([-1, -1], [1, 1]),
            ),
            {"uncertainty": pg.Uncertainty(0.01, slip=0.01)},
            "bound each speed",
        ),
        (
            lambda: pg.plants.point_mass(DT, 2, 0.05),
            {"uncertainty": pg.Uncertainty(0.01)},
            "range of vx",
        ),
    ],
)
def test_what_cannot_be_proved_is_refused_with_a_route(robot, options, message):
    with pytest.raises(pg.OptionError, match=message):
        pg.SafetyFilter(pg.Fleet(robot(), 2, 0.4), **options)


def test_the_proof_of_hovering_itself_refuses_a_robot_that_is_not_linear():
    fleet = fleet_model(pg.Fleet(pg.plants.wheeled_base(), 1, 0.4))
    with pytest.raises(NoProof, match="not linear"):
        linear_robot(fleet, ErrorBounds.none(fleet.robot))


@pytest.mark.slow
def test_the_advice_to_scale_the_errors_works():
    fleet = pg.Fleet(pg.plants.drone(), 2, 0.4)
    with pytest.raises(pg.OptionError) as refusal:
        pg.SafetyFilter(fleet, uncertainty=pg.Uncertainty(0.3))
    factor = float(str(refusal.value).partition("errors by ")[2].partition(". ")[0])
    guard = pg.SafetyFilter(fleet, uncertainty=pg.Uncertainty(0.3 * factor))
    assert "hovering" in str(guard.terminal)
    with pytest.raises(pg.OptionError, match="Widen the arena"):
        pg.SafetyFilter(
            pg.Fleet(pg.plants.drone(), 1, 0.4, (-0.03, 0.03)), uncertainty=pg.Uncertainty(**WIND)
        )


@pytest.mark.parametrize(
    ("robot", "footprint", "message"),
    [
        (pg.plants.unicycle, [[0, 0], [1, 1]], "three or more corners"),
        (pg.plants.unicycle, BODY + 3, r"around \[0, 0\]"),
        (pg.plants.unicycle, BODY[[0, 2, 1, 3]], "convex hull"),
        (pg.plants.unicycle, 20 * BODY, "does not fit"),
        (pg.plants.drone, BODY, "In 3-D, give radii"),
        (
            lambda: pg.Plant(lambda x, u: x + u, DT, ([-INF] * 3, [INF] * 3), ([-1] * 3, [1] * 3)),
            BODY,
            "Call that one",
        ),
    ],
)
def test_a_bad_footprint_is_explained(robot, footprint, message):
    with pytest.raises(pg.ModelError, match=message):
        pg.Fleet(robot(), 1, 0, (-4, 4), footprint=footprint)


@pytest.mark.parametrize("name", ["drone", "base"])
@pytest.mark.slow
def test_a_noisy_log_gives_bounds_near_the_true_ones(name):
    robot, step, errors, kind = {
        "drone": (pg.plants.drone(), fly, WIND, "disturbance"),
        "base": (
            pg.plants.wheeled_base(),
            roll,
            SLIP | {"noise": 0.2 * np.array(SLIP["noise"])},
            "slip",
        ),
    }[name]
    fleet, rng = pg.Fleet(robot, 2, 0.4), np.random.default_rng(0)
    n, top = len(errors["noise"]), robot.input_bounds[1]
    commands = rng.choice([-1, 0, 1], (30, 2, len(top))) * top
    guards = filters(fleet, errors, on_board=False)
    found = run(guards, step, ring(2, 99, n), lambda k, x: commands[k // 10], 300, errors)
    seen = found.path + errors["noise"] * rng.uniform(-1, 1, found.path.shape)
    bounds = pg.Uncertainty.from_log(fleet, seen, found.inputs, noise=errors["noise"])
    shares = (getattr(bounds, kind) / errors[kind])[3 * (name == "drone") :]
    assert np.all((shares > 0.95) & (shares < 1.3))
    assert pg.SafetyFilter(fleet, uncertainty=bounds).can_certify(ring(2, 9, n))
