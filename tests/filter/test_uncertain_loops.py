"""Hostile commands, with disturbance and noise at the corners of their bounds, and with delay."""

import re

import casadi as ca
import numpy as np
import pytest
from lengths import lengths
from reference import (
    LIMIT,
    SEPARATION,
    farthest,
    least_swept_separation,
    make_fleet,
    ram,
    ring,
    statuses,
)
from reference_errors import (
    cart_outwards,
    cart_pole_outwards,
    drive_fleet,
    drive_uncertain,
    fleet_outwards,
    random_corners,
)
from reference_plants import INF, PLANTS, TILT, cart, cart_pole, cart_step, hostile

import plantguard as pg

SINGLE = {
    "cart": (cart, cart_step, [2e-4, 3e-3], [2e-3, 5e-3], cart_outwards, [1, 2]),
    "cart_pole": (
        *(pg.plants.cart_pole, cart_pole, [1e-4, 2e-3, 1e-4, 2e-3], [1e-3, 2e-3, 5e-4, 2e-3]),
        *(cart_pole_outwards, [2.4, INF, TILT, INF]),
    ),
}
WHEELS = {"slip": [0.05, 0.05, 0.1], "disturbance": [0, 0, 2e-3], "noise": [5e-3, 5e-3, 0.02]}

every_delay = pytest.mark.parametrize("delay", [0, 1, 5])
every_push = pytest.mark.parametrize("push", ["random", "outwards"])


def signs(push, shape, outwards):
    """For the disturbance and the noise. Outwards, the noise hides what the disturbance does."""
    if push == "random":
        return random_corners(0, shape), random_corners(1, shape)
    return outwards, lambda x: -outwards(x)


def drive_plant(guard, step, bounds, command, steps, push="random", outwards=None):
    plant = guard.system
    (x, rest), n = plant.equilibrium, len(plant.equilibrium[0])
    pushed, fooled = signs(push, n, outwards)
    return drive_uncertain(
        *(guard, x, command, steps, step),
        rest=rest,
        delay=bounds.delay,
        disturb=lambda x, u: bounds.disturbance * pushed(x),
        sense=lambda x: bounds.noise * fooled(x),
    )


def attack_plant(name, delay, push, steps, *, aware):
    make, step, disturbance, noise, outwards, limits = SINGLE[name]
    plant, bounds = make(), pg.Uncertainty(disturbance, noise, delay)
    guard = pg.SafetyFilter(plant, 40, uncertainty=bounds if aware else None)
    commands = hostile(delay, *plant.input_bounds, junk=[None, [np.nan]])
    path, decisions = drive_plant(guard, step, bounds, commands, steps, push, outwards)
    return (np.abs(path) / limits).max(axis=0), decisions


