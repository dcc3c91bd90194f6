"""One suite of closed-loop properties, run on every ready-made plant."""

import numpy as np
import pytest
from lengths import lengths
from malformed import malformed
from reference import drive, statuses
from reference_plants import PLANTS, hostile

import plantguard as pg

every_plant = pytest.mark.parametrize("name", PLANTS)


@every_plant
@pytest.mark.parametrize("steps", lengths(1500, 10_000))
@pytest.mark.quick_cases(2)
def test_hostile_commands_break_no_limit(name, steps, model_form):
    plant, reference = getattr(pg.plants, name)(), PLANTS[name]
    lower, upper = plant.input_bounds
    command = hostile(0, lower, upper, malformed(lower.shape))
    guard = pg.SafetyFilter(plant)
    path, decisions = drive(guard, plant.equilibrium[0], command, steps, reference.step)

    slack = np.minimum(path - reference.lower, reference.upper - path)
    inputs = np.array([decision.u for decision in decisions])
    assert slack.min() >= -1e-11
    assert np.all((inputs >= lower) & (inputs <= upper))
    assert all(decision.certified for decision in decisions)
    # It is not timid: the plant gets to its limits, and the optimiser seldom gives up.
    assert slack.min() < 1e-3
    assert sum(d.status == "passed" for d in decisions) > steps / 100
    assert sum(d.reason == "no plan near the command verified" for d in decisions) < steps / 100


@every_plant
@pytest.mark.quick_cases(2)
def test_a_sensible_controller_passes_bit_for_bit(name):
    plant, reference = getattr(pg.plants, name)(), PLANTS[name]
    guard = pg.SafetyFilter(plant)
    path, decisions = drive(guard, plant.equilibrium[0], reference.controller, 1000, reference.step)
    assert statuses(decisions) == {"passed"}
    for k, decision in enumerate(decisions):
        assert decision.u.tobytes() == np.array(reference.controller(k, path[k])).tobytes()
    assert np.max(np.ptp(path, axis=0) / np.subtract(reference.upper, reference.lower)) > 0.2


@every_plant
def test_the_model_matches_its_published_equations(name):
    plant, rng = getattr(pg.plants, name)(), np.random.default_rng(0)
    lower, upper = np.nan_to_num(plant.state_bounds, posinf=2, neginf=-2)
    for _ in range(20):
        x, u = rng.uniform(lower, upper), rng.uniform(*plant.input_bounds)
        assert plant.step(x, u) == pytest.approx(PLANTS[name].step(x, u), rel=1e-12, abs=1e-13)


@pytest.mark.long
def test_a_quadrotor_with_motor_lag_moves_like_rotorpys():
    from reference_simulators import HOVER, LIFT, Crazyflie

    world, signs = Crazyflie(), np.random.default_rng(0)
    plant = pg.plants.quadrotor(room=([-2, -2, -1], [2, 2, 1]), motor_lag=0.072)

    def step(x, u):
        following = world.step(np.append(x[:12], np.sqrt(x[12:] / LIFT)), np.sqrt(u / LIFT))
        return np.append(following[:12], LIFT * following[12:] ** 2)

    assert plant.equilibrium[1] == pytest.approx(LIFT * HOVER**2)
    x = plant.equilibrium[0] + 0.1 * signs.uniform(-1, 1, 16) * (np.arange(16) < 12)
    u = plant.equilibrium[1] * signs.uniform(0.9, 1.1, 4)
    moved, expected = step(x, u) - x, plant.step(x, u) - x
    assert moved == pytest.approx(expected, abs=0.05 * np.abs(expected).max())
