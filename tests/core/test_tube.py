"""Tubes against closed loops in NumPy, which take only a certificate's numbers from the core."""

import casadi as ca
import numpy as np
import pytest
from reference_errors import drive_uncertain
from reference_plants import PLANTS, cart, cart_step
from tubes import (
    assert_holds_random_runs,
    at_each_stage,
    follow,
    through_derivative,
    tube_of,
    with_tube,
)
from verdicts import at, bound

import plantguard as pg
from plantguard.filter import runtime_of
from plantguard.trusted.binding.header import LimitKind

pytestmark = pytest.mark.xdist_group("probes")
FOREVER = 250


def worst_cases(tube, radius, stages):
    """By superposition, for the cart: the least and the most of each state and input."""
    noise = tube.noise
    sizes = np.concatenate([radius, np.tile([*tube.errors.disturbance, *noise], stages)])
    impulses = np.vstack([np.zeros(len(sizes)), np.diag(sizes)])
    errors = impulses[:, 2:].reshape(len(impulses), stages, 2, 2).transpose(2, 1, 0, 3)
    path = follow(tube, cart_step, impulses[:, :2], *errors)
    reach = np.abs(path[:, 1:] - path[:, :1]).sum(axis=1)
    return np.stack([path[:, 0] - reach, path[:, 0] + reach], axis=1)


@pytest.mark.parametrize("delay", [0, 1, 4])
@pytest.mark.parametrize("speed_noise", [5e-3, np.inf])
def test_a_linear_tube_is_as_wide_as_the_worst_case_and_no_wider(probes, delay, speed_noise):
    bounds, radius = pg.Uncertainty([2e-4, 3e-3], [1e-3, speed_noise], delay), [1e-3, 5e-3]
    guard = pg.SafetyFilter(cart(), 20, uncertainty=bounds)
    inputs = [[0]] * delay + [[2]] + [[-1]] * 19
    tube = tube_of(probes, guard, [0.2, 0.45], radius, inputs, most_generators=3000)
    assert tube.verdict is LimitKind.NO_LIMIT
    last = len(tube.bounds) - 1
    worst = worst_cases(tube, radius, last + FOREVER)
    assert tube.bounds[:last] == pytest.approx(worst[:last], abs=1e-8)
    ever = np.array([worst[last:, 0].min(axis=0), worst[last:, 1].max(axis=0)])
    assert np.all((tube.bounds[last, 0] <= ever[0]) & (ever[1] <= tube.bounds[last, 1]))
    assert np.all(np.ptp(tube.bounds[last], axis=0) < 1.2 * np.ptp(ever, axis=0))


def test_a_feedback_with_more_terms_than_one_pass_takes_is_summed_whole(probes):
    delay, radius = 36, [1e-4, 1e-4]
    guard = pg.SafetyFilter(cart(), 20, uncertainty=pg.Uncertainty([0, 1e-4], 1e-4, delay))
    tube = tube_of(probes, guard, [0, 0], radius, [[0]] * (delay + 20), most_generators=3000)
    last = len(tube.bounds) - 1
    assert tube.bounds[:last] == pytest.approx(worst_cases(tube, radius, last)[:last], abs=1e-8)


@pytest.mark.parametrize(
    ("generators", "speed_noise"), [(6, 1e-4), (12, 1e-4), (48, 1e-4), (20, np.inf), (60, np.inf)]
)
def test_a_cheaper_tube_still_holds_the_worst_case(probes, generators, speed_noise):
    bounds = pg.Uncertainty([2e-5, 3e-4], [1e-4, speed_noise], 1)
    guard = pg.SafetyFilter(cart(), 20, uncertainty=bounds)
    inputs = [[0]] * 21
    tube = tube_of(probes, guard, [0, 0], [0.01, 0.02], inputs, most_generators=generators)
    worst = worst_cases(tube, [0.01, 0.02], FOREVER)
    bounds = at_each_stage(tube, FOREVER)
    assert np.all((bounds[:, 0] <= worst[:, 0]) & (worst[:, 1] <= bounds[:, 1]))