def attack_fleet(delay, push, steps, *, aware):
    bounds, targets = {**WHEELS, "delay": delay}, np.random.default_rng(0).uniform(-2, 2, (200, 2))
    guard = pg.SafetyFilter(make_fleet(), uncertainty=pg.Uncertainty(**bounds) if aware else None)

    def command(k, x):
        """To one point and out through the walls, in turns."""
        return ram(x, 3 * x[:, :2] if k // 200 % 2 else targets[k // 200])

    return drive_fleet(
        guard, ring(20), command, steps, bounds, *signs(push, (20, 3), fleet_outwards)
    )


def assert_certified_without_surprise(decisions):
    assert all(decision.certified and not decision.surprised for decision in decisions)


@every_push
@every_delay
@pytest.mark.parametrize("name", SINGLE)
@pytest.mark.parametrize("steps", lengths(1000, 20_000))
@pytest.mark.quick_cases(1)
def test_one_plant_holds_its_true_limits(name, delay, push, steps):
    used, decisions = attack_plant(name, delay, push, steps, aware=True)
    assert np.all(used <= 1)
    assert_certified_without_surprise(decisions)
    assert used[0] > (0.92 if name == "cart" else 0.5)
    assert sum(decision.status == "passed" for decision in decisions) > 0.05 * steps
    assert sum("no plan near" in decision.reason for decision in decisions) < 0.01 * steps


@every_push
@every_delay
@pytest.mark.parametrize("name", SINGLE)
@pytest.mark.quick_cases(1)
def test_the_nominal_filter_of_one_plant_fails_the_same_run(name, delay, push):
    used, decisions = attack_plant(name, delay, push, 500, aware=False)
    assert used.max() > 1
    assert "recovering" in statuses(decisions)


@every_push
@every_delay
@pytest.mark.parametrize("steps", lengths(500, 20_000))
@pytest.mark.quick_cases(3)
def test_the_papers_fleet_holds_its_true_limits(delay, push, steps):
    path, decisions = attack_fleet(delay, push, steps, aware=True)
    assert SEPARATION <= least_swept_separation(path) < SEPARATION + 0.01
    assert LIMIT - 0.01 < farthest(path) <= LIMIT
    assert_certified_without_surprise(decisions)
    assert statuses(decisions) == {"passed", "modified"}
    assert np.mean([np.abs(decision.u[:, 0]) for decision in decisions[-400:]]) > 0.2


@every_push
@every_delay
def test_the_nominal_filter_of_the_fleet_fails_the_same_run(delay, push):
    path, decisions = attack_fleet(delay, push, 100, aware=False)
    assert least_swept_separation(path) < SEPARATION - 1e-3
    assert "recovering" in statuses(decisions)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("wind", [1, 0, -1])
def test_a_disturbance_of_5_percent_leaves_90_percent_of_the_range(side, wind):
    most = 0.05 * 3 * 0.02
    guard = pg.SafetyFilter(cart(), uncertainty=pg.Uncertainty([0, most]))
    path, decisions = drive_uncertain(
        *(guard, [0, 0], lambda k, x: [3 * side], 300, cart_step),
        rest=[0],
        disturb=lambda x, u: np.array([0, wind * most]),
    )
    assert_certified_without_surprise(decisions)
    assert 0.96 < side * path[-1, 0] <= np.abs(path[:, 0]).max() <= 1


@every_delay
@pytest.mark.quick_cases(2)
def test_a_sensible_controller_passes_bit_for_bit(delay):
    make, step, disturbance, noise, *_ = SINGLE["cart_pole"]
    bounds = pg.Uncertainty(np.array(disturbance) / 2, noise, min(delay, 2))
    sent = []

    def command(k, x):
        sent.append(np.array([x[0] - np.sin(k / 150) + 2.3 * x[1] + 32 * x[2] + 7 * x[3]]))
        return sent[-1]

    _, decisions = drive_plant(
        pg.SafetyFilter(make(), 40, None, bounds), step, bounds, command, 800
    )
    assert statuses(decisions) == {"passed"}
    assert all(d.u.tobytes() == u.tobytes() for d, u in zip(decisions, sent, strict=True))


def test_a_fleet_that_keeps_its_distance_passes_bit_for_bit():
    bounds, u = {**WHEELS, "delay": 5}, np.tile([0.7, 0.7 / 1.5], (20, 1))
    guard = pg.SafetyFilter(make_fleet(), uncertainty=pg.Uncertainty(**bounds))
    x = ring(20) - [0, 0, np.pi / 2]
    _, decisions = drive_fleet(
        guard, x, lambda k, x: u, 60, bounds, *signs("random", (20, 3), None)
    )
    assert all(d.status == "passed" and d.u.tobytes() == u.tobytes() for d in decisions)


@pytest.mark.parametrize("name", sorted(set(PLANTS) - {"cart_pole"}))
@pytest.mark.quick_cases(1)
def test_each_ready_made_plant_holds_its_true_limits(name):
    plant, reference = getattr(pg.plants, name)(), PLANTS[name]
    size = np.nan_to_num(np.ptp(plant.state_bounds, axis=0), posinf=4)
    bounds = pg.Uncertainty(1e-4 * size, 1e-4 * size, 1)
    guard = pg.SafetyFilter(plant, 20, uncertainty=bounds)
    path, decisions = drive_plant(
        guard, reference.step, bounds, hostile(2, *plant.input_bounds), 800
    )
    assert np.all((path >= reference.lower) & (path <= reference.upper))
    assert_certified_without_surprise(decisions)
    assert (np.ptp(path, axis=0) / size).max() > 0.15
    assert guard.tube.proved


@every_delay
@pytest.mark.quick_cases(1)
def test_the_true_rate_of_the_input_holds_its_limit(delay):
    bounds = pg.Uncertainty([0, 2e-3], [1e-3, 2e-3], delay)
    guard = pg.SafetyFilter(cart(max_input_rate=30), 50, uncertainty=bounds)
    path, decisions = drive_plant(guard, cart_step, bounds, hostile(3, [-3], [3], [None]), 1200)
    assert_certified_without_surprise(decisions)
    assert 0.5 < np.abs(np.diff([0, *(d.u[0] for d in decisions)])).max() <= 0.6
    assert 0.9 < np.abs(path[:, 0]).max() <= 1


def test_a_curved_and_a_slanted_limit_hold_with_a_moved_obstacle():
    def step(x, u):
        return x + 0.05 * np.array([x[2], x[3], u[0], u[1]])

    plant = pg.Plant(
        *(step, 0.05, ([-2] * 4, [2] * 4), ([-3, -3], [3, 3])),
        lambda x, p: [ca.sumsqr(x[:2] - p["at"]) - 0.3**2, 1 + x[0] + x[1]],
        parameters={"at": [1.5, 1.5]},
        parameter_bounds={"at": (-2, 2)},
    )
    bounds, centre = pg.Uncertainty([0, 0, 0.01, 0.01], 0.004, 1), np.array([0.8, 0.3])
    guard = pg.SafetyFilter(plant, 20, uncertainty=bounds)
    guard.set_parameters(at=centre)
    targets = [centre, [-1, -1]]

    def outwards(x):
        return np.tile(np.sign(centre - x[:2]) if x[0] > 0 else [-1, -1], 2)

    def command(k, x):
        return 9 * (targets[k // 150 % 2] - x[:2]) - 3 * x[2:]

    path, decisions = drive_plant(guard, step, bounds, command, 600, "outwards", outwards)
    assert_certified_without_surprise(decisions)
    assert 0.3 <= np.linalg.norm(path[:, :2] - centre, axis=1).min() < 0.34
    assert 0 <= (1 + path[:, 0] + path[:, 1]).min() < 0.04
    assert guard.tube.proved


@pytest.mark.parametrize(
    "shape",
    [
        lambda d2, x: ca.fmin(d2 / 0.1**2 - 1, ca.sumsqr(x[:2] - [-6, 6]) / 9 - 1),
        lambda d2, x: 1 - np.e * ca.exp(-d2 / 0.1**2),
    ],
)
@pytest.mark.quick_cases(1)
def test_an_obstacle_that_sampling_would_miss_gets_its_room(shape):
    def step(x, u):
        return x + 0.05 * u

    centre = np.array([2.0, -1])
    plant = pg.Plant(
        *(step, 0.05, ([-100] * 2, [100] * 2), ([-1, -1], [1, 1])),
        lambda x: [shape(ca.sumsqr(x - centre), x)],
    )
    bounds = pg.Uncertainty(0, 0.02)
    guard = pg.SafetyFilter(plant, 3, uncertainty=bounds)
    path, decisions = drive_plant(
        guard,
        step,
        bounds,
        lambda k, x: 5 * (centre - x),
        200,
        "outwards",
        lambda x: np.sign(centre - x),
    )
    assert_certified_without_surprise(decisions)
    assert 0.1 <= np.linalg.norm(path - centre, axis=1).min() < 0.17


def test_map_coordinates_raise_no_false_surprise():
    far = np.array([5e6, 0])
    plant = cart(state_bounds=far + np.array([[-1, -2], [1, 2]]), equilibrium=(far, [0]))
    bounds = pg.Uncertainty([0, 0.01], 0, 1)
    guard = pg.SafetyFilter(plant, 30, uncertainty=bounds)
    path, decisions = drive_plant(guard, cart_step, bounds, hostile(0, [-3], [3]), 1000)
    assert_certified_without_surprise(decisions)
    assert 0.8 < np.abs(path[:, 0] - far[0]).max() <= 1


def test_a_fleet_that_barely_knows_its_headings_stays_certified():
    bounds = {"noise": [5e-3, 5e-3, 0.9], "delay": 3}
    guard = pg.SafetyFilter(make_fleet(4), uncertainty=pg.Uncertainty(**bounds))
    path, decisions = drive_fleet(
        guard,
        ring(4),
        lambda k, x: ram(x, 3 * x[:, :2]),
        400,
        bounds,
        *signs("random", (4, 3), None),
    )
    assert_certified_without_surprise(decisions)
    assert 1.75 < farthest(path) <= LIMIT


@pytest.mark.parametrize("name", SINGLE)
@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.quick_cases(2)
def test_promised_dropouts_cost_no_certificate(name, delay):
    make, step, disturbance, noise, outwards, limits = SINGLE[name]
    push, noise = np.array(disturbance) / 2, np.array(noise)
    guard = pg.SafetyFilter(make(), 40, None, pg.Uncertainty(push, noise, delay, dropouts=2))
    lost = iter(np.where(np.arange(800) % 7 > 4, np.nan, 0))
    path, decisions = drive_uncertain(
        *(guard, 0 * push, hostile(1, *guard.system.input_bounds), 800, step),
        rest=[0],
        delay=delay,
        disturb=lambda x, u: push * outwards(x),
        sense=lambda x: next(lost) - noise * outwards(x),
    )
    assert_certified_without_surprise(decisions)
    assert decisions[5].status == "backup"
    assert 0.5 < (np.abs(path) / limits).max() <= 1


def test_a_wheel_that_turns_freely_holds_its_speed_limit():
    def step(x, u):
        return np.array([x[0] + 0.02 * x[1], x[1] + 0.02 * (u[0] - 2 * np.sin(x[0]))])

    plant = pg.Plant(step, 0.02, ([-INF, -4], [INF, 4]), ([-10], [10]), angles=[0])
    bounds = pg.Uncertainty([0, 4e-3], [2e-3, 0.01], 2)
    guard = pg.SafetyFilter(plant, 30, uncertainty=bounds)
    path, decisions = drive_plant(guard, step, bounds, lambda k, x: [10], 600)
    assert_certified_without_surprise(decisions)
    assert 3.8 < path[:, 1].max() <= 4
    assert path[-1, 0] > 30


@pytest.mark.parametrize("name", SINGLE)
@pytest.mark.slow
def test_a_delay_alone_costs_no_room(name):
    make, step, *_, limits = SINGLE[name]
    plant, bounds = make(), pg.Uncertainty(0, 0, 5)
    guard = pg.SafetyFilter(plant, 40, uncertainty=bounds)
    path, decisions = drive_plant(guard, step, bounds, hostile(0, *plant.input_bounds), 1000)
    assert_certified_without_surprise(decisions)
    assert 0.999 < (np.abs(path) / limits).max() <= 1 + 1e-12


def test_a_delay_alone_costs_a_fleet_no_room():
    guard = pg.SafetyFilter(make_fleet(), uncertainty=pg.Uncertainty(delay=5))
    none = signs("random", (20, 3), None)
    path, decisions = drive_fleet(guard, ring(20), lambda k, x: ram(x, 0), 200, {"delay": 5}, *none)
    assert_certified_without_surprise(decisions)
    assert SEPARATION - 1e-12 <= least_swept_separation(path) < SEPARATION + 1e-6


def test_a_users_own_robot_slips_safely_past_a_pillar():
    puck = pg.Plant(
        *(lambda x, u: x + 0.1 * u, 0.1, ([-5, -5], [5, 1]), ([-1, -1], [1, 1])),
        constraints=lambda x: {"the pillar": ca.hypot(x[0] - 2, x[1]) - 0.5},
    )
    guard = pg.SafetyFilter(
        pg.Fleet(puck, 3, 0.3), 2, None, pg.Uncertainty(None, 0.01, 1, slip=0.1)
    )
    corners = random_corners(0, (3, 2))
    path, decisions = drive_uncertain(
        *(guard, [[0, 0.1], [0, -0.3], [0, 0.6]], lambda k, x: [[1, -0.1]] * 3, 150),
        lambda x, u: x + 0.1 * u,
        rest=np.zeros((3, 2)),
        delay=1,
        disturb=lambda x, u: 0.01 * np.linalg.norm(u, axis=1, keepdims=True) * corners(),
        sense=lambda x: 0.01 * corners(),
    )
    assert_certified_without_surprise(decisions)
    assert 0.5 <= np.linalg.norm(path - [2, 0], axis=2).min() < 0.55
    assert least_swept_separation(path) >= 0.3
    assert 4.95 < path[:, :, 0].max() <= 5


@pytest.mark.slow
def test_a_slow_plant_with_a_wide_tube_gets_a_horizon_that_reaches_its_limits():
    """A boat's heading in waves, in degrees, with a slow rudder."""
    boat = pg.Plant.from_ode(
        lambda x, u, p: [x[1], (p["gain"] * u[0] - x[1] - 0.01 * x[1] ** 3) / 4],
        *(0.2, ([-30, -6], [30, 6]), ([-35], [35])),
        max_input_rate=7,
        parameters={"gain": 0.25},
        parameter_bounds={"gain": (0.2, 0.3)},
    )
    errors = pg.Uncertainty([0.015, 0.1], [0.5, 0.2], 1, parameters={"gain": 0.04})
    guard, x, acting, headings = pg.SafetyFilter(boat, uncertainty=errors), np.zeros(2), 0, []
    for k in range(200):
        decision = guard.filter(x, [35])
        assert decision.certified
        assert not re.search(r"= -?\d+\.\d", decision.reason), "it names a limit that was not given"
        turn = (0.22 * acting - x[1] - 0.01 * x[1] ** 3) / 4 + 0.2 * np.sin(k / 5)
        x, acting = x + 0.2 * np.array([x[1] + 0.1 * turn, turn]), decision.u[0]
        headings.append(x[0])
    assert 22 < max(headings) <= 30
