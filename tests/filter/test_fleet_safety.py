"""Fleets in closed loop."""

from collections import Counter

import casadi as ca
import numpy as np
import pytest
from fleet_nlp import FleetNLP
from hypothesis import given
from hypothesis import strategies as st
from lengths import lengths
from malformed import malformed
from reference import (
    LIMIT,
    ROUNDING,
    SEPARATION,
    advance,
    drive,
    farthest,
    least_separation,
    least_swept_separation,
    make_fleet,
    offsets,
    ram,
    ring,
    statuses,
)

import plantguard as pg


@pytest.mark.parametrize(("seed", "swept"), [(0, True), (1, True), (2, True), (3, False)])
@pytest.mark.parametrize("steps", lengths(5000, 25_000))
@pytest.mark.slow
def test_hostile_commands_break_nothing(seed, swept, steps):
    rng, junk = np.random.default_rng(seed), malformed((20, 2))
    guard = pg.SafetyFilter(make_fleet(between_samples=swept), horizon=3)
    x, seen, travelled = ring(20), Counter(), 0.0
    for episode in range(steps // 200):
        target = rng.uniform(-3, 3, 2) if episode % 2 else rng.uniform(-3, 3, (20, 2))
        for _ in range(200):
            u, kind = ram(x, target), rng.random()
            if episode % 5 == 0:
                u = rng.choice([-2.0, 2.0], (20, 2))
            if kind < 0.05:
                u = junk[rng.integers(len(junk))]
            elif kind < 0.10:
                u[rng.integers(20), rng.integers(2)] = rng.choice([np.nan, np.inf, -np.inf])
            elif kind < 0.15:
                u = rng.choice([-1e308, 1e308, 2.0], (20, 2))
            decision = guard.filter(x, u)
            following = advance(x, decision.u)

            assert np.abs(decision.u).max() <= 2
            assert farthest(following) <= LIMIT + ROUNDING
            apart = least_swept_separation if swept else least_separation
            assert apart([x, following]) >= SEPARATION - ROUNDING
            assert (decision.status == "backup") == (kind < 0.10)
            if kind >= 0.15:
                free = advance(x, u)
                if apart([x, free]) > SEPARATION and farthest(free) < LIMIT:
                    assert decision.status == "passed"
                    assert decision.u.tobytes() == u.tobytes()
            seen[decision.status] += 1
            travelled += np.abs(decision.u[:, 0]).mean()
            x = following
    assert seen["recovering"] == 0
    assert seen["passed"] > 0.004 * steps
    assert seen["modified"] > 0.4 * steps
    assert travelled / steps > 0.5


@given(st.integers(0, 10**6), st.integers(1, 45), st.sampled_from([0.02, 0.1]))
@pytest.mark.slow
def test_any_admissible_start_stays_safe(seed, size, dt):
    rng = np.random.default_rng(seed)
    cells = rng.choice(49, size, replace=False)
    x = np.column_stack([cells // 7 * 0.2 + 0.6, cells % 7 * 0.2 - 1.8, rng.uniform(-9, 9, size)])
    guard = pg.SafetyFilter(make_fleet(size, dt))
    path, decisions = drive(
        guard, x, lambda k, x: rng.uniform(-3, 3, (size, 2)), 15, lambda x, u: advance(x, u, dt)
    )
    assert statuses(decisions) <= {"passed", "modified"}
    assert least_swept_separation(path) >= SEPARATION - ROUNDING
    assert farthest(path) <= LIMIT + ROUNDING
    assert np.abs(np.diff(path[..., :2], axis=0)).sum() > 0


@pytest.mark.slow
def test_the_correction_is_as_small_as_ipopts():
    rng = np.random.default_rng(0)
    x = ring(6, 0.5) + rng.uniform(-0.1, 0.1, (6, 3))
    guard, baseline = pg.SafetyFilter(make_fleet(6, between_samples=False), 3), FleetNLP(6)
    ours = best = 0.0
    for k in range(120):
        u = ram(x, [0, 0] if k < 40 else [3, 1])
        applied = guard.filter(x, u).u
        ours, best = ours + np.sum((applied - u) ** 2), best + np.sum((baseline(x, u) - u) ** 2)
        x = advance(x, applied)
    assert best > 100
    assert ours == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("before", [[], [None], [np.zeros((20, 2))]])
def test_a_symmetric_ring_buckles_where_that_is_nearer_the_command(before):
    x = ring(20, 0.1 / np.sin(np.pi / 20) + 1e-9)
    u = np.tile([2.0, 0.0], (20, 1))
    guard = pg.SafetyFilter(make_fleet(between_samples=False))
    *_, decision = (guard.filter(x, command) for command in [*before, u])
    assert np.sum((decision.u - u) ** 2) < 0.8 * np.sum(u**2)


def test_a_jam_that_would_not_buckle_is_searched_again():
    guard, u = pg.SafetyFilter(make_fleet(between_samples=False)), np.tile([2.0, 0.0], (20, 1))
    at_the_wall = np.column_stack([np.full(20, LIMIT), np.zeros((20, 2))])
    at_the_wall[:, 1] = np.linspace(-LIMIT, LIMIT, 10).repeat(2)
    at_the_wall[::2, [0, 2]] = -LIMIT, np.pi
    assert guard.filter(at_the_wall, u).u == pytest.approx(0 * u, abs=1e-6)
    x = ring(20, 0.1 / np.sin(np.pi / 20) + 1e-9)
    assert min(np.sum((guard.filter(x, u).u - u) ** 2) for _ in range(5)) < 0.8 * np.sum(u**2)


def test_one_robot_stops_at_the_wall():
    path, decisions = drive(
        pg.SafetyFilter(make_fleet(1)), [[0, 0, 0]], lambda k, x: [[1.9, 0]], 60
    )
    assert [d.status for d in decisions] == ["passed"] * 47 + ["modified"] * 13
    assert LIMIT - 1e-6 < path[-1, 0, 0] <= LIMIT
    assert decisions[-1].reason == "limited by the wall at x = 2 for robot 0"


def test_an_exact_head_on_pair_stops_in_contact():
    x = [[-0.5, 0, 0], [0.5, 0, np.pi]]
    path, decisions = drive(pg.SafetyFilter(make_fleet(2)), x, lambda k, x: [[1.9, 0]] * 2, 40)
    assert SEPARATION <= least_separation(path) < SEPARATION + 1e-6
    assert path[-1, :, 0] == pytest.approx([-0.1, 0.1])
    assert decisions[-1].reason == "limited by the separation of robots 0 and 1"


@pytest.mark.parametrize(
    ("heading", "command", "status", "applied"),
    [
        (0, [0, 0], "passed", [0, 0]),
        (0, [-1, 1], "passed", [-1, 1]),
        (0, [1, 1], "passed", [1, 1]),
        (0, [2, 0], "modified", [1, 1]),
        (0, [1, -1], "modified", [0, 0]),
        (np.pi / 2, [2, -2], "passed", [2, -2]),
        (np.pi / 2, [3, -3], "modified", [2, -2]),
    ],
)
def test_touching_robots(heading, command, status, applied):
    x = [[0.1, 0, heading], [0.3, 0, heading]]  # 0.3 - 0.1 rounds to just under 0.2.
    decision = pg.SafetyFilter(make_fleet(2)).filter(x, np.column_stack([command, [0, 0]]))
    assert decision.status == status
    assert decision.u[:, 0] == pytest.approx(applied, abs=1e-9)


@pytest.mark.parametrize("swept", [True, False])
def test_fast_robots_pass_through_each_other_only_if_samples_alone_count(swept):
    guard = pg.SafetyFilter(make_fleet(2, dt=0.2, between_samples=swept))
    decision = guard.filter([[-0.2, 0, 0], [0.2, 0, np.pi]], [[2, 0], [2, 0]])
    assert decision.u[:, 0] == pytest.approx([0.5, 0.5] if swept else [2, 2], abs=1e-5)


def test_robots_outside_a_conflict_keep_their_commands():
    x = [[0, 0, 0], [0.21, 0, np.pi], [1, 1, 0.3]]
    u = np.array([[2, 0.1], [2, -0.7], [0.123456789, 1.1]])
    decision = pg.SafetyFilter(make_fleet(3)).filter(x, u)
    assert decision.status == "modified"
    assert decision.u[2].tobytes() == u[2].tobytes()
    assert decision.u[:, 1].tobytes() == u[:, 1].tobytes()


@pytest.mark.parametrize("seed", range(8))
def test_a_fleet_that_starts_too_close_never_gets_closer(seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.uniform(-0.25, 0.25, (8, 2)), rng.uniform(-3, 3, 8)])
    x[1, :2] = x[0, :2]
    path, decisions = drive(pg.SafetyFilter(make_fleet(8)), x, lambda k, x: ram(x, [0, 0]), 150)
    distances = np.abs(offsets(path))
    assert np.all(distances[1:] >= np.minimum(distances[:-1], SEPARATION) - ROUNDING)
    for distance, decision in zip(distances, decisions, strict=False):
        assert decision.certified == (distance.min() >= SEPARATION - ROUNDING)
    assert decisions[0].status == "recovering"
    assert "the separation of robots" in decisions[0].reason
    assert decisions[-1].certified


def test_a_command_that_helps_goes_through_while_recovering():
    x, u = [[0, 0, 0], [0.1, 0, 0]], np.array([[-2, 0.5], [2, 0.25]])
    _, decisions = drive(pg.SafetyFilter(make_fleet(2)), x, lambda k, x: u, 3)
    assert [d.status for d in decisions] == ["recovering", "recovering", "passed"]
    assert all(np.array_equal(d.u, u) for d in decisions)


def test_a_robot_outside_the_walls_comes_back():
    path, decisions = drive(
        pg.SafetyFilter(make_fleet(1)), [[2.1, 0, 0]], lambda k, x: [[2, 0]], 20
    )
    assert decisions[0].status == "recovering"
    assert decisions[-1].status == "modified"
    assert path[-1, 0, 0] == pytest.approx(LIMIT)


@pytest.mark.parametrize("size", [2, 40])
def test_an_absurd_state_gives_an_admissible_input(size):
    x = ring(size) * [1e308, 1e308, 1]
    decision = pg.SafetyFilter(make_fleet(size)).filter(x, np.ones((size, 2)))
    assert decision.status == "recovering"
    assert np.abs(decision.u).max() <= 2


def test_a_users_own_robot_keeps_its_own_limits():
    puck = pg.Plant(
        step=lambda x, u: x + 0.1 * u,
        dt=0.1,
        state_bounds=([-5, -5], [5, 1]),
        input_bounds=([-1, -1], [1, 1]),
        constraints=lambda x: {"the pillar": ca.sumsqr(x - [2, 0]) - 0.25},
    )
    guard = pg.SafetyFilter(pg.Fleet(puck, 3, separation=0.3))
    x = np.array([[0, 0.1], [0, -0.3], [0, 0.6]])
    path, decisions = drive(guard, x, lambda k, x: [[1, 0.05]] * 3, 120, lambda x, u: x + 0.1 * u)
    assert statuses(decisions) == {"passed", "modified"}
    assert np.linalg.norm(path - [2, 0], axis=2).min() >= 0.5 - ROUNDING
    assert least_swept_separation(path) >= 0.3 - ROUNDING
    assert np.all(path <= np.array([5, 1]) + ROUNDING)
    assert path[-1, :, 0] == pytest.approx(5)
    assert any("the pillar" in decision.reason for decision in decisions)