@pytest.mark.parametrize("speed_noise", [1e-4, np.inf])
def test_a_plan_that_ends_far_from_rest_is_still_held(probes, speed_noise):
    guard = pg.SafetyFilter(cart(), 6, uncertainty=pg.Uncertainty(1e-5, [1e-5, speed_noise], 2))
    tube = tube_of(probes, guard, [0, 0.02], 0, [[0]] * 8, most_backup_steps=0)
    worst, bounds = worst_cases(tube, [0, 0], FOREVER), at_each_stage(tube, FOREVER)
    assert np.abs(tube.jump).max() > 0.01
    assert np.all((bounds[:, 0] <= worst[:, 0]) & (worst[:, 1] <= bounds[:, 1]))


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("name", PLANTS)
def test_sampled_runs_stay_inside_a_nonlinear_tube(probes, name, delay):
    plant = getattr(pg.plants, name)()
    size = 1e-4 * np.nan_to_num(np.ptp(plant.state_bounds, axis=0), posinf=4)
    guard = pg.SafetyFilter(plant, 20, uncertainty=pg.Uncertainty(size, 2 * size, delay))
    tube = tube_of(probes, guard, plant.equilibrium[0], 2 * size)
    assert tube.verdict is LimitKind.NO_LIMIT

    def step(x, u):
        return np.array([PLANTS[name].step(*each) for each in zip(x, u, strict=True)])

    assert assert_holds_random_runs(tube, step, 2 * size, 20) > 0.4


BENT = {
    "a square": lambda m, x, u: 1.5 * x**2,
    "a product": lambda m, x, u: 0.6 * x * u,
    "a jump": lambda m, x, u: 0.03 * (x > 0.02),
    "a kink": lambda m, x, u: 0.2 * m.fabs(x),
}


@pytest.mark.parametrize("name", BENT)
def test_a_tube_covers_what_the_linearisation_misses(probes, name):
    def step(x, u, m=np):
        return 0.9 * x + 0.2 * u + BENT[name](m, x, u)

    plant = pg.Plant(lambda x, u: step(x, u, ca), 1, (-1, 1), (-1, 1))
    guard = pg.SafetyFilter(plant, 5, uncertainty=pg.Uncertainty(0.04, 0.005))
    tube = tube_of(probes, guard, [0], 0.005, np.zeros((5, 1)))
    assert tube.verdict is LimitKind.NO_LIMIT
    assert assert_holds_random_runs(tube, step, np.array([0.005])) > 0.6


def test_a_constant_is_never_fed_back_so_its_error_adds_no_noise(probes):
    plant = pg.Plant(lambda x, u: [x[0] + u[0], x[1]], 1, ([-1, -1], [1, 1]), (-1, 1))
    guard = pg.SafetyFilter(plant, 3, uncertainty=pg.Uncertainty(noise=[1e-3, 0.1]))
    assert [probes.probe_is_fed_back(bound(runtime_of(guard).design), i) for i in (0, 1)] == [1, 0]


def test_a_constant_that_is_not_known_exactly_pushes_for_ever(probes):
    a = np.array([[1, 0.02, 0], [0, 1, 0.02], [0, 0, 1]])
    plant = pg.Plant.linear(a, [0, 0.02, 0], 0.02, ([-1, -2, -1], [1, 2, 1]), ([-3], [3]))
    guard = pg.SafetyFilter(plant, 3, uncertainty=pg.Uncertainty(noise=[0, 0, 0.3]))
    tube = tube_of(probes, guard, [0, 0, 0], [0, 0, 0.3], np.zeros((3, 1)))
    assert tube.verdict is LimitKind.NO_LIMIT
    radius = np.array([0, 0, 0.3])
    assert assert_holds_random_runs(tube, lambda x, u: x @ a.T + u * [0, 0.02, 0], radius) > 0.5


def heavy_step(x, u):
    """By rows. The last state is a constant mass."""
    push = 0.1 * (u[0] - 0.2 * x[1] * x[2] ** 0.5 + 0.5 * x[2] * x[0]) / x[2]
    return [x[0] + 0.1 * x[1] + 0.05 * push, x[1] + push, x[2]]


@pytest.fixture(scope="module")
def heavy():
    """A filter, and the sensitivity that it would use if that paid."""
    plant = pg.Plant(heavy_step, 0.1, ([-1, -3, 0.5], [1, 3, 2]), (-9, 9), None, ([0, 0, 1], [0]))
    noise = np.array([0, 0, 0.1])
    guard = pg.SafetyFilter(plant, 6, uncertainty=pg.Uncertainty([0, 0.01, 0], noise))
    return guard, through_derivative(plant, noise, np.array([0.01, 0.02, 0.1, 0.2]))


