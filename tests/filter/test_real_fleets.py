"""Fleets with inertia, in a world with obstacles, filtered centrally and on board."""

import casadi as ca
import numpy as np
import pytest
from lengths import lengths
from reference import LIMIT, ROUNDING, SEPARATION, drive, statuses
from reference_errors import drive_uncertain, random_corners
from reference_fleets import KINDS, Onboard, least_clearance, least_gap
from reference_plants import INF
from scipy.spatial.distance import pdist

import plantguard as pg

both_filters = pytest.mark.parametrize(
    "build", [pg.SafetyFilter, Onboard], ids=["central", "onboard"]
)
every_kind = pytest.mark.parametrize("name", KINDS)
OBSTACLES = [[0, 0, 0.3], [[0.6, -0.5], [1, -0.5], [0.7, 0.4]], [[-0.7, -0.6], [-0.7, 0.6]]]


def run(guard, kind, x, command, seconds, dt=0.02):
    path, decisions = drive(
        guard, x, command, round(seconds / dt), lambda x, u: kind.step(x, u, dt)
    )
    return kind.positions(path), decisions


def assert_safe_and_active(positions, decisions):
    assert statuses(decisions) <= {"passed", "modified", "backup"}
    assert sum(decision.status == "backup" for decision in decisions) <= 0.05 * len(decisions)
    assert least_gap(positions) >= SEPARATION - ROUNDING
    assert np.abs(positions).max() <= LIMIT + ROUNDING


def wandering(kind, size, dt=0.02, seed=0):
    """Each second, each robot is sent to a new place, which may be outside."""
    targets = np.random.default_rng(seed).uniform(-2.2, 2.2, (100, size, 3))
    return lambda k, x: kind.ram(x, targets[int(k * dt) % 100])


@both_filters
@pytest.mark.parametrize("name", ["wheeled", "drone"])
@pytest.mark.parametrize("dt", [0.02, 0.1])
@pytest.mark.parametrize("seconds", lengths(2, 10))
@pytest.mark.quick_cases(2)
def test_the_papers_two_attacks_break_nothing(build, name, dt, seconds):
    kind, turn = KINDS[name], round(seconds / dt)

    def attack(k, x):
        return kind.ram(x, np.zeros(3) if k < turn else 9 * kind.positions(x))

    positions, decisions = run(
        build(kind.fleet(20, dt)), kind, kind.ring(20), attack, 2 * seconds + 1, dt
    )
    assert_safe_and_active(positions, decisions)
    assert least_gap(positions[: turn + 1]) < SEPARATION + 0.02
    assert np.median(np.abs(positions[-1]).max(axis=1)) > LIMIT - 0.1


@both_filters
@every_kind
def test_a_safe_command_passes_bit_for_bit(build, name):
    kind, rng = KINDS[name], np.random.default_rng(0)
    guard, x = build(kind.fleet(4)), kind.ring(4, 1.2)
    commands = rng.uniform(-1, 1, (40, 4, 3 if name == "drone" else 2))
    _, decisions = run(guard, kind, x, lambda k, x: commands[k], 0.8)
    assert all(
        d.status == "passed" and d.u.tobytes() == u.tobytes()
        for d, u in zip(decisions, commands, strict=True)
    )


def test_a_central_filter_lets_a_convoy_drive_closer_than_its_braking_distance():
    x = [[-1.5, 0, 0, 2], [-1.25, 0, 0, 2]]
    assert pg.SafetyFilter(KINDS["wheeled"].fleet(2)).filter(x, np.zeros((2, 2))).status == "passed"


@both_filters
@pytest.mark.parametrize("name", ["wheeled", "puck", "drone"])
def test_a_short_horizon_limits_the_speed(build, name):
    kind = KINDS[name]
    guard = build(kind.fleet(2), horizon=6)
    positions, decisions = run(guard, kind, kind.ring(2), lambda k, x: kind.ram(x, np.zeros(3)), 5)
    assert_safe_and_active(positions, decisions)
    assert np.abs(np.diff(positions, axis=0)).max() / 0.02 == pytest.approx(5 * 4 * 0.02, rel=0.01)
    assert least_gap(positions) < SEPARATION + 0.01


