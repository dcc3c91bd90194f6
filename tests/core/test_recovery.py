"""The way back from states that cannot be certified."""

import itertools

import numpy as np
import pytest
from lengths import lengths
from reference import (
    LIMIT,
    ROUNDING,
    SEPARATION,
    advance,
    drive,
    farthest,
    least_separation,
    make_fleet,
    offsets,
    ram,
)
from reference_errors import cart_outwards, drive_uncertain
from reference_plants import cart, cart_is_viable, cart_pole, cart_step

import plantguard as pg


def until_certified(guard, x, command, step, most):
    """The states on the way. Every input is checked against its bounds."""
    guard.reset()
    path, (lower, upper) = [x], getattr(guard.system, "robot", guard.system).input_bounds
    while not (decision := guard.filter(path[-1], command(path[-1]))).certified:
        assert decision.status == "recovering"
        assert np.all((decision.u >= lower) & (decision.u <= upper))
        assert len(path) <= most
        path.append(step(path[-1], decision.u))
    assert len(path) > 1
    return np.array(path)


@pytest.fixture
def paths(request):
    """Prints how long those took that a test adds, for the benchmarks' page."""
    yield (found := [])
    steps = [len(path) - 1 for path in found] or [np.nan]
    print(f"\n{request.node.name}: median {np.median(steps):.0f} steps, most {max(steps)}")


def steps_by_hand(x):
    """What a driver needs who brakes for the middle of the track and keeps to the speed limit."""
    steps = 0
    while not cart_is_viable(*x):
        speed = -np.sign(x[0]) * min(1.99, np.sqrt(5 * abs(x[0])))
        x = cart_step(x, np.clip([(speed - x[1]) / 0.02], -3, 3))
        steps += 1
    return steps


@pytest.mark.parametrize("count", lengths(40, 1000))
def test_the_cart_is_back_nearly_as_soon_as_it_can_be(count, paths):
    guard, rng = pg.SafetyFilter(cart()), np.random.default_rng(0)
    states = (x for x in rng.uniform([-2, -3], [2, 3], (9000, 2)) if not cart_is_viable(*x))
    commands = [lambda x: None, lambda x: [3 * np.sign(x[0])], lambda x: rng.uniform(-9, 9, 1)]
    for x, command in zip(itertools.islice(states, count), itertools.cycle(commands)):
        path = until_certified(guard, x, command, cart_step, 2 * steps_by_hand(x) + 5)
        assert cart_is_viable(*path[-1])
        paths.append(path)


@pytest.mark.parametrize("count", lengths(10, 1000))
def test_the_cart_pole_is_back_from_wherever_a_plain_controller_can_catch_it(count, paths):
    def is_caught(x):
        for _ in range(300):
            x = cart_pole(x, np.clip([x @ [1, 2.3, 32, 8]], -10, 10))
        return np.abs(x).max() < 0.5

    guard = pg.SafetyFilter(pg.plants.cart_pole(), 40)
    box = np.random.default_rng(0).uniform(-1, 1, (9000, 4)) * [3, 2, 0.35, 1.5]
    states = list(
        itertools.islice((x for x in box if not guard.can_certify(x) and is_caught(x)), count)
    )
    assert len(states) == count
    for x in states:
        paths.append(until_certified(guard, x, lambda x: [10 * np.sign(x[0])], cart_pole, 400))


@pytest.mark.parametrize("count", lengths(40, 1000))
def test_a_heap_of_robots_comes_apart_under_attack(count, paths):
    guard, rng = pg.SafetyFilter(make_fleet(6)), np.random.default_rng(0)
    for _ in range(count):
        centre = rng.choice([0, 1.7], 2)
        x = np.column_stack([centre + rng.uniform(-0.2, 0.2, (6, 2)), rng.uniform(-3, 3, 6)])
        path = until_certified(guard, x, lambda x, c=centre: ram(x, c), advance, 200)
        distances = np.abs(offsets(path))
        assert np.all(distances[1:] >= np.minimum(distances[:-1], SEPARATION) - ROUNDING)
        assert least_separation(path[-1]) >= SEPARATION - ROUNDING
        assert farthest(path[-1]) <= LIMIT + ROUNDING
        paths.append(path)


