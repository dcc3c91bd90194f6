"""Deadlines, on a clock that the test moves. Real times are in the benchmarks."""

import numpy as np
import pytest
from clocks import STOPPED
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
from plantguard.filter import runtime_of


@pytest.fixture
def no_time(clock):
    """For a deadline of under a second."""


def attack_cart_pole(deadline):
    guard, reference = (
        pg.SafetyFilter(pg.plants.cart_pole(), 40, deadline=deadline),
        PLANTS["cart_pole"],
    )
    path, decisions = drive(guard, np.zeros(4), hostile(0, [-10], [10]), 1000, reference.step)
    assert np.all(np.abs(path) <= np.array(reference.upper) + 1e-12)
    assert all(decision.certified for decision in decisions)
    return path, decisions


def test_a_solve_is_cut_short_at_the_deadline(clock):
    assert max(d.elapsed for d in attack_cart_pole(1e9)[1]) > 80
    path, decisions = attack_cart_pole(60)
    assert max(d.elapsed for d in decisions) <= 60
    assert 0 < sum(d.status == "backup" for d in decisions) < 200
    assert np.abs(path[:, 0]).max() > 2.3


def crowd(side):
    x = np.array([[0.205 * i, 0.205 * j, i + j] for i in range(side) for j in range(side)])
    return pg.Fleet(pg.plants.unicycle(), len(x), SEPARATION), x, ram(x, np.full(2, 0.1 * side))


def test_the_solve_of_one_large_crowd_is_cut_short_too(clock):
    fleet, x, u = crowd(15)
    patient, hurried = (pg.SafetyFilter(fleet, deadline=d).filter(x, u) for d in (1e9, 12))
    assert hurried.elapsed <= 12 < 30 < patient.elapsed
    assert hurried.certified
    assert np.abs(hurried.u[:, 0]).max() == 2


@pytest.mark.parametrize(("deadline", "used"), [(3.9, 3), (10.1, 9)])
def test_the_core_learns_how_early_to_stop(clock, deadline, used):
    """It starts at half of the deadline. The first look at the clock starts the deadline."""
    fleet, x, u = crowd(10)
    guard = pg.SafetyFilter(fleet, deadline=deadline)
    times = np.array([guard.filter(x, u).elapsed for _ in range(4000)])
    assert np.mean(times - 1 > deadline) < 0.02
    assert np.median(times[-1000:]) - 1 == used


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


def test_a_decision_reports_its_time_and_compares_without_it(monkeypatch):
    first = pg.SafetyFilter(cart(), 40).filter([0.65, 1.4], [3])
    STOPPED.installed(monkeypatch)
    second = pg.SafetyFilter(cart(), 40).filter([0.65, 1.4], [3])
    assert first.elapsed > second.elapsed == 0
    assert first == second


@pytest.mark.parametrize("deadline", [0, -1, np.nan, np.inf, "2 ms"])
def test_a_bad_deadline_is_refused(deadline):
    with pytest.raises(pg.OptionError, match="deadline must be a finite number"):
        pg.SafetyFilter(cart(), deadline=deadline)


def test_a_deadline_that_is_too_short_for_a_proof_spreads_it_over_the_calls_that_need_none(clock):
    """Every call seems to take a few seconds, so one that proves a share seems slow to prove."""
    errors, rounds = pg.Uncertainty([0, 2e-3], [1e-3, 2e-3]), {}
    for deadline in (1e9, 1.2):
        guard, rounds[deadline] = pg.SafetyFilter(cart(), None, None, errors, deadline), []

        def command(k, x, guard=guard, taken=rounds[deadline]):
            taken.append(runtime_of(guard).core.work().whole)
            return [6 * (0.5 * np.sin(k / 50) - x[0]) - 4 * x[1]]

        _, decisions = drive(guard, np.zeros(2), command, 300, cart_step)
        assert statuses(decisions) == {"passed"}
    patient, hurried = (np.array(each[50:]) for each in rounds.values())
    whole = np.median(patient[patient > 5])
    assert not np.any((patient > 5) & (patient < 0.5 * whole))
    assert np.mean((hurried > 5) & (hurried < 0.5 * whole)) > 0.02
