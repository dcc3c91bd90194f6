"""Differential equations, against SciPy's solver."""

import casadi as ca
import numpy as np
import pytest
from reference import drive
from scipy.integrate import solve_ivp

import plantguard as pg

CART = ([-1, -2], [1, 2]), ([-3], [3])
EQUATIONS = {
    "a lag of half a period": (lambda m, x, u: [x[1], (u[0] - x[1]) / 0.05], 0.1),
    "a lag of a microsecond": (lambda m, x, u: [x[1], (u[0] / 2 - x[1]) / 1e-6], 0.05),
    "a fast motor on a pendulum": (
        lambda m, x, u: [x[1] - m.sin(x[0]), (u[0] / 2 - x[1]) / 1e-5],
        0.05,
    ),
    "drag that is fast only far from rest": (lambda m, x, u: [x[1], 9 * u[0] - 4 * x[1] ** 3], 0.1),
}


def solved(rates, dt):
    def step(x, u):
        return solve_ivp(
            lambda t, x: rates(np, x, u), (0, dt), x, "LSODA", rtol=1e-9, atol=1e-10
        ).y[:, -1]

    return step


@pytest.mark.parametrize("name", EQUATIONS)
def test_the_true_plant_stops_at_the_limit(name):
    rates, dt = EQUATIONS[name]
    plant = pg.Plant.from_ode(lambda x, u: rates(ca, x, u), dt, *CART)
    path, _ = drive(pg.SafetyFilter(plant, 20), [0, 0], lambda k, x: [3], 60, solved(rates, dt))
    assert 0.99 < path[:, 0].max() < 1 + 2e-4
    for x, u in ([0.5, -1.9], [3]), ([-0.9, 1.9], [-3]):
        assert plant.step(x, u) == pytest.approx(solved(rates, dt)(x, u), abs=4e-4)


def test_an_ordinary_plant_gets_one_step():
    arguments = lambda x, u: [x[1], u[0] - 10 * ca.sin(x[0])], 0.02, *CART
    chosen, given = (pg.Plant.from_ode(*arguments, substeps=count) for count in (None, 1))
    assert np.array_equal(chosen.step([0.5, 1], [2]), given.step([0.5, 1], [2]))


def test_given_substeps_are_kept_with_a_warning_if_they_are_too_few(caplog):
    def speed(substeps):
        rates = lambda x, u: [x[1], (u[0] - x[1]) / 0.04]  # noqa: E731
        plant = pg.Plant.from_ode(rates, 0.1, *CART, substeps=substeps, state_names=["at", "speed"])
        return plant.step([0, 0], [2])[1]

    assert speed(12) == pytest.approx(2 * (1 - np.exp(-2.5)), rel=1e-4)
    assert not caplog.records
    assert speed(1) == pytest.approx(0.703125)
    assert "substeps=1 is too coarse" in caplog.text
    assert "misses speed by" in caplog.text


def test_an_equation_that_no_scheme_follows_is_refused():
    with pytest.raises(pg.ModelError, match=r"too stiff.*1e-05 s.*leave it out"):
        pg.Plant.from_ode(lambda x, u: [x[1], (u[0] - x[1] - x[1] ** 3) / 1e-5], 0.02, *CART)


def integrator(plugin, duration):
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    return ca.integrator(
        "f", plugin, {"x": x, "p": u, "ode": ca.vertcat(x[1], u - ca.sin(x[0]))}, 0, duration
    )


@pytest.mark.parametrize("plugin", ["rk", "cvodes"])
@pytest.mark.quick_cases(1)
def test_an_integrator_as_the_step_is_proved(plugin):
    flow = integrator(plugin, 0.05)
    guard = pg.SafetyFilter(pg.Plant(lambda x, u: flow(x0=x, p=u)["xf"], 0.05, *CART), 20)
    true = solved(lambda m, x, u: [x[1], u[0] - m.sin(x[0])], 0.05)
    path, decisions = drive(guard, [0, 0], lambda k, x: [3], 80, true)
    assert guard.terminal.proved
    assert all(decision.certified for decision in decisions)
    assert 0.999 < path[:, 0].max() <= 1


def test_an_integrator_over_another_time_is_not_taken_for_one_over_dt():
    flow = integrator("cvodes", 0.025)
    plant = pg.Plant(lambda x, u: flow(x0=flow(x0=x, p=u)["xf"], p=u)["xf"], 0.05, *CART)
    true = solved(lambda m, x, u: [x[1], u[0] - m.sin(x[0])], 0.05)
    assert plant.step([0.5, 1], [3]) == pytest.approx(true([0.5, 1], [3]), abs=1e-4)


def test_a_callback_without_derivatives_is_explained():
    class Doubling(ca.Callback):
        def eval(self, arguments):
            return [2 * arguments[0]]

    doubled = Doubling()
    doubled.construct("doubled", {})
    with pytest.raises(pg.ModelError, match="enable_fd") as raised:
        pg.SafetyFilter(pg.Plant(lambda x, u: x + 0.02 * ca.vertcat(x[1], doubled(u)), 0.02, *CART))
    assert ".cpp" not in str(raised.value)
