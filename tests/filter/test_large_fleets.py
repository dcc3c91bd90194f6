"""Fleets of hundreds and thousands."""

import tracemalloc

import numpy as np
import pytest
from reference import ROUNDING, SEPARATION, advance, drive, ram, statuses
from reference_fleets import KINDS, least_clearance, least_gap

import plantguard as pg


def grid(side, spacing):
    places = (np.mgrid[:side, :side].reshape(2, -1).T - (side - 1) / 2) * spacing
    return np.column_stack([places, np.random.default_rng(0).uniform(-3, 3, side**2)])


def test_clusters_get_what_they_would_get_alone():
    heap, command = grid(3, 0.21), lambda x: ram(x, x[:, :2].mean(axis=0))
    alone = pg.SafetyFilter(pg.Fleet(pg.plants.unicycle(), 9, SEPARATION)).filter(
        heap, command(heap)
    )
    x = np.vstack([heap + np.array([2.0 * i, 0, 0]) for i in range(30)])
    order = np.random.default_rng(0).permutation(len(x))
    guard = pg.SafetyFilter(pg.Fleet(pg.plants.unicycle(), len(x), SEPARATION))
    together = guard.filter(x[order], np.tile(command(heap), (30, 1))[order])
    assert together.status == alone.status == "modified"
    assert together.u == pytest.approx(np.tile(alone.u, (30, 1))[order], abs=1e-6)


@pytest.mark.slow
def test_one_jam_of_a_thousand_stays_safe_and_can_leave():
    guard, x = pg.SafetyFilter(pg.Fleet(pg.plants.unicycle(), 1024, SEPARATION)), grid(32, 0.205)
    path, decisions = drive(
        guard, x, lambda k, x: ram(x, np.zeros(2)) * (1 if k < 40 else [-1, 1]), 55
    )
    assert statuses(decisions) == {"modified"}
    assert SEPARATION - ROUNDING <= least_gap(path[:, :, :2]) < SEPARATION + 1e-6
    assert np.abs(decisions[-1].u[:, 0]).mean() > 0.3


@pytest.mark.parametrize("deadline", [None, 1e-9])
def test_a_heap_brakes_and_a_robot_before_it_in_the_list_drives_on(deadline):
    x = np.vstack([[9, 9, 0], np.zeros((10_000, 3))])
    guard = pg.SafetyFilter(pg.Fleet(pg.plants.unicycle(), len(x), SEPARATION), deadline=deadline)
    decision = guard.filter(x, np.ones((len(x), 2)))
    assert decision.status == "recovering"
    assert decision.u[0, 0] == 1
    assert not decision.u[1:, 0].any()


def test_a_robot_is_kept_from_all_its_many_neighbours():
    radii, angles = np.append(3, np.full(150, 0.05)), np.linspace(0, 2 * np.pi, 150, endpoint=False)
    x = np.vstack(
        [[0, 0, 0], np.column_stack([3.1 * np.cos(angles), 3.1 * np.sin(angles), angles])]
    )
    guard = pg.SafetyFilter(pg.Fleet(pg.plants.unicycle(), 151, 0, radii=radii))
    path, decisions = drive(guard, x, lambda k, x: np.tile([-2, 0], (151, 1)), 10, advance)
    assert all(decision.certified for decision in decisions)
    assert -ROUNDING <= least_gap(path[:, :, :2], radii) < 1e-6


def test_hundreds_with_inertia_keep_clear_of_many_obstacles():
    kind, pillars = KINDS["wheeled"], [[x + 0.4, y + 0.4, 0.1] for x, y, _ in grid(6, 1.6)]
    guard = pg.SafetyFilter(kind.fleet(144, 0.1, arena=None, obstacles=pillars))
    x = np.pad(grid(12, 0.8) + np.array([0.4, 0, 0]), ((0, 0), (0, 1)))
    path, decisions = drive(
        guard,
        x,
        lambda k, x: kind.ram(x, 3 * np.sign(x[:, :2])),
        30,
        lambda x, u: kind.step(x, u, 0.1),
    )
    assert statuses(decisions) <= {"passed", "modified"}
    assert SEPARATION - ROUNDING <= least_gap(path[:, :, :2]) < SEPARATION + 0.01
    assert 0.2 - ROUNDING <= min(least_clearance(path, pillar) for pillar in pillars) < 0.21


def test_no_array_grows_with_the_square_of_the_fleet():
    peaks = []
    for side in (32, 100):
        x = grid(side, 0.26)
        tracemalloc.start()
        guard = pg.SafetyFilter(pg.Fleet(pg.plants.unicycle(), len(x), SEPARATION))
        assert guard.filter(x, np.full((len(x), 2), 2.0)).status == "modified"
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 15 * peaks[0]


def test_one_conflict_stays_local_where_every_robot_could_meet_hundreds():
    x = np.vstack([grid(20, 0.25) * [1, 1, 0], [100, 0, 0]])
    u = np.tile([0.5, 0.0], (401, 1))
    u[0, 0] = 2
    decision = pg.SafetyFilter(pg.Fleet(pg.plants.unicycle(dt=0.5), 401, SEPARATION)).filter(x, u)
    assert decision.status == "modified"
    assert least_gap(np.array([x, advance(x, decision.u, 0.5)])[:, :, :2]) >= SEPARATION - ROUNDING
    assert np.sum(np.any(decision.u != u, axis=1)) <= 20


def test_one_conflict_stays_local_where_every_robot_could_meet_hundreds_of_obstacles():
    posts = [[i / 100, 0.5, 0.001] for i in range(-100, 100)] + [[0.5, 0, 0.1]]
    x = np.array([[0, -0.25 * i, 0] for i in range(8)])
    fleet = pg.Fleet(pg.plants.unicycle(dt=2), 8, SEPARATION, obstacles=posts)
    decision = pg.SafetyFilter(fleet).filter(x, np.tile([0.5, 0], (8, 1)))
    assert decision.status == "modified"
    assert decision.u[:, 0] == pytest.approx([0.2, *[0.5] * 7], abs=1e-3)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("behind", [0.29, 0.31, 0.32])
@pytest.mark.quick_cases(4)
def test_a_robot_that_waits_for_a_moving_obstacle_holds_up_no_other(name, behind):
    kind = KINDS[name]
    x, u = 0 * kind.ring(2), np.zeros((2, len(kind.robot(0.02).equilibrium[1])))
    x[1, 1], u[:, 0] = 100, 2
    guard = pg.SafetyFilter(kind.fleet(2, arena=None, wall_margin=0))
    decision = guard.filter(x, u, moving=[[-behind, *[0] * (kind.dimensions - 1), 0.3, 1.4]])
    assert decision.status == "modified"
    assert decision.u[:, 0].tolist() == [0, 2]