@pytest.mark.parametrize("command", [None, [[0, 0]], [[2, 0]]])
def test_a_robot_that_stands_sideways_to_the_way_out_turns_by_itself(command):
    x = np.array([[1.9, 0, np.pi / 2]])
    until_certified(pg.SafetyFilter(make_fleet(1)), x, lambda x: command, advance, 20)


def test_robots_elsewhere_keep_their_commands():
    x, u = [[0, 0, 0], [0.1, 0, 0], [1, 1, 0]], np.array([[2, 0], [-2, 0], [0.123, -0.4]])
    decision = pg.SafetyFilter(make_fleet(3)).filter(x, u)
    assert (decision.status, decision.u[2].tobytes()) == ("recovering", u[2].tobytes())
    assert decision.u[0, 0] < 0 < decision.u[1, 0]


@pytest.mark.parametrize(("command", "applied"), [(-3, -3), (-2.5, -2.5), (0, -3), (3, -3)])
def test_a_command_goes_through_if_it_helps(command, applied):
    decision = pg.SafetyFilter(cart()).filter([1.2, 0], [command])
    assert decision.status == "recovering"
    assert decision.u[0] == (command if applied == command else pytest.approx(applied, abs=1e-3))


@pytest.mark.parametrize("command", [None, [-3]])
def test_a_limit_that_holds_is_not_traded_for_one_that_is_broken(command):
    path = until_certified(
        pg.SafetyFilter(cart()), np.array([5.0, 0]), lambda x: command, cart_step, 150
    )
    assert 1.99 < np.abs(path[:, 1]).max() <= 2 + 1e-9


def test_no_command_deepens_an_overshoot():
    path, _ = drive(pg.SafetyFilter(cart()), [0.9, 1.5], lambda k, x: [-2.5], 40, cart_step)
    assert path[:, 0].max() == pytest.approx(0.9 + 0.02 * np.arange(1.5, 0, -0.06).sum(), abs=1e-4)


@pytest.mark.parametrize("delay", [0, 5])
def test_a_steady_push_cannot_keep_the_plant_just_outside(delay):
    push, noise = np.array([2e-4, 3e-3]), np.array([2e-3, 5e-3])
    guard = pg.SafetyFilter(cart(), uncertainty=pg.Uncertainty(push, noise, delay))
    path, decisions = drive_uncertain(
        *(guard, [1.2, 0.5], lambda k, x: [3], 200, cart_step),
        rest=[0],
        delay=delay,
        disturb=lambda x, u: push * cart_outwards(x),
        sense=lambda x: -noise * cart_outwards(x),
    )
    back = [decision.certified for decision in decisions].index(True)
    assert 0 < back < 70
    assert all(decision.certified for decision in decisions[back:])
    assert path[back:, 0].max() <= 1


@pytest.mark.parametrize("uncertainty", [None, pg.Uncertainty([0, 3e-3], 1e-3)])
@pytest.mark.parametrize("lost", [[1.2, 1], [1e154, -1e154], [1e308, 1e308]])
def test_one_failure_does_not_poison_the_next_call(lost, uncertainty):
    guard, clean = (pg.SafetyFilter(cart(), 40, None, uncertainty) for _ in range(2))
    failed = guard.filter(lost, [3])
    assert failed.status == "recovering"
    assert abs(failed.u[0]) <= 3
    x = [0.6 if uncertainty else 0.65, 1.4]
    after, expected = guard.filter(x, [3]), clean.filter(x, [3])
    assert after.status == expected.status == "modified"
    assert after.u == pytest.approx(expected.u, abs=0.02)
