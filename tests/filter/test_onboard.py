"""One robot's own filter: its interface, and the argument behind it."""

import pickle

import casadi as ca
import numpy as np
import pytest
from reference import ROUNDING, SEPARATION, drive
from reference_fleets import KINDS, Onboard, least_gap

import plantguard as pg

WHEELED = KINDS["wheeled"]
X, AHEAD = [0, 0, 0, 1], [[0.5, 0, np.pi, 1]]


def test_it_takes_one_state_and_any_number_of_neighbours_in_any_order():
    guard, far = pg.OnboardFilter(WHEELED.fleet(2)), [[1, 1, 0, 0], [-1, 0, 1, 2]] * 40
    assert guard.filter(X, [4, 0], []).status == "passed"
    first, second = (guard.filter(X, [4, 0], others) for others in (AHEAD + far, far + AHEAD))
    assert (first.status, first.reason) == (
        "modified",
        "limited by the separation from neighbour 0",
    )
    assert second.reason.endswith("neighbour 80")
    assert first.u == pytest.approx(second.u, abs=1e-3)
    assert first.u[0] < 0
    assert (first.plan.states.shape, first.plan.inputs.shape) == ((27, 4), (26, 2))
    assert pickle.loads(pickle.dumps(guard)).filter(X, [4, 0], AHEAD) == guard.filter(
        X, [4, 0], AHEAD
    )


@pytest.mark.parametrize(
    ("x", "u", "neighbours"),
    [
        (X, None, []),
        (X, [1, 2, 3], []),
        (None, [4, 0], []),
        (X, [4, 0], None),
        (X, [4, 0], [[np.nan] * 4]),
    ],
)
def test_it_brakes_when_anything_is_missing(x, u, neighbours):
    guard = pg.OnboardFilter(WHEELED.fleet(2))
    guard.filter(X, [0, 0], [])
    decision = guard.filter(x, u, neighbours)
    assert (decision.status, decision.u.tolist()) == ("backup", [-4, 0])


@pytest.mark.parametrize("neighbours", [[0, 1, 0, 0], [[0, 1, 0]], "near"])
def test_malformed_neighbours_are_refused(neighbours):
    with pytest.raises(pg.StateError, match="neighbours"):
        pg.OnboardFilter(WHEELED.fleet(2)).filter(X, [0, 0], neighbours)


@pytest.mark.parametrize(
    ("fleet", "bounds", "message"),
    [
        (WHEELED.robot(), None, "must be a Fleet"),
        (WHEELED.fleet(2), pg.Uncertainty(noise=0.01), "unless v is known exactly.*wheeled_base"),
    ],
)
def test_what_cannot_be_honoured_is_refused(fleet, bounds, message):
    with pytest.raises(pg.PlantguardError, match=message):
        pg.OnboardFilter(fleet, uncertainty=bounds)


@pytest.mark.parametrize(
    ("name", "expected"), [("paper", 0.28), ("wheeled", 2.44), ("drone", 4.08)]
)
def test_nothing_beyond_the_sensing_range_matters(name, expected):
    kind, rng = KINDS[name], np.random.default_rng(0)
    guard, d = pg.OnboardFilter(kind.fleet(2, arena=None)), kind.dimensions
    assert guard.sensing_range == pytest.approx(expected, abs=0.01)
    mattered = {1.001: 0, 0.4 if name != "paper" else 0.9: 0}
    for _ in range(300):
        x = 2 * rng.choice([-1.0, 1], kind.ring(2).shape)
        way, u = rng.normal(size=d), 9 * rng.normal(size=3 if d == 3 else 2)
        if name == "drone":
            x[:, 3:] = np.outer([2, -2], np.sign(way))
        else:
            x[:, 2] = np.arctan2(way[1], way[0]) + rng.normal(0, 0.3, 2)
        for share in mattered:
            x[0, :d], x[1, :d] = 0, share * guard.sensing_range * way / np.linalg.norm(way)
            alone, seen = (guard.filter(x[0], u, others) for others in ([], x[1:]))
            mattered[share] += np.abs(alone.u - seen.u).max() > 1e-9 or alone.status != seen.status
    beyond, within = mattered.values()
    assert beyond == 0 < within


@pytest.mark.parametrize("name", KINDS)
def test_safety_holds_when_others_fail_silent_or_see_nothing(name):
    """Any robot may brake at any time, whatever the others do."""
    kind, rng = KINDS[name], np.random.default_rng(0)

    def command(k, x):
        rows = kind.ram(x, np.roll(x, 1 + k // 30, axis=0))
        return [None if rng.random() < 0.3 else row for row in rows]

    path, decisions = drive(
        Onboard(kind.fleet(6, 0.1)), kind.ring(6), command, 150, lambda x, u: kind.step(x, u, 0.1)
    )
    assert all(decision.certified for decision in decisions)
    assert SEPARATION - ROUNDING <= least_gap(kind.positions(path)) < SEPARATION + 0.05


def test_a_speed_without_bounds_is_refused():
    robot = pg.Plant(
        lambda x, u: x + 0.1 * ca.vertcat(x[2:], u),
        0.1,
        ([-np.inf] * 4, [np.inf] * 4),
        ([-1, -1], [1, 1]),
        brake=lambda x: -x[2:] / 0.1,
    )
    assert (
        pg.SafetyFilter(pg.Fleet(robot, 1, 0.2), 9).filter([[0] * 4], [[1, 1]]).status == "passed"
    )
    with pytest.raises(pg.OptionError, match="speed needs finite state_bounds"):
        pg.OnboardFilter(pg.Fleet(robot, 2, 0.2), 9)


def test_nothing_is_certified_before_the_neighbours_were_seen():
    decision = pg.OnboardFilter(WHEELED.fleet(2)).filter(X, [4, 0], None)
    assert (decision.status, decision.u.tolist()) == ("recovering", [-4, 0])