@pytest.mark.parametrize("channels", [0, 1])
@pytest.mark.parametrize("seed", range(4))
def test_a_step_is_bounded_through_its_derivative_by_a_mass(probes, heavy, seed, channels):
    (guard, sensitivity), rng = heavy, np.random.default_rng(seed)
    sensitivity = sensitivity | {"channel_count": channels}
    design, line = with_tube(guard, **sensitivity), sensitivity["channels"][0, :2]
    centre, radius = (
        rng.uniform([-1, -1, 0.9, -3], [1, 1, 1.1, 3]) * [0, 0, 1, seed % 2],
        np.array([0.3, 2 * (seed > 1), 0.1, 1]),
    )
    out, along = np.zeros((3, 6)), np.zeros(1)
    probes.probe_dynamics(bound(design), *at(centre, radius, out, along))
    offsets = radius * rng.uniform(-2, 2, (3000, 4)).clip(-1, 1)
    points = (centre + offsets).T
    left = (np.array(heavy_step(points, points[3:])).T - out[:, 0] - offsets @ out[:, 2:].T)[:, :2]
    # Some share of the line must bring each state within its remainder.
    least, most = np.sort([(left - out[:2, 1]) / line, (left + out[:2, 1]) / line], axis=0)
    assert np.all(np.maximum(least.max(axis=1), -along) <= np.minimum(most.min(axis=1), along))
    assert np.abs(left).max() > 0.6 * (out[1, 1] + along[0] * abs(line[1]))


def test_a_tube_allows_for_a_mass_that_may_scale_each_input(probes, heavy):
    (guard, sensitivity), radius = heavy, np.array([0.05, 0.1, 0.25])
    tube = tube_of(probes, guard, [0, 0, 1], radius, np.zeros((6, 1)), **sensitivity)
    assert tube.verdict is LimitKind.NO_LIMIT

    def step(x, u):
        return np.column_stack(heavy_step(x.T, u.T))

    assert assert_holds_random_runs(tube, step, radius, 400, watched=slice(2)) > 0.3


@pytest.mark.parametrize(("error", "verdict"), [(0.2, "NO_LIMIT"), (1.1, "TERMINAL_SET")])
def test_a_gain_that_may_change_its_sign_cannot_hold_a_plant_at_rest(probes, error, verdict):
    bounds, rest = ([-1, -9], [1, 9]), ([0, 1], [0])
    plant = pg.Plant(
        lambda x, u: [x[0] + 0.1 * x[1] * u[0], x[1]], 0.1, bounds, (-9, 9), None, rest
    )
    noise = np.array([0, 0.1])
    guard = pg.SafetyFilter(plant, 1, uncertainty=pg.Uncertainty([1e-3, 0], noise))
    sensitivity = through_derivative(plant, noise, np.ones(3))
    tube = tube_of(probes, guard, [0, 1], [0, error], [[0]], **sensitivity)
    assert tube.verdict.name == verdict


def test_a_state_that_follows_a_parameter_does_not_hide_its_effect():
    """Their errors cancel at the true parameter, but not on the way there from the filter's."""

    def step(x, u, p):
        q = p["q"]
        gain, nothing = 2 - ca.cos(2 * q * (2 * x[0] - q)), (1 + q) * (1 - q) + q * q - 1
        return [q, 0.9 * x[1] + 0.1 * u[0] * gain + 0.9 * nothing]

    plant = pg.Plant(
        *(step, 0.1, ([-0.8, -1], [0.8, 1]), (-8, 8)),
        parameters={"q": 0.0},
        parameter_bounds={"q": (-0.05, 0.05)},
    )
    bounds = pg.Uncertainty(noise=[1e-3, 1e-4], parameters={"q": 0.2}, delay=2)
    slow = pg.TerminalSet(lambda x, p: [0.25 - x[1] ** 2], lambda x: [0])
    guard = pg.SafetyFilter(plant, 10, slow, bounds)
    path, decisions = drive_uncertain(
        *(guard, [0.2, 0], lambda k, x: [8], 8),
        lambda x, u: np.array(step(x, u, {"q": 0.2})),
        rest=[0],
        delay=2,
    )
    assert runtime_of(guard).design.problem.plant.errors.sensitive_count
    assert all(decision.certified and not decision.surprised for decision in decisions)
    assert 0.9 < path[:, 1].max() <= 1


def test_a_sum_that_the_feedback_cancels_still_holds_its_noise(probes):
    def step(x, u):
        return 0.9 * x + 0.2 * u + 2 * (u + 4.5 * x) ** 2

    guard = pg.SafetyFilter(
        pg.Plant(step, 1, (-1, 1), (-9, 9)), 1, None, pg.Uncertainty(1e-4, 1e-4)
    )
    noise, deadbeat = np.array([0.02]), {"weights": np.array([1, 1e-9]), "cost": np.ones((1, 1))}
    errors = {"disturbance": noise / 2, "noise": noise}
    tube = tube_of(probes, guard, [0], 0, [[0]], most_backup_steps=0, **errors, **deadbeat)
    assert tube.verdict is LimitKind.NO_LIMIT
    assert assert_holds_random_runs(tube, step, np.zeros(1)) > 0.6