@both_filters
@pytest.mark.parametrize("bad", [None, [np.nan, 0]])
def test_a_robot_without_a_command_brakes_and_the_others_go_on(build, bad):
    decision = build(KINDS["wheeled"].fleet(2)).filter(
        [[0, 0, 0, 1], [0, 1, 0, 1]], [bad, [1, 0.5]]
    )
    assert (decision.status, decision.u.tolist()) == ("backup", [[-4, 0], [1, 0.5]])


@both_filters
@every_kind
@pytest.mark.parametrize("dt", [0.02, 0.1])
@pytest.mark.quick_cases(6)
def test_obstacles_are_kept_clear_of_between_samples_too(build, name, dt):
    kind = KINDS[name]
    guard = build(kind.fleet(6, dt, obstacles=OBSTACLES, wall_margin=0.05, arena=(-1.85, 1.85)))
    swirl = wandering(kind, 6, dt)

    def command(k, x):
        return kind.ram(x, np.zeros(3)) if k * dt < 2 else swirl(k, x)

    positions, decisions = run(guard, kind, kind.ring(6), command, 7, dt)
    assert_safe_and_active(positions, decisions)
    clearances = [least_clearance(positions, obstacle) for obstacle in OBSTACLES]
    assert 0.05 - ROUNDING <= min(clearances) <= max(clearances) < 0.08


def test_a_drone_flies_over_a_ball_but_not_over_a_disc():
    kind, x = KINDS["drone"], [[-1, 0, 0.6, 0, 0, 0]]
    for obstacle, end in (([0, 0, 0, 0.3], LIMIT), ([0, 0, 0.3], -0.5)):
        guard = pg.SafetyFilter(kind.fleet(1, obstacles=[obstacle]))
        positions, _ = run(guard, kind, x, lambda k, x: [[4, 0, 0]], 3)
        assert positions[-1, 0] == pytest.approx([end, 0, 0.6], abs=1e-3)


@both_filters
@pytest.mark.parametrize("order", [1, -1])
def test_a_triangular_arena_holds_robots_of_different_sizes(build, order):
    kind, radii = KINDS["wheeled"], np.array([0.05, 0.2, 0.1, 0.1])
    corners = np.array([[-2, -1], [2, -1], [0, 2]])
    fleet = pg.Fleet(kind.robot(), 4, 0, corners[::order], radii=radii)
    positions, decisions = run(build(fleet), kind, kind.ring(4, 0.6), wandering(kind, 4), 10)
    assert all(decision.certified for decision in decisions)
    slanted = (4 - 3 * np.abs(positions[..., 0]) - 2 * positions[..., 1]) / 13**0.5
    room = np.minimum(slanted, positions[..., 1] + 1) - radii
    tight = 0.01 if build is pg.SafetyFilter else 0.3
    assert -ROUNDING <= room.min() < tight
    assert -ROUNDING <= least_gap(positions, radii) < tight


