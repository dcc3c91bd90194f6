"""The tube of one plant: its widths against a separate simulation."""

import casadi as ca
import numpy as np
import pytest
from reference_plants import cart

import plantguard as pg
from plantguard.design.tube.slopes import Slopes
from plantguard.design.tube.widths import widths
from plantguard.model.uncertainty import ErrorBounds

A, B, K = np.array([[1.02, 0.1], [0.1, 1]]), np.array([[0], [0.1]]), np.array([[-6.0, -4]])
W, NOISE, DIRECTION = np.array([1e-3, 2e-3]), np.array([4e-3, 1e-3]), np.array([[1.0, -0.5]])


def errors_under(step, pushes, noises, delay):
    """`e`, `c` and a slanted error at each step, in a tube that starts at the first measurement."""
    x, queue, found = np.zeros(2), [np.zeros(1)] * delay, []
    offsets, centres = [np.zeros(1)] * delay, []
    for k, (push, noise) in enumerate(zip(pushes, noises, strict=True)):
        path = [x + noise]
        for u in queue:
            path.append(step(path[-1], u))
        centres = centres or path
        # The centre's own input keeps it from running away.
        planned = K @ centres[-1] if k else np.zeros(1)
        offsets.append(K @ (path[-1] - centres[-1]))
        queue.append(planned + offsets[-1])
        centres.append(step(centres[-1], planned))
        error = x - centres[k]
        found.append([*error, *offsets[k], *(DIRECTION @ error)])
        x = step(x, queue.pop(0)) + push
    return np.array(found)


def worst_signs(delay, steps):
    """By superposition: the response of each output at each time to each single impulse."""
    impulses = np.eye(4 * steps).reshape(-1, steps, 4) * np.concatenate([W, NOISE])
    linear = [errors_under(lambda x, u: A @ x + B @ u, i[:, :2], i[:, 2:], delay) for i in impulses]
    return impulses, np.array(linear)


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_a_linear_tube_is_exactly_as_wide_as_the_worst_case(delay):
    slopes = Slopes(np.hstack([A, B]), np.zeros((2, 3)), np.zeros((2, 2)), np.eye(1))
    found = widths(slopes, K, DIRECTION, ErrorBounds(W, NOISE, 0 * W, delay), rough=False)
    _, responses = worst_signs(delay, 70)
    assert found.tube == pytest.approx(np.abs(responses).sum(axis=0).max(axis=0), rel=1e-3)


@pytest.mark.parametrize("delay", [0, 4])
def test_a_nonlinear_tube_covers_what_the_linear_one_misses(delay):
    def step(x, u):
        return A @ x + B @ u + [0, 0.1 * np.sin(x[0]) - 0.01 * np.tanh(u[0])]

    spread = np.array([[0, 0, 0], [0.1, 0, 0.01]])
    errors = ErrorBounds(W, NOISE, 0 * W, delay)
    straight, bent = (
        widths(
            Slopes(np.hstack([A, B]), s, s[:, :2], np.eye(1)), K, DIRECTION, errors, rough=False
        ).tube
        for s in (0 * spread, spread)
    )
    impulses, responses = worst_signs(delay, 70)
    worst = np.zeros(4)
    for output in range(4):
        both = np.tensordot(np.sign(responses[:, -1, output]), impulses, 1)
        found = errors_under(step, both[:, :2], both[:, 2:], delay)
        worst = np.maximum(worst, np.abs(found).max(axis=0))
    assert worst[0] > 1.1 * straight[0]
    assert np.all(worst <= bent)
    assert np.all(bent <= 2 * worst)


@pytest.mark.parametrize(
    "kick", [lambda x: 0.01 * ca.floor(2 * x[0] + 0.5), lambda x: ca.if_else(x[0] > 0.6, 0.01, 0)]
)
def test_a_model_that_jumps_is_refused(kick):
    plant = cart(step=lambda x, u: [x[0] + 0.02 * x[1], x[1] + 0.02 * u[0] + kick(x)])
    with pytest.raises(pg.OptionError, match=r"jumps or bends sharply near x = .*disturbance"):
        pg.SafetyFilter(plant, 20, uncertainty=pg.Uncertainty([0, 1e-3]))


def test_plans_stay_away_from_a_jump_far_along_an_open_track():
    def step(x, u):
        return [x[0] + 0.02 * x[1], x[1] + 0.02 * u[0] + ca.if_else(x[0] > 20, 0.05, 0)]

    plant = cart(step=step, state_bounds=([-np.inf, -2], [np.inf, 2]))
    guard = pg.SafetyFilter(plant, 20, uncertainty=pg.Uncertainty([0, 1e-3]))
    assert (guard.can_certify([0.5, 0]), guard.can_certify([19, 0])) == (True, False)
    assert "plans keep x[0] from" in str(guard.tube)
