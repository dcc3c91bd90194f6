"""Bounds from data."""

from collections import deque

import mujoco
import numpy as np
import pytest
from reference import advance, make_fleet
from reference_fleets import KINDS
from reference_plants import cart, cart_step, hostile

import plantguard as pg

# The model is a rod of 1 kg without friction. This one has a weight at its tip, and a stiff joint.
ROD = """
<mujoco>
  <option timestep="0.002" gravity="0 0 -10"/>
  <worldbody>
    <body>
      <joint name="pivot" axis="0 1 0" damping="0.05" frictionloss="0.03"/>
      <geom type="cylinder" fromto="0 0 0 0 0 1" size="0.01" mass="1"/>
      <geom type="sphere" pos="0 0 1" size="0.02" mass="0.04"/>
    </body>
  </worldbody>
  <actuator><motor joint="pivot"/></actuator>
</mujoco>
"""


def simulate_rod(choose, steps):
    """At 50 Hz, under `choose(k, x) -> u`: states, inputs, and the angle at every finer step."""
    model = mujoco.MjModel.from_xml_string(ROD)
    data, states, inputs, angles = mujoco.MjData(model), [], [], []
    for k in range(steps):
        states.append(np.array([data.qpos[0], data.qvel[0]]))
        inputs.append(choose(k, states[-1]))
        data.ctrl[:] = inputs[-1]
        for _ in range(10):
            mujoco.mj_step(model, data)
            angles.append(data.qpos[0])
    return np.array(states), np.array(inputs), np.array(angles)


def attack_rod(guard):
    commands, decisions = hostile(0, [-2], [2]), []

    def choose(k, x):
        decisions.append(guard.filter(x, commands(k, x)))
        return decisions[-1].u

    return simulate_rod(choose, 3000)[2], decisions


@pytest.mark.slow
def test_a_mujoco_pendulum_holds_its_limits_with_bounds_from_its_log():
    plant, rng = pg.plants.pendulum(dt=0.02), np.random.default_rng(0)

    def excite(k, x):
        target = 0.22 * np.sign(np.sin(k / 40))
        return np.clip([12 * (target - x[0]) - 5 * x[0] - 3 * x[1] + rng.uniform(-2, 2)], -2, 2)

    states, inputs, _ = simulate_rod(excite, 1500)
    bounds = pg.Uncertainty.from_log(plant, states, inputs)
    angles, decisions = attack_rod(pg.SafetyFilter(plant, uncertainty=bounds))
    assert 0.15 < np.abs(angles).max() <= 0.3
    assert all(decision.certified and not decision.surprised for decision in decisions)
    assert sum(decision.status == "passed" for decision in decisions) > 300

    angles, _ = attack_rod(pg.SafetyFilter(plant))
    assert np.abs(angles).max() > 0.3


def cart_log(delay=0, steps=200):
    rng = np.random.default_rng(0)
    inputs, pushes = rng.uniform(-3, 3, (steps, 1)), rng.uniform(-1, 1, (steps, 2)) * [1e-4, 2e-3]
    states, queue = [np.zeros(2)], deque([[0.0]] * delay)
    for u, push in zip(inputs, pushes, strict=True):
        queue.append(u)
        states.append(cart_step(states[-1], queue.popleft()) + push)
    return np.array(states), inputs, np.abs(pushes[delay:]).max(axis=0)


@pytest.mark.parametrize("delay", [0, 3])
def test_the_bounds_are_the_largest_errors_times_the_margin(delay):
    states, inputs, largest = cart_log(delay)
    bounds = pg.Uncertainty.from_log(cart(), states, inputs, noise=1e-3, delay=delay, margin=1.5)
    assert bounds.disturbance == pytest.approx(1.5 * largest)
    assert (bounds.noise, bounds.delay, bounds.slip) == (1e-3, delay, None)
    flat = pg.Uncertainty.from_log(cart(), states.tolist(), [*inputs.flat, 0], delay=delay)
    assert flat.disturbance == pytest.approx(1.2 * largest)


@pytest.mark.parametrize("delay", [0, 3])
def test_a_row_of_nan_separates_two_runs(delay):
    states, inputs, largest = cart_log(delay)
    joined = np.vstack([states, [np.nan, np.nan], states]), np.vstack([inputs, [3], [3], inputs])
    bounds = pg.Uncertainty.from_log(cart(), *joined, delay=delay, margin=1)
    assert bounds.disturbance == pytest.approx(largest)


def test_a_fleets_log_gives_slip_and_a_drifting_heading():
    rng, fleet = np.random.default_rng(0), make_fleet(3)
    inputs = rng.uniform(-2, 2, (2000, 3, 2)) * (rng.random((2000, 3, 1)) < 0.8)
    states = [np.full((3, 3), 3.0)]
    for u in inputs:
        most = [0.05, 0.02, 0] * (0.02 * np.abs(u[:, :1])) + [0, 0, 1e-3]
        states.append(advance(states[-1], u) + most * rng.uniform(-1, 1, (3, 3)))
    states = np.array(states)
    states[..., 2] = np.angle(np.exp(1j * states[..., 2]))
    bounds = pg.Uncertainty.from_log(fleet, states, inputs, margin=1)
    assert bounds.slip == pytest.approx([0.05, 0.02, 0], rel=0.01)
    assert bounds.disturbance == pytest.approx([0, 0, 1e-3], rel=0.01)
    assert pg.SafetyFilter(fleet, uncertainty=bounds).tube.proved

    noisy = states + rng.uniform(-1e-4, 1e-4, states.shape)
    with pytest.raises(pg.OptionError, match=r"while a robot rests.*noise of at least"):
        pg.Uncertainty.from_log(fleet, noisy, inputs)
    slip = pg.Uncertainty.from_log(fleet, noisy, inputs, noise=1e-4, margin=1).slip
    assert 0.05 <= slip[0] < 0.08


def test_rounding_in_a_log_is_no_error_on_the_speed():
    kind, inputs = KINDS["wheeled"], np.random.default_rng(0).uniform(-2, 2, (50, 2, 2))
    states = [kind.ring(2)]
    for u in inputs:
        states.append(kind.step(states[-1], u, 0.02) * 3 / 3)
    bounds = pg.Uncertainty.from_log(kind.fleet(2), states, inputs)
    assert pg.SafetyFilter(kind.fleet(2), uncertainty=bounds).tube is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x, u: (x.T, u, {}), r"states must be real numbers of shape \(steps, 2\)"),
        (lambda x, u: (x, u[:5], {}), "a row for each of the 201 states"),
        (lambda x, u: (x, 2 * u, {}), "outside the input bounds.*after any clipping"),
        (lambda x, u: (x, None, {}), "inputs must be real numbers"),
        (lambda x, u: (x[:1], u[:1], {}), "at least 2 finite steps"),
        (lambda x, u: (x[:0], u[:0], {}), "at least 2 finite steps"),
        (lambda x, u: (x[:4], u[:4], {"delay": 9}), "at least 11 finite steps"),
        (lambda x, u: (x * np.nan, u, {}), "at least 2 finite steps"),
        (lambda x, u: (x, u, {"margin": 0.9}), "at least 1"),
    ],
)
def test_a_bad_log_is_refused(change, message):
    states, inputs, options = change(*cart_log()[:2])
    with pytest.raises(pg.OptionError, match=message):
        pg.Uncertainty.from_log(cart(), states, inputs, **options)
