"""What is only found by sampling is allowed for, and is never called proved."""

import re

import casadi as ca
import numpy as np
import pytest
from reference_plants import cart
from scipy.linalg import expm

import plantguard as pg

TOP = np.array([0.1, 3])
BOUNDS = (-TOP, TOP), ([-100], [100])
STIFFNESS = {"parameters": {"k": 1.0}, "parameter_bounds": {"k": (1, 2500)}}


def rates(x, u, p):
    return [x[1], u[0] - p["k"] * x[0] - 0.5 * x[1]]


def flow(stiffness, seconds=0.05):
    return expm(seconds * np.array([[0, 1, 0], [-stiffness, -0.5, 1], [0, 0, 0]]))[:2]


def from_ode(**options):
    return pg.Plant.from_ode(rates, 0.05, *BOUNDS, **STIFFNESS, **options)


def from_integrator():
    x, both = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
    problem = {"x": x, "p": both, "ode": ca.vertcat(*rates(x, both, {"k": both[1]}))}
    solver = ca.integrator("solver", "cvodes", problem, 0, 0.05, {"abstol": 1e-11, "reltol": 1e-11})
    return pg.Plant(
        lambda x, u, p: solver(x0=x, p=ca.vertcat(u, p["k"]))["xf"], 0.05, *BOUNDS, **STIFFNESS
    )


@pytest.mark.parametrize("make", [from_ode, pytest.param(from_integrator, id="callback")])
@pytest.mark.slow
def test_the_steps_serve_every_value_of_a_parameter(make):
    """No disturbance is declared, so the integration's own error has to be allowed for."""
    guard = pg.SafetyFilter(make(), 8, uncertainty=pg.Uncertainty(noise=1e-7))
    assert re.search("Integration: .*sampling.*added to the disturbance", str(guard))
    for stiffness in (400, 2000):
        guard.set_parameters(k=stiffness)
        guard.reset()
        x, farthest = np.zeros(2), 0
        for _ in range(80):
            decision = guard.filter(x, [100 * np.sign(x[1] + 1e-9)])
            assert (decision.proof, decision.surprised) == ("sampled", False)
            x = flow(stiffness) @ np.append(x, decision.u)
            farthest = max(farthest, *np.abs(x) / TOP)
        assert 0.95 < farthest <= 1


def test_substeps_that_cannot_follow_the_ode_are_refused_and_the_advice_works(caplog):
    wild = {"parameters": {"k": 1.0}, "parameter_bounds": {"k": (1, 1e7)}}
    plant = pg.Plant.from_ode(rates, 0.05, *BOUNDS, substeps=1, **wild)
    assert "too coarse" in caplog.text
    with pytest.raises(pg.OptionError, match="narrow those ranges"):
        pg.SafetyFilter(plant, 8, uncertainty=pg.Uncertainty(noise=1e-4))
    guard = pg.SafetyFilter(from_ode(), 8, uncertainty=pg.Uncertainty(noise=1e-4))
    assert guard.filter([0, 0], [1]).status == "passed"


def test_an_ode_that_is_integrated_exactly_is_proved():
    plant = pg.Plant.from_ode(lambda x, u: rates(x, u, {"k": 400}), 0.05, *BOUNDS)
    guard = pg.SafetyFilter(plant, 8, uncertainty=pg.Uncertainty(noise=1e-4))
    assert guard.filter([0, 0], [1]).proof == "forever"
    assert "Integration" not in str(guard)


@pytest.mark.parametrize("is_linear", [False, True])
def test_it_says_how_far_a_limit_may_be_passed_between_samples(is_linear):
    plant = pg.Plant.from_ode(lambda x, u: rates(x, u, {"k": 400}), 0.05, *BOUNDS)
    if is_linear:
        plant = pg.Plant.linear([[0, 1], [-400, -0.5]], [0, 1], 0.05, *BOUNDS, continuous=True)
    guard, x, farthest = pg.SafetyFilter(plant, 8), np.zeros(2), 0
    rng, parts = np.random.default_rng(0), [flow(400, t) for t in np.linspace(0, 0.05, 30)]
    for _ in range(1000):
        path = np.array(parts) @ np.append(x, guard.filter(x, rng.choice([-100, 100], 1)).u)
        x, farthest = path[-1], max(farthest, np.abs(path[:, 0]).max())
    said = float(re.search(r"Between samples: .*x\[0\] <= 0.1 by ([\d.]+)", str(guard))[1])
    assert said / 3 < farthest - 0.1 <= said
    assert "Between samples" not in str(pg.SafetyFilter(cart()))


def spinning(x, u):
    """The cosine and the sine of an angle, and its rate."""
    return [-x[1] * x[2], x[0] * x[2], u[0]]


SPIN = ([-1.05, -0.6, -6], [1.05, 0.6, 6]), ([-40], [40]), None, ([1, 0, 0], [0])


def test_the_step_of_an_ode_keeps_a_length_that_the_ode_keeps():
    plant = pg.Plant.from_ode(spinning, 0.05, *SPIN)
    for length in (1, 2):
        x = np.array([length, 0, 6])
        for _ in range(2000):
            x = plant.step(x, [0])
        assert np.hypot(x[0], x[1]) == pytest.approx(length, abs=1e-12)


def test_a_step_that_lets_a_length_drift_is_refused_and_the_advice_works():
    def step(x, u):
        turn = 0.05 * x[2]
        cos, sin = 1 - turn**2 / 2 + turn**4 / 24, turn - turn**3 / 6
        return ca.vertcat(cos * x[0] - sin * x[1], sin * x[0] + cos * x[1], x[2] + 0.05 * u[0])

    def normalised(x, u):
        following = step(x, u)
        return ca.vertcat(following[:2] / ca.norm_2(following[:2]), following[2])

    errors = pg.Uncertainty([0, 0, 1e-3], 1e-4)
    with pytest.raises(pg.OptionError, match="divide these states by their length"):
        pg.SafetyFilter(pg.Plant(step, 0.05, *SPIN), 12, uncertainty=errors)
    plant, x, sines = pg.Plant(normalised, 0.05, *SPIN), np.array([1.0, 0, 0]), []
    guard = pg.SafetyFilter(plant, 12, uncertainty=errors)
    for k in range(300):
        decision = guard.filter(x, [40 * (-1) ** (k // 15)])
        assert (decision.proof, decision.surprised) == ("forever", False)
        sines.append((x := plant.step(x, decision.u))[1])
    assert 0.55 < np.abs(sines).max() <= 0.6


def test_a_fleet_that_hovers_allows_for_the_error_of_its_integration():
    top = np.array([np.inf, np.inf, 2, 2])
    drone = pg.Plant.from_ode(
        lambda x, u: ca.vertcat(x[2:], u - x[2:]), 0.05, (-top, top), ([-6] * 2, [6] * 2)
    )
    guard = pg.SafetyFilter(pg.Fleet(drone, 2, 0.5), uncertainty=pg.Uncertainty([0, 0, 0.01, 0.01]))
    assert re.search("Integration: .*added to the disturbance", str(guard))
