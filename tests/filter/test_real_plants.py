"""Real nonlinear plants with their real errors: safe, proved, and still of use."""

from functools import cache

import casadi as ca
import gymnasium
import numpy as np
import pytest
from lengths import lengths
from reference_errors import drive_uncertain, random_corners
from reference_plants import hostile
from reference_rigs import MASSES, RIGS, pole_on_a_cart, reached
from reference_simulators import Crazyflie, Ur5, drive_in

import plantguard as pg

every_rig = pytest.mark.parametrize("name", RIGS)


@cache
def guard_of(name, **options):
    rig = RIGS[name]
    errors = pg.Uncertainty(rig.disturbance, rig.noise)
    return pg.SafetyFilter(rig.plant(), uncertainty=errors, **options)


def greedy(rig):
    """Signs that push each state on, the way that it is off its rest or is heading."""

    def signs(x):
        ahead = x + 5 * (rig.step(x, np.array(rig.equilibrium[1])) - x)
        return np.where(ahead >= rig.equilibrium[0], 1, -1)

    return signs, lambda x: -signs(x)


def run(guard, rig, command, steps, errors="random", step=None):
    n = len(rig.noise)
    pushed, fooled = greedy(rig) if errors == "greedy" else (random_corners(k, n) for k in (0, 1))
    guard.reset()
    path, decisions = drive_uncertain(
        *(guard, rig.equilibrium[0], command, steps, step or rig.step),
        rest=rig.equilibrium[1],
        disturb=lambda x, u: rig.disturbance * pushed(x),
        sense=lambda x: rig.noise * fooled(x),
    )
    assert_safe_and_proved(guard, rig, path, decisions)
    return path, decisions


def assert_safe_and_proved(guard, rig, path, decisions):
    assert guard.tube.proved
    assert guard.terminal.proved
    assert all(decision.certified and not decision.surprised for decision in decisions)
    assert np.all((path >= rig.state_bounds[0]) & (path <= rig.state_bounds[1]))
    if rig.max_input_rate:
        changes = np.abs(np.diff([decision.u for decision in decisions], axis=0))
        assert np.all(changes <= rig.dt * np.array(rig.max_input_rate))


def passed(decisions):
    return np.mean([decision.status == "passed" for decision in decisions])


@every_rig
@pytest.mark.xdist_group("rigs")
@pytest.mark.parametrize("errors", lengths("greedy", "random"))
@pytest.mark.parametrize("steps", lengths(700, 20_000))
@pytest.mark.slow
def test_an_attack_breaks_no_limit_and_reaches_most_of_the_range(name, errors, steps):
    rig = RIGS[name]
    if steps < 1000 and name == "quadrotor":
        steps = 250  # It reaches its limits sooner, and each step takes longer.
    path, _ = run(guard_of(name), rig, hostile(4, *rig.input_bounds, junk=[None]), steps, errors)
    assert reached(rig, path) > (0.8 if steps > 1000 else 0.6)


@every_rig
@pytest.mark.xdist_group("rigs")
@pytest.mark.quick_cases(1)
def test_an_ordinary_task_passes(name):
    rig = RIGS[name]
    _, decisions = run(guard_of(name), rig, lambda k, x: rig.task(k * rig.dt, x), 400)
    assert passed(decisions) >= 0.95


@cache
def guard_with_masses_within(share):
    rig = RIGS["pendulum"]
    plant = pg.Plant.from_ode(
        *(lambda x, u, p: pole_on_a_cart(ca, x, u, p), rig.dt, rig.state_bounds, rig.input_bounds),
        substeps=2,
        parameters=MASSES,
        parameter_bounds={name: (0.9 * mass, 1.1 * mass) for name, mass in MASSES.items()},
    )
    errors = {name: share * mass for name, mass in MASSES.items()}
    return pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(rig.disturbance, parameters=errors))


@pytest.mark.xdist_group("masses")
@pytest.mark.parametrize("masses", lengths((1.05, 0.95), (0.95, 0.95)))
@pytest.mark.parametrize("steps", lengths(150, 20_000))
@pytest.mark.slow
def test_a_pendulum_whose_masses_are_5_percent_off(masses, steps):
    rig, guard = RIGS["pendulum"], guard_with_masses_within(0.05)
    cart, pole = masses
    masses = {"cart": cart * MASSES["cart"], "pole": pole * MASSES["pole"]}

    def step(x, u):
        return rig.step(x, u, masses)

    errors = "greedy" if cart > 1 else "random"
    path, _ = run(guard, rig, hostile(4, *rig.input_bounds), steps, errors, step)
    assert reached(rig, path) > (0.8 if steps > 1000 else 0.6)
    _, decisions = run(
        guard, rig, lambda k, x: rig.task(k * rig.dt, x), steps // 10 + 80, errors, step
    )
    assert passed(decisions) >= 0.95


@pytest.mark.xdist_group("rigs")
@pytest.mark.parametrize("steps", lengths(700, 20_000))
@pytest.mark.parametrize("options", [{}, {"compact": True}], ids=["whole", "compact"])
@pytest.mark.quick_cases(1)
def test_mujocos_own_pendulum(steps, options):
    rig, guard = RIGS["pendulum"], guard_of("pendulum", **options)
    world = gymnasium.make("InvertedPendulum-v5").unwrapped

    def drive(command, count):
        guard.reset()
        x, _ = world.reset(seed=0)
        found = drive_uncertain(guard, x, command, count, lambda x, u: world.step(u)[0], rest=[0])
        assert_safe_and_proved(guard, rig, *found)
        return found

    assert reached(rig, drive(hostile(4, *rig.input_bounds), steps)[0]) > 0.8
    assert passed(drive(lambda k, x: rig.task(k * rig.dt, x), 300)[1]) >= 0.95


@pytest.mark.long
@pytest.mark.parametrize("simulator", [Crazyflie, Ur5])
def test_a_simulator_that_is_not_ours(simulator):
    world = simulator()
    guard = world.guard()

    def drive(command, count):
        found = drive_in(world, guard, command, count)
        assert_safe_and_proved(guard, world, *found)
        return found

    path, _ = drive(hostile(4, *world.input_bounds, junk=[None]), 20_000)
    assert reached(world, path) > 0.8
    assert passed(drive(lambda k, x: world.task(k * world.dt, x), 1000)[1]) >= 0.95


@pytest.mark.xdist_group("rigs")
@pytest.mark.parametrize("yaw", [-2.9, 1.6])
@pytest.mark.quick_cases(1)
def test_a_drone_with_an_exact_model_hovers_at_any_heading(yaw):
    rig = RIGS["quadrotor"]
    guard, start = exact_drone(), np.eye(12)[8] * yaw + 0.3 * np.eye(12)[3]
    guard.reset()
    path, decisions = drive_uncertain(guard, start, lambda k, x: None, 400, rig.step, rest=0)
    assert guard.terminal.proved
    assert all(decision.certified for decision in decisions)
    assert path[-1, 8] == pytest.approx(yaw, abs=0.01)
    assert np.abs(path[-1, 3:8]).max() < 1e-3


@cache
def exact_drone():
    return pg.SafetyFilter(RIGS["quadrotor"].plant(), 3)
