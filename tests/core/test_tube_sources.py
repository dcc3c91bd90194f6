"""Tubes with drift, levels and jitter, against the worst case of their closed loops in NumPy."""

import numpy as np
import pytest
from reference_jobs import INF, windy_cart
from reference_plants import cart, cart_step
from scipy.optimize import linprog
from tubes import at_each_stage, follow, tube_of

import plantguard as pg
from plantguard.trusted.binding.header import LimitKind

pytestmark = pytest.mark.xdist_group("probes")
AFTER = 150


def responses(run, count):
    """A linear loop's path, and what one unit of each of so many sources adds to that."""
    path = run(np.vstack([np.zeros(count), np.eye(count)]))
    return path[:, 0], path[:, 1:] - path[:, :1]


def assert_near(tube, worst, share):
    """The tube holds the worst case, which fills this share of it: in the plan, and at rest."""
    bounds, last = at_each_stage(tube, len(worst))[..., : worst.shape[-1]], len(tube.bounds) - 1
    assert np.all((bounds[:, 0] <= worst[:, 0]) & (worst[:, 1] <= bounds[:, 1]))
    assert np.all(np.ptp(worst[last - 1], axis=0) >= share * np.ptp(bounds[last - 1], axis=0))
    assert np.all(np.ptp(worst[last:], axis=(0, 1)) >= share * np.ptp(bounds[last], axis=0))


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("speed_noise", [0, INF])
def test_rounding_to_levels_takes_just_half_a_gap(probes, delay, speed_noise):
    plant, radius = cart(input_levels=[[-3, -2, -1, 0, 0.5, 1, 2, 3]]), 0
    guard = pg.SafetyFilter(plant, 10, uncertainty=pg.Uncertainty(0, [0, speed_noise], delay))
    inputs = [[0]] * delay + [[1], [-0.7]] + [[-0.04]] * 8
    tube = tube_of(probes, guard, [0, 0], radius, inputs, most_generators=3000, most_backup_steps=5)
    assert tube.verdict is LimitKind.NO_LIMIT
    stages = len(tube.bounds) + 3 * AFTER

    def run(shares):
        none = np.zeros((stages, len(shares), 2))
        return follow(tube, cart_step, none[0], none, none, lambda u, k: u + 0.5 * shares[:, [k]])

    centre, effects = responses(run, stages)
    reach = np.abs(effects).sum(axis=1)
    assert_near(tube, np.stack([centre - reach, centre + reach], axis=1), 0.85)


@pytest.mark.parametrize(
    ("error", "rates", "delay", "wind"),
    [
        (0, (-0.2, 0.2), 0, 0),
        (0, (-2, 0.5), 2, 0.9),
        (INF, (-0.5, 0.5), 1, -0.95),
        (INF, (-INF, INF), 0, 0),
    ],
)
def test_a_drift_takes_what_its_rate_and_its_bounds_allow(probes, error, rates, delay, wind):
    errors = pg.Uncertainty(delay=delay, parameters={"wind": error}, drift={"wind": rates})
    guard, inputs = pg.SafetyFilter(windy_cart(), 10, uncertainty=errors), [[-wind]] * (10 + delay)
    tube = tube_of(
        probes, guard, [0, 0, wind], [0, 0, 0.05], inputs, most_generators=3000, most_backup_steps=5
    )
    assert tube.verdict is LimitKind.NO_LIMIT
    last, stages = len(tube.bounds) - 1, len(tube.bounds) + AFTER

    def step(x, u):
        return x + 0.05 * np.column_stack([x[:, 1], u[:, 0] + x[:, 2], 0 * u])

    def run(changes):
        pushes = changes.T[:, :, None] * [0, 0, 1]
        return follow(tube, step, pushes[0], pushes[1:], 0 * pushes[1:])

    centre, effects = responses(run, stages + 1)
    sums, ends = np.tri(stages + 1), np.repeat([1 - wind, 1 + wind], stages + 1)
    ranges = [(-0.05, 0.05)] + [np.clip(0.05 * np.array(rates), -2, 2)] * stages
    for stage in (1, 4, last - 1, last, last + 15, stages - 1):
        for i, side in np.ndindex(4, 2):
            sign = 2 * side - 1
            found = linprog(
                -sign * effects[stage, :, i], np.vstack([sums, -sums]), ends, bounds=ranges
            )
            worst, bound = centre[stage, i] - sign * found.fun, tube.bounds[min(stage, last), :, i]
            assert sign * (bound[side] - worst) >= -1e-9
            if stage == stages - 1 and rates[0] == -rates[1]:
                assert sign * (bound[side] - worst) <= 0.3 * np.ptp(bound) + 1e-9


@pytest.mark.parametrize("delay", [(0, 2), (2, 5)])
@pytest.mark.parametrize("pole", [1, 0.9], ids=["feedback", "none"])
def test_any_input_within_the_range_of_the_delay_may_act(probes, pole, delay):
    plant = pg.Plant.linear([[pole]], [[0.05]], 1, (-1, 1), (-1, 1))
    guard = pg.SafetyFilter(plant, 6, uncertainty=pg.Uncertainty(1e-3, 1e-3, delay))
    inputs = [[0.2]] * delay[1] + [[0.6], [0.6], [-0.5], [0.1], [0], [0]]
    tube = tube_of(probes, guard, [0], 1e-3, inputs, most_generators=3000, most_backup_steps=8)
    assert tube.verdict is LimitKind.NO_LIMIT
    assert tube.errors.has_feedback == (pole == 1)
    rng, stages, window = np.random.default_rng(0), len(tube.bounds) + AFTER, np.ptp(delay) + 1
    sides = np.resize([-1.0, 1.0], (400, 1))
    noises = (
        np.where(rng.random((stages, *sides.shape)) < rng.random(sides.shape) ** 3, 1, -1) * sides
    )
    path = follow(
        *(
            tube,
            lambda x, u: pole * x + 0.05 * u,
            1e-3 * sides,
            [1e-3 * sides] * stages,
            1e-3 * noises,
        ),
        acting=lambda sent, _: sides * (sides * sent[:window]).max(axis=0),
    )
    low, high = at_each_stage(tube, stages).swapaxes(0, 1)[:, :, None]
    assert np.all((low <= path) & (path <= high))
    filled = np.ptp(path[:, :, 0], axis=1) / (high - low)[:, 0, 0]
    assert filled[delay[1] + 4] > 0.8
    assert filled[len(tube.bounds) - 1 :].max() > 0.4


@pytest.mark.parametrize("jitter", [1, 2])
def test_the_ending_allows_for_the_largest_skew_of_the_set_that_it_starts_in(probes, jitter):
    """From the last stage on, the proof takes each input to be off by that much."""
    guard = pg.SafetyFilter(cart(), 1, uncertainty=pg.Uncertainty(1e-7, 1e-7, (0, jitter)))
    first, none = np.array([[0.05, 0]]), np.zeros((AFTER, 1, 2))
    tube = tube_of(probes, guard, [0, 0], first[0], [[0]] * (jitter + 1), most_backup_steps=0)
    assert tube.verdict is LimitKind.NO_LIMIT
    last = len(tube.bounds) - 1
    inputs = follow(tube, cart_step, first, none, none)[last:, 0, 2]
    skew = np.abs(inputs[jitter:] - inputs[:-jitter]).max()
    path = follow(
        tube, cart_step, first, none, none, acting=lambda sent, k: sent[0] - skew * (k >= last)
    )
    filled = np.abs(path[last:, 0]).max(axis=0) / tube.bounds[last, 1]
    assert np.all((filled > 0.7) & (filled <= 1))
