"""The manual's advice on bounds, against systems that move between samples as real ones do."""

import numpy as np
import pytest
from reference import DT, LIMIT, SEPARATION, drive
from reference_fleets import KINDS, least_gap
from reference_plants import cart

import plantguard as pg

PARTS = 20


def exact_cart(x, u):
    return np.array([x[0] + DT * x[1] + DT**2 / 2 * u[0], x[1] + DT * u[0]])


def assert_guaranteed(decisions):
    assert all(decision.certified and not decision.surprised for decision in decisions)
    assert {"passed", "modified"} <= {decision.status for decision in decisions}


@pytest.mark.parametrize("euler", [False, True])
@pytest.mark.quick_cases(1)
def test_a_force_moves_the_position_too(euler):
    push, limits = 0.15, (([-1, -2], [1, 2]), ([-3], [3]))
    plant = cart() if euler else pg.Plant.from_ode(lambda x, u: [x[1], u[0]], DT, *limits)
    bounds = pg.Uncertainty([DT**2 / 2 * (push + 3 * euler), DT * push])
    path, decisions = drive(
        pg.SafetyFilter(plant, uncertainty=bounds),
        [0, 0],
        lambda k, x: [3 if k < 150 else -3],
        300,
        lambda x, u: exact_cart(x, u + push),
    )
    assert_guaranteed(decisions)
    assert 0.9 < np.abs(path[:, 0]).max() <= 1


@pytest.mark.parametrize("name", ["paper", "wheeled", "puck"])
def test_robots_that_move_smoothly_stay_within_the_advised_bounds(name):
    kind, noise, slip = KINDS[name], DT * 2 / 2, DT * 2
    others = [0] * (kind.ring(1).shape[1] - 2)
    bounds = pg.Uncertainty(noise=[noise, noise, *others], slip=[slip, slip, *others])

    def smooth(x, u):
        moved = x
        for _ in range(PARTS):
            moved = kind.step(moved, u, DT / PARTS)
        # A robot with inertia must know its speed exactly.
        return np.hstack([moved[:, :2], kind.step(x, u, DT)[:, 2:]])

    path, decisions = drive(
        pg.SafetyFilter(kind.fleet(6), uncertainty=bounds),
        kind.ring(6),
        lambda k, x: np.clip(kind.ram(x, np.array([0, 0] if k < 100 else [3, 1])), -4, 4),
        300,
        smooth,
    )
    assert_guaranteed(decisions)
    assert SEPARATION <= least_gap(kind.positions(path)) < SEPARATION + 0.1
    assert LIMIT - 0.1 < np.abs(kind.positions(path)).max() <= LIMIT