def test_a_product_of_sums_is_bounded_by_how_the_errors_go_together(probes):
    """The second state copies the first, so their difference is far smaller than their boxes."""

    def step(x, u):
        first = 0.8 * x[0] + 0.1 * u + 3 * (x[0] - x[1]) * (x[0] - 0.9 * x[1])
        return [first, 0.8 * x[0] + 0.1 * u]

    plant = pg.Plant(step, 1, ([-1, -1], [1, 1]), (-1, 1))
    guard = pg.SafetyFilter(plant, 8, uncertainty=pg.Uncertainty([0.03, 0], 0.05))
    radius, tube = np.zeros(2), tube_of(probes, guard, [0, 0], 0, np.zeros((8, 1)))
    assert tube.verdict is LimitKind.NO_LIMIT
    assert assert_holds_random_runs(tube, lambda x, u: np.array(step(x.T, u[:, 0])).T, radius) > 0.8


@pytest.fixture(scope="module")
def guard():
    plant = cart(constraints=lambda x: [1.5 - x[0] - x[1]])
    return pg.SafetyFilter(plant, 4, uncertainty=pg.Uncertainty([0, 3e-3], 1e-3, 1))


@pytest.mark.parametrize(
    ("x", "inputs", "verdict"),
    [
        ([0.9, 0], [0, 3, -2, -1, 0], LimitKind.NO_LIMIT),
        ([0, 0], [0, 3.0000001, -2, -1, 0], LimitKind.INPUT_BOUND),
        ([0, 0], [0, -3, 2.999, 0, 0], LimitKind.INPUT_BOUND),
        ([0, 0], [0, 3, -2.999, 0, 0], LimitKind.INPUT_BOUND),
        ([-0.9995, 0.2], [0] * 5, LimitKind.STATE_LIMIT),
        ([0.9975, 0], [0] * 5, LimitKind.STATE_LIMIT),
        ([0, 1.499], [-3, -3, -2, -2, -2], LimitKind.STATE_LIMIT),
        ([0, 0], [0, 0, np.nan, 0, 0], LimitKind.NOT_FINITE),
    ],
)
def test_the_whole_tube_must_hold_each_limit(probes, guard, x, inputs, verdict):
    assert tube_of(probes, guard, x, 1e-3, inputs).verdict is verdict


def test_a_resting_point_that_its_feedback_cannot_hold_is_refused(probes):
    plant = pg.Plant(lambda x, u: 0.5 * x + 0.01 * u + x**2, 1, (-9, 9), (-100, 100))
    guard = pg.SafetyFilter(plant, 1, uncertainty=pg.Uncertainty(0.001))
    weak = {"weights": np.array([1e-9, 1]), "cost": np.array([[1e-9]])}
    for push, verdict in ((0.05, LimitKind.NO_LIMIT), (0.063, LimitKind.TERMINAL_SET)):
        tube = tube_of(probes, guard, [0], 0, [[0]], disturbance=np.array([push]), **weak)
        assert tube.verdict is verdict


def test_gains_that_vary_along_the_plan_act_after_the_delay(probes):
    """The step is linear in the error, so the worst case is known exactly."""
    plant = pg.Plant(
        lambda x, u: [x[0] + 0.1 * u[0] * (1.5 + ca.sin(x[1])), 0.7 * x[1]],
        1,
        ([-1, -3], [1, 3]),
        (-9, 9),
    )
    guard = pg.SafetyFilter(plant, 6, uncertainty=pg.Uncertainty([0.01, 0], delay=2))
    tube = tube_of(probes, guard, [0, -2.5], 0, np.zeros((8, 1)), most_generators=3000)
    pushes = np.eye(8)[:, :, None] * [0.01, 0]

    def step(x, u):
        return np.column_stack([x[:, 0] + 0.1 * u[:, 0] * (1.5 + np.sin(x[:, 1])), 0.7 * x[:, 1]])

    reach = np.abs(follow(tube, step, 0 * pushes[0], pushes, 0 * pushes)[..., [0, 2]]).sum(axis=1)
    assert tube.bounds[:8, 1, [0, 2]] == pytest.approx(reach, abs=1e-8)
