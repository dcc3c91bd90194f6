"""Delays that are long, or known only roughly."""

import numpy as np
import pytest
from reference_jobs import drive_lag, lag_filter, passed, windy_cart

import plantguard as pg


@pytest.mark.parametrize(
    "dead_time",
    [lambda k: 27, lambda k: 33, lambda k: 27 + 5 * k % 7],
    ids=["short", "long", "varying"],
)
def test_any_dead_time_within_the_range_is_covered(dead_time):
    values, decisions = drive_lag(
        lag_filter((27, 33)), lambda k: 80 if k < 100 else 100 * (k < 450 or k % 2), dead_time, 600
    )
    assert passed(decisions[:100]) == 1
    passed(decisions)
    assert 79 < values.max() <= 80


def test_a_dead_time_of_500_steps():
    values, decisions = drive_lag(lag_filter(500), lambda k: 100, lambda k: 500, 750)
    assert passed(decisions[:60]) == 1
    passed(decisions)
    assert 79.5 < values.max() <= 80


def test_an_integrator_keeps_its_feedback_through_a_delay_that_varies():
    plant = pg.Plant.linear([[1]], [[0.05]], 1, (-1, 1), (-1, 1))
    guard = pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(1e-3, 1e-3, (3, 6)))
    x, highest, sent, decisions = 0, 0, [0] * 6, []
    for k in range(200):
        decisions.append(guard.filter([x], [1 if k < 100 else (-1) ** k]))
        sent.append(decisions[-1].u[0])
        x += 0.05 * max(sent[-7:-3]) + 0.999e-3
        highest = max(highest, x)
    assert passed(decisions[:10]) == 1
    passed(decisions)
    assert 0.95 < highest <= 1


def test_limits_on_the_input_hold_for_one_that_acts_early():
    plant = pg.Plant.linear(
        [[0.9]], [[0.1]], 1, (-1, 1), (-1, 1), input_constraints=lambda x, u: [0.3 - u[0] + x[0]]
    )
    guard = pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(noise=1e-4, delay=(0, 4)))
    x, gaps, decisions = 0, [], []
    for _ in range(60):
        decisions.append(guard.filter([x], [0.9]))
        gaps.append(decisions[-1].u[0] - x)
        x += 0.1 * gaps[-1]
    passed(decisions)
    assert 0.28 < max(gaps) <= 0.3


@pytest.mark.parametrize(
    ("system", "delay", "message"),
    [
        (windy_cart, 101, "settles by itself"),
        (lambda: windy_cart(max_input_rate=5), (1, 2), "Write the rate limit into the model"),
        (lambda: pg.Fleet(pg.plants.unicycle(), 2, 0.2), (1, 2), "for one plant"),
    ],
)
def test_a_delay_that_cannot_be_covered_is_explained(system, delay, message):
    with pytest.raises(pg.OptionError, match=message):
        pg.SafetyFilter(system(), uncertainty=pg.Uncertainty(delay=delay))


def test_an_input_that_is_no_part_of_the_conflict_is_left_alone():
    """Two carts side by side, with no speed sensors. Only the first is attacked."""
    a, b = np.kron(np.eye(2), [[1, 0.05], [0, 1]]), np.kron(np.eye(2), [[0], [0.05]])
    top, noise, rng = np.array([1, 2, 1, 2]), np.tile([3e-3, np.inf], 2), np.random.default_rng(0)
    plant = pg.Plant.linear(a, b, 0.05, (-top, top), ([-3, -3], [3, 3]))
    guard, x, changes, decisions = (
        pg.SafetyFilter(plant, 20, uncertainty=pg.Uncertainty([0, 5e-3] * 2, noise)),
        np.zeros(4),
        [],
        [],
    )
    guard.reset(x, 1e-3)
    for k in range(400):
        command = [3 * np.sign(np.sin(k / 20)), np.sin(k / 3) - 4 * x[2] - 2 * x[3]]
        decisions.append(guard.filter(x + 3e-3 * rng.choice([-0.999, 0.999], 4), command))
        x = a @ x + b @ decisions[-1].u + [0, 5e-3, 0, 5e-3] * rng.choice([-0.999, 0.999], 4)
        changes.append(abs(decisions[-1].u[1] - command[1]))
    passed(decisions)
    assert np.mean(np.array(changes) > 0.01) < 0.01
