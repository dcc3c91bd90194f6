"""Deadlines, on a clock that the test moves. Real times are in the benchmarks."""

import itertools

import daqp
import numpy as np
import pytest
from reference import (
    LIMIT,
    ROUNDING,
    SEPARATION,
    drive,
    farthest,
    least_swept_separation,
    make_fleet,
    ram,
    ring,
    statuses,
)
from reference_plants import PLANTS, cart, cart_step, hostile

import plantguard as pg
from plantguard.runtime.clock import Clock


@pytest.fixture
def solves(monkeypatch):
    """Lists the time limit of each solve. Only solves move the clock, by one second each."""
    limits, real = [], daqp.solve

    def solve(*arrays, time_limit, **settings):
        limits.append(time_limit)
        return real(*arrays, **settings)

    monkeypatch.setattr(daqp, "solve", solve)
    monkeypatch.setattr("plantguard.runtime.clock.perf_counter", lambda: float(len(limits)))
    return limits


@pytest.fixture
def no_time(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr("plantguard.runtime.clock.perf_counter", lambda: float(next(ticks)))


def attack_cart_pole(deadline):
    guard, reference = (
        pg.SafetyFilter(pg.plants.cart_pole(), 40, deadline=deadline),
        PLANTS["cart_pole"],
    )
    path, decisions = drive(guard, np.zeros(4), hostile(0, [-10], [10]), 1000, reference.step)
    assert np.all(np.abs(path) <= np.array(reference.upper) + 1e-12)
    assert all(decision.certified for decision in decisions)
    return path, decisions


def test_no_solve_starts_after_the_deadline(solves):
    assert max(d.elapsed for d in attack_cart_pole(None)[1]) > 2
    assert set(solves) == {0}
    path, decisions = attack_cart_pole(2.5)
    assert max(d.elapsed for d in decisions) == 2
    assert 0 < solves[-1] <= 2.5
    assert sum(d.status == "backup" for d in decisions) < 100
    assert np.abs(path[:, 0]).max() > 2.3


@pytest.mark.parametrize("overrun", [0.2, 0.7])
def test_the_clock_learns_how_early_to_run_out(overrun, monkeypatch):
    now, clock, times = [0.0], Clock(1), []
    monkeypatch.setattr("plantguard.runtime.clock.perf_counter", lambda: now[0])
    for _ in range(3000):
        clock.start()
        now[0] += clock.left() + overrun
        times.append(clock.stop())
    assert np.mean(np.array(times) > 1) < 0.02
    assert np.mean(times[-1000:]) > 0.97


def test_with_no_time_to_solve_one_plant_is_safe_and_safe_commands_pass(no_time):
    path, decisions = attack_cart_pole(1e-3)
    late = [d for d in decisions if d.status == "backup"]
    assert {d.reason for d in late} == {"no plan near the command verified in time"}
    assert sum(d.status == "passed" for d in decisions) > 200
    assert np.abs(path[:, 0]).max() > 1.5


def test_with_no_time_to_solve_a_fleet_is_safe_and_keeps_moving(no_time):
    guard = pg.SafetyFilter(make_fleet(), deadline=1e-3)
    path, decisions = drive(guard, ring(20), lambda k, x: ram(x, np.array([k // 100, 0])), 300)
    assert all(decision.certified for decision in decisions)
    assert least_swept_separation(path) >= SEPARATION - ROUNDING
    assert farthest(path) <= LIMIT + ROUNDING
    assert decisions[0].status == "passed"
    assert np.abs(path[-1] - path[100])[:, :2].max() > 0.5


def test_the_first_plan_is_found_however_long_it_takes(no_time):
    guard = pg.SafetyFilter(cart(), 40, deadline=1e-3)
    path, decisions = drive(guard, [0.65, 1.4], lambda k, x: [3], 100, cart_step)
    assert "recovering" not in statuses(decisions)
    assert path[:, 0].max() <= 1


def test_recovery_goes_on_with_no_time(no_time):
    guard = pg.SafetyFilter(cart(), 40, deadline=1e-3)
    guard.filter([0, 0], [0])
    path, decisions = drive(guard, [1.2, 1.0], lambda k, x: [3], 80, cart_step)
    assert (decisions[0].certified, decisions[-1].certified) == (False, True)
    assert path[:, 0].max() < 1.38


def test_a_decision_reports_its_time_and_compares_without_it():
    first, second = (pg.SafetyFilter(cart(), 40).filter([0.65, 1.4], [3]) for _ in range(2))
    assert 0 < first.elapsed != second.elapsed
    assert first == second


@pytest.mark.parametrize("deadline", [0, -1, np.nan, np.inf, "2 ms"])
def test_a_bad_deadline_is_refused(deadline):
    with pytest.raises(pg.OptionError, match="deadline must be a finite number"):
        pg.SafetyFilter(cart(), deadline=deadline)