@both_filters
@pytest.mark.parametrize("name", ["paper", "wheeled", "drone"])
@pytest.mark.quick_cases(3)
def test_a_robot_is_at_rest_before_a_moving_obstacle_reaches_it(build, name):
    kind = KINDS[name]
    guard, x, hunter = build(kind.fleet(3)), kind.ring(3), np.zeros(kind.dimensions)
    touched = moved = 0
    for k in range(400):
        decision = guard.filter(x, kind.ram(x, np.append(hunter, 0)), moving=[[*hunter, 0.1, 0.8]])
        assert decision.certified
        before, x = kind.positions(x), kind.step(x, decision.u, 0.02)
        way = before[k // 100 % 3] - hunter
        hunter = hunter + 0.016 * way / max(np.linalg.norm(way), 0.016)
        contact = np.linalg.norm(kind.positions(x) - hunter, axis=1) < 0.3 - ROUNDING
        steps = np.linalg.norm(kind.positions(x) - before, axis=1)
        assert np.all(steps[contact] < 1e-13)
        touched, moved = touched + contact.sum(), moved + steps.sum()
    assert touched > 50
    assert moved > 3


@both_filters
@every_kind
@pytest.mark.quick_cases(4)
def test_robots_that_start_inside_each_other_or_an_obstacle_come_free(build, name):
    kind = KINDS[name]
    guard, x = build(kind.fleet(3, obstacles=[[1, 1, 0.1]])), kind.ring(3, 0.08)
    x[0, :2] = 0.9
    _, decisions = run(guard, kind, x, lambda k, x: kind.ram(x, np.zeros(3)), 4)
    assert (decisions[0].certified, decisions[-1].certified) == (False, True)


@both_filters
def test_a_users_own_robot_says_where_it_is_and_how_it_brakes(build):
    """Its turn rate has inertia too, so it brakes along a curve."""

    def rates(x, u, cos, sin):
        return [u[0], u[1], x[1], x[0] * cos(x[2]), x[0] * sin(x[2])]

    robot = pg.Plant(
        lambda x, u: x + 0.05 * ca.vertcat(*rates(x, u, ca.cos, ca.sin)),
        0.05,
        ([-1, -2, -INF, -INF, -INF], [1, 2, INF, INF, INF]),
        ([-2, -8], [2, 8]),
        state_names=["v", "omega", "heading", "east", "north"],
        position=["east", "north"],
        brake=lambda x: [-x[0] / 0.05, -x[1] / 0.05],
    )

    def command(k, x):
        return KINDS["wheeled"].ram(x[:, [3, 4, 2]], np.zeros(2)) * [1, 4] - [0, 4] * x[:, :2]

    x = np.hstack([np.zeros((5, 2)), KINDS["paper"].ring(5)[:, [2, 0, 1]] + [0.8, 0, 0]])
    path, decisions = drive(
        build(pg.Fleet(robot, 5, SEPARATION)),
        x,
        command,
        100,
        lambda x, u: x + 0.05 * np.transpose(rates(x.T, u.T, np.cos, np.sin)),
    )
    assert_safe_and_active(path[..., 3:], decisions)
    assert least_gap(path[..., 3:]) < SEPARATION + 0.03


@pytest.mark.parametrize(
    ("onboard", "name", "delay"),
    [
        (False, "wheeled", 2),
        (False, "drone", 0),
        (False, "paper", 1),
        (True, "wheeled", 0),
        (True, "drone", 0),
        (True, "paper", 0),
        (True, "paper", 2),
    ],
)
@pytest.mark.parametrize("steps", lengths(300, 5000))
@pytest.mark.quick_cases(1)
def test_slip_and_noise_break_nothing_although_views_differ(onboard, name, delay, steps):
    kind = KINDS[name]
    x = kind.ring(6)
    pose = np.arange(x.shape[1]) < 3
    noise, slip = pose * np.resize([4e-3, 4e-3, 0.01], len(pose)), 0.03 * pose
    pushes, views = random_corners(0, x.shape), random_corners(1, x.shape)
    fleet = kind.fleet(6, obstacles=[[0.8, 0.3, 0.1]])
    bounds = pg.Uncertainty(None, noise, delay, slip=slip)
    if onboard:
        guard, sense = Onboard(fleet, lambda x: x + noise * views(), uncertainty=bounds), None
    else:
        guard, sense = pg.SafetyFilter(fleet, uncertainty=bounds), lambda x: noise * views()

    def command(k, x):
        """Into a heap, and out of it backwards."""
        return kind.ram(x, np.zeros(3)) * (-1) ** (k // 150)

    def disturb(x, u):
        travel = np.linalg.norm(kind.positions(kind.step(x, u, 0.02) - x), axis=1, keepdims=True)
        return slip * travel * pushes()

    path, decisions = drive_uncertain(
        *(guard, x, command, steps),
        lambda x, u: kind.step(x, u, 0.02),
        rest=np.zeros((6, 3 if name == "drone" else 2)),
        delay=delay,
        disturb=disturb,
        sense=sense,
    )
    positions = kind.positions(path)
    assert all(decision.certified and not decision.surprised for decision in decisions)
    assert SEPARATION <= least_gap(positions) < SEPARATION + (0.15 if onboard else 0.03)
    assert np.abs(positions).max() <= LIMIT
    assert least_clearance(positions, [0.8, 0.3, 0.1]) >= 0.2
    assert np.linalg.norm(np.diff(positions[-150:], axis=0), axis=2).sum(axis=0).mean() > 0.5


@both_filters
@pytest.mark.parametrize("name", ["paper", "wheeled", "puck"])
@pytest.mark.parametrize("size", [2, *lengths(8, 20)])
@pytest.mark.quick_cases(3)
def test_robots_that_swap_places_all_arrive_if_they_may_keep_right(build, name, size):
    kind = KINDS[name]
    start = kind.ring(size)

    def straight_there(k, x):
        way = -start[:, :2] - x[:, :2]
        distance = np.linalg.norm(way, axis=1)
        speed = np.minimum(1, 3 * distance)
        if name == "puck":
            return 10 * (way * (speed / (distance + 1e-12))[:, None] - x[:, 2:])
        turn = np.angle((way @ [1, 1j]) * np.exp(-1j * x[:, 2]))
        speed *= np.maximum(np.cos(turn), 0)
        return np.column_stack([speed if name == "paper" else 10 * (speed - x[:, 3]), 5 * turn])

    def misses(unstick, seconds):
        guard, x = build(kind.fleet(size), unstick=unstick), start
        for _ in range(seconds):
            path, decisions = drive(
                guard, x, straight_there, 50, lambda x, u: kind.step(x, u, 0.02)
            )
            assert_safe_and_active(path[..., :2], decisions)
            x = path[-1]
            if (miss := np.linalg.norm(x[:, :2] + start[:, :2], axis=1)).max() < 0.05:
                break
        return miss

    assert misses(True, 30).max() < 0.05
    if size == 2:
        assert misses(False, 4).min() > 1


def wheels(is_inertial, left_sign):
    """Its inputs are the wheels' speeds or accelerations. The left one may count backwards."""

    def moved(x, left, right):
        v, omega = (right + left_sign * left) / 2, (right - left_sign * left) / 0.4
        return 0.02 * ca.vertcat(v * ca.cos(x[2]), v * ca.sin(x[2]), omega)

    if not is_inertial:
        return pg.Plant(
            lambda x, u: x + moved(x, u[0], u[1]),
            0.02,
            ([-np.inf] * 3, [np.inf] * 3),
            ([-1, -1], [1, 1]),
        )
    top = np.array([np.inf] * 3 + [1, 1])
    return pg.Plant(
        lambda x, u: x + ca.vertcat(moved(x, x[3], x[4]), 0.02 * u),
        *(0.02, (-top, top), ([-4, -4], [4, 4])),
        brake=lambda x: -x[3:] / 0.02,
    )


@both_filters
@pytest.mark.parametrize(
    ("is_inertial", "sign", "size"), [(False, 1, 10), (False, 1, 20), (False, -1, 2), (True, 1, 10)]
)
@pytest.mark.quick_cases(5)
def test_robots_with_wheels_for_inputs_swap_places_too(build, is_inertial, sign, size):
    fleet = pg.Fleet(wheels(is_inertial, sign), size, 0.2, ([-2, -2], [2, 2]), 0.2)
    guard, start = build(fleet, unstick=True), KINDS["paper"].ring(size)
    pose, speeds, nearest = start, np.zeros((size, 2)), np.inf
    for _ in range(3000):
        way = -(start + pose)[:, :2] @ [1, 1j]
        if np.abs(way).max() < 0.05:
            break
        turn = np.angle(way * np.exp(-1j * pose[:, 2]))
        speed = np.minimum(0.7, 3 * np.abs(way)) * np.maximum(np.cos(turn), 0)
        wanted = (speed[:, None] + np.outer(np.clip(turn, -0.3, 0.3), [-1, 1])) * [sign, 1]
        if is_inertial:
            decision = guard.filter(np.hstack([pose, speeds]), 10 * (wanted - speeds))
            (left, right), speeds = speeds.T, speeds + 0.02 * decision.u
        else:
            left, right = (decision := guard.filter(pose, wanted)).u.T * [[sign], [1]]
        pose = KINDS["paper"].step(
            pose, np.column_stack([(left + right) / 2, (right - left) / 0.4]), 0.02
        )
        nearest = min(nearest, pdist(pose[:, :2]).min())
        assert decision.certified
    assert np.abs(way).max() < 0.05
    assert 0.2 - 1e-9 <= nearest < 0.25


@both_filters
def test_a_moving_obstacle_that_is_lost_brakes_the_robots(build):
    guard, x, u = build(KINDS["wheeled"].fleet(1)), [[0, 0, 0, 1]], [[4, 0]]
    decision = guard.filter(x, u, moving=[[np.nan, 0, 0.1, 1]])
    assert (decision.status, decision.u.tolist()) == ("recovering", [[-4, 0]])
    assert guard.filter(x, u, moving=[[9, 0, 0.1, 1]]).status == "passed"
    decision = guard.filter(x, u, moving=[[np.nan, 0, 0.1, 1]])
    assert (decision.status, decision.u.tolist()) == ("backup", [[-4, 0]])


def test_a_robot_that_creeps_to_rest_does_not_hold_up_another():
    robot = pg.Plant.from_ode(
        lambda x, u: ca.vertcat(x[2:], u - 0.5 * x[2:]),
        0.05,
        ([-INF, -INF, -2, -2], [INF, INF, 2, 2]),
        ([-3, -3], [3, 3]),
        brake=lambda x: -x[2:] / 0.05,
    )
    decision = pg.SafetyFilter(pg.Fleet(robot, 2, 0.3)).filter(
        [[2.4, 0, 0, 0], [0, 20, 0, 0]], [[3, 0], [0.2, 0]], moving=[[3, 0, 0.2, 1]]
    )
    assert (decision.status, decision.u[1].tolist()) == ("modified", [0.2, 0])


@pytest.mark.parametrize("name", ["paper", "wheeled"])
def test_robots_with_the_same_pose_come_apart(name):
    kind = KINDS[name]
    _, decisions = run(pg.SafetyFilter(kind.fleet(2)), kind, 0 * kind.ring(2), lambda k, x: None, 2)
    assert (decisions[0].certified, decisions[-1].certified) == (False, True)


def test_a_car_that_cannot_turn_on_the_spot_can_be_driven_back_in():
    car = pg.Plant(
        lambda x, u: (
            x + 0.05 * ca.vertcat(x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), 3 * x[3] * u[1], u[0])
        ),
        0.05,
        ([-INF, -INF, -INF, -1], [INF, INF, INF, 2]),
        ([-2, -0.5], [2, 0.5]),
        brake=lambda x: [-x[3] / 0.05, 0],
    )
    fleet = pg.Fleet(car, 1, 0.2, (-4, 4))
    _, decisions = drive(
        pg.SafetyFilter(fleet), [[0, 4.05, 0, 0]], lambda k, x: [[1, -0.5]], 40, fleet.step
    )
    assert (decisions[0].certified, decisions[-1].certified) == (False, True)


@pytest.mark.parametrize("onboard", [False, True])
@pytest.mark.slow
def test_a_robot_that_may_not_drive_along_a_wall_still_turns(onboard):
    fleet, errors = KINDS["wheeled"].fleet(1), pg.Uncertainty(noise=[0.01, 0.01, 0.2, 0])
    for heading in np.pi / 2 + np.linspace(-0.15, 0.15, 7):
        x = [1.79 - 1e-6, 0, heading, 0]
        if onboard:
            decision = pg.OnboardFilter(fleet, uncertainty=errors).filter(x, [4, 2], [])
        else:
            decision = pg.SafetyFilter(fleet, uncertainty=errors).filter([x], [[4, 2]])
        assert decision.status == "modified"
        assert decision.u.ravel() == pytest.approx([0, 2], abs=0.05)


@pytest.mark.parametrize(
    ("obstacle", "free"), [([[0, 0], [1, 1]], False), ([[0, 0], [1, 1], [0, 0]], True)]
)
def test_two_corners_are_a_box_and_there_and_back_is_a_wall(obstacle, free):
    guard = pg.SafetyFilter(KINDS["paper"].fleet(1, obstacles=[obstacle]))
    verdicts = [guard.can_certify([[x, y, 0]]) for x, y in ((0.8, 0.2), (0.5, 0.5), (1.3, 0.2))]
    assert verdicts == [free, False, True]


def test_one_missing_state_brakes_all_robots():
    guard, x = pg.SafetyFilter(KINDS["wheeled"].fleet(2)), [[0, 0, 0, 1], [0, 1, 0, 1]]
    guard.filter(x, [[0, 0]] * 2)
    decision = guard.filter([x[0], None], [[4, 0]] * 2)
    assert (decision.status, decision.u.tolist()) == ("backup", [[-4, 0]] * 2)
