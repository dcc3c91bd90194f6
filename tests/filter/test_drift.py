"""Parameters that drift, and parameters that move the resting point."""

import copy
import re

import casadi as ca
import numpy as np
import pytest
from lengths import lengths
from reference_jobs import INF, cart_in_wind, certified_share, corners, passed, windy_cart
from scipy.linalg import expm

import plantguard as pg


@pytest.mark.parametrize("error", [0.002, INF], ids=["measured", "not measured"])
@pytest.mark.slow
def test_a_grid_keeps_its_frequency_under_a_load_that_ramps(error):
    rates = np.array([[-0.08, 5, 0, 0, -5], [0, -2, 2, 0, 0], [-2, 0, -5, 5, 0], [0] * 5, [0] * 5])
    errors = pg.Uncertainty(1e-4, 0.002, parameters={"load": error}, drift={"load": 0.01})
    guard, step = pg.SafetyFilter(pg.plants.power_grid(), uncertainty=errors), expm(0.1 * rates)[:3]

    def run(is_attacked):
        rng, x, integral, worst, decisions = np.random.default_rng(0), np.zeros(3), 0, 0, []
        guard.reset()
        for k in range(700):
            load = np.interp(k, [0, 201, 250, 652], [0, 0.2, 0.2, -0.2])
            guard.set_parameters(load=load + corners(0.002, rng) if error < INF else 0)
            integral -= 0.014 * x[0]
            command = 0.3 * np.sign(np.sin(k / 30)) if is_attacked else integral
            decisions.append(guard.filter(x + corners([0.002] * 3, rng), [command]))
            x = step @ [*x, *decisions[-1].u, load]
            worst = max(worst, abs(x[0]))
        return worst, passed(decisions[2:])

    assert 0.19 < run(True)[0] <= 0.2
    assert run(False)[1] == 1


@pytest.mark.parametrize(("delay", "dropouts"), [(0, 0), (2, 2)])
@pytest.mark.parametrize("lost", [None, np.nan])
@pytest.mark.quick_cases(1)
def test_a_wind_that_turns_while_its_sensor_is_out(lost, delay, dropouts):
    measured = {"parameters": {"wind": 0.01}, "drift": {"wind": 1}}
    errors = pg.Uncertainty([0, 1e-4], 1e-4, delay, dropouts=dropouts, **measured)
    guard, x, sent = pg.SafetyFilter(windy_cart(), uncertainty=errors), [0, 0], [[0]] * delay
    guard.reset(inputs=[0])
    path, decisions = [], []
    for k in range(200):
        wind = np.interp(k, [0, 30, 60, 110], [0, -1, -1, 1])
        guard.set_parameters(wind=lost if 60 <= k < 150 else wind)
        guard = copy.deepcopy(guard) if k == 70 else guard
        decisions.append(guard.filter(x, [3 if k < 120 else -0.2 * x[0] - x[1] - wind]))
        sent.append(decisions[-1].u)
        path.append(x := cart_in_wind(x, sent.pop(0), {"wind": wind}))
    assert 0.99 < np.max(path, axis=0)[0] <= 1
    assert not any(decision.surprised for decision in decisions)
    assert passed(decisions[125:150]) == passed(decisions[150:]) == 1
    assert {decision.proof for decision in decisions[61:150]} == {"one step"}
    assert {decision.proof for decision in decisions[:60] + decisions[150:]} == {"forever"}


@pytest.mark.slow
def test_only_a_parameter_that_drifts_can_be_lost():
    guard = pg.SafetyFilter(windy_cart(), uncertainty=pg.Uncertainty(1e-4, 1e-4))
    for lost in (None, np.nan):
        with pytest.raises(pg.OptionError, match="wind must be"):
            guard.set_parameters(wind=lost)


def test_a_nonlinear_tank_whose_lower_level_follows_an_unknown_leak():
    def step(x, u, p):
        return [
            x[0] + 0.1 * (u[0] - ca.sqrt(x[0])),
            x[1] + 0.1 * (ca.sqrt(x[0]) - p["leak"] * ca.sqrt(x[1])),
        ]

    leak = {"parameters": {"leak": 1.0}, "parameter_bounds": {"leak": (0.9, 1.1)}}
    plant = pg.Plant(step, 1, ([0.2, 0.2], [2, 2]), (0, 2), equilibrium=([1, 1], 1), **leak)
    errors = pg.Uncertainty(1e-4, 1e-3, parameters={"leak": INF}, drift={"leak": 0.002})
    guard, x, path, decisions = pg.SafetyFilter(plant, uncertainty=errors), [1, 1], [], []
    for k in range(400):
        decisions.append(guard.filter(x, [1 if k < 30 else 2 * (k < 250)]))
        path.append(x := step(x, decisions[-1].u, {"leak": np.clip(1.1 - 0.00199 * k, 0.9, 1.1)}))
    assert passed(decisions[2:30]) == 1
    passed(decisions[2:])
    assert 0.2 <= np.min(path) < 0.25
    assert 1.95 < np.max(path) <= 2


@pytest.mark.parametrize("errors", [None, pg.Uncertainty(1e-5, 1e-4)], ids=["exact", "uncertain"])
@pytest.mark.slow
def test_a_parameter_may_move_the_resting_state(errors):
    """The input only damps a stiffening spring, so the load alone says where that rests."""

    def step(x, u, p):
        return [
            x[0] + 0.05 * x[1],
            x[1] + 0.05 * (x[2] + p["load"] - x[0] - x[0] ** 3),
            0.8 * x[2] + 0.2 * u[0],
        ]

    load = {"parameters": {"load": 0.0}, "parameter_bounds": {"load": (-0.6, 0.6)}}
    plant = pg.Plant(step, 0.05, ([-1, -2, -1], [1, 2, 1]), (-0.5, 0.5), **load)
    guard = pg.SafetyFilter(plant, uncertainty=errors)
    guard.set_parameters(load=0.6)
    x, positions, decisions = [0.48, 0, 0], [], []
    for k in range(300):
        decisions.append(guard.filter(x, [0 if k < 20 else 0.5 * np.sign(x[1] + 1e-9)]))
        x = step(x, decisions[-1].u, {"load": 0.6})
        positions.append(x[0])
    assert passed(decisions[:20]) == 1
    passed(decisions)
    assert 0.98 < max(positions) <= 1 + 1e-11


def test_a_measurement_that_outruns_its_drift_is_a_surprise():
    errors = pg.Uncertainty(noise=1e-3, parameters={"wind": 0.01}, drift={"wind": 0.2})
    guard = pg.SafetyFilter(windy_cart(), 10, uncertainty=errors)
    guard.filter([0, 0], [0])
    guard.set_parameters(wind=0.029)
    assert not guard.filter([0, 0], [0]).surprised
    guard.set_parameters(wind=1.01)
    assert guard.filter([0, 0], [0]).reason.endswith("wind is outside the promised uncertainty")
    with pytest.raises(pg.OptionError, match="within its parameter_bounds"):
        guard.set_parameters(wind=1.02)


def test_a_constant_with_no_measurement_is_estimated():
    guard = pg.SafetyFilter(
        windy_cart(), 30, uncertainty=pg.Uncertainty(0, 1e-4, parameters={"wind": INF})
    )
    x, path, decisions = [0, 0], [], []
    for _ in range(100):
        decisions.append(guard.filter(x, [3]))
        path.append(x := cart_in_wind(x, decisions[-1].u, {"wind": 0.99}))
    passed(decisions[2:])
    assert 0.99 < np.max(path, axis=0)[0] <= 1


def car(**options):
    def step(x, u, p):
        return [x[0] + 0.1 * (p["lead"] - x[1]), ca.fmax(x[1] + 0.1 * u[0], 0)]

    lead = {"parameters": {"lead": 20.0}, "parameter_bounds": {"lead": (0, 30)}}
    return step, pg.Plant(step, 0.1, ([2, 0], [INF, 30]), (-8, 3), **lead, **options)


def test_a_car_stops_behind_its_leader_and_is_safe_while_blind():
    (step, plant), rng = car(), np.random.default_rng(0)
    errors = pg.Uncertainty(noise=[0.2, 0.05], parameters={"lead": 0.2}, drift={"lead": (-6, 3)})
    guard, x, lead, gaps, decisions = (
        pg.SafetyFilter(plant, uncertainty=errors),
        [60, 20],
        20,
        [],
        [],
    )
    assert "standstill of x[1] under u[0] = -8" in str(guard.terminal)
    for k in range(250):
        guard.set_parameters(lead=lead + corners(0.2, rng))
        decisions.append(
            guard.filter(None if 150 < k < 170 else x + corners([0.2, 0.05], rng), [3])
        )
        x, lead = (
            np.array(step(x, decisions[-1].u, {"lead": lead})),
            max(lead - 0.599 * (k > 150), 0),
        )
        gaps.append(x[0])
    assert passed(decisions[:30]) == 1
    assert {decision.proof for decision in decisions} == {"forever"}
    assert 2 <= min(gaps) < 2.5


@pytest.mark.parametrize(
    ("options", "errors"),
    [
        ({}, {"disturbance": [1e-3, 0]}),
        ({}, {"disturbance": [0, 1e-3]}),
        ({}, {"delay": (0, 1)}),
        ({"max_input_rate": 20}, {}),
        ({"input_levels": [[-8, 0, 3]]}, {}),
    ],
)
@pytest.mark.quick_cases(1)
def test_a_standstill_that_is_not_proved_is_refused(options, errors):
    with pytest.raises(pg.OptionError, match="uncertainty"):
        pg.SafetyFilter(car(**options)[1], uncertainty=pg.Uncertainty(drift={"lead": 6}, **errors))


@pytest.mark.parametrize("count", lengths(8, 40))
def test_nearly_all_of_the_true_safe_set_is_certified(count):
    assert certified_share("drift", count) >= 0.9


@pytest.mark.slow
def test_a_drift_that_is_too_fast_gets_advice_that_works():
    plant = windy_cart(max_input_rate=0.5)
    with pytest.raises(pg.OptionError, match="It fits if the drift of wind is") as refusal:
        pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(0, 1e-4, drift={"wind": 1}))
    rate = float(re.search(r"wind is (\S+) in place of 1\.", str(refusal.value))[1])
    guard = pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(0, 1e-4, drift={"wind": rate}))
    assert rate > 0.1
    assert guard.filter([0, 0], [0]).status == "passed"


def test_a_wrong_declaration_is_named():
    with pytest.raises(pg.OptionError, match="drift: there is no parameter 'wnd'"):
        pg.SafetyFilter(windy_cart(), uncertainty=pg.Uncertainty(drift={"wnd": 1}))
    strong = {"parameters": {"wind": 0.0}, "parameter_bounds": {"wind": (-4, 4)}}
    with pytest.raises(pg.OptionError, match="Narrow the parameter_bounds of wind"):
        pg.SafetyFilter(
            pg.Plant(cart_in_wind, 0.05, ([-1, -2], [1, 2]), (-3, 3), **strong),
            uncertainty=pg.Uncertainty(drift={"wind": 0.1}),
        )


def geared_robots():
    def step(x, u, p):
        way = 0.1 * p["gear"] * u[0]
        return [x[0] + way * ca.cos(x[2]), x[1] + way * ca.sin(x[2]), x[2] + 0.1 * u[1]]

    robot = pg.Plant(
        *(step, 0.1, ([-INF] * 3, [INF] * 3), ([-1, -2], [1, 2]), lambda x, p: [p["fence"] - x[0]]),
        parameters={"gear": 1.0, "fence": 1.0},
        parameter_bounds={"gear": (0.8, 1.2), "fence": (0.5, 2)},
    )
    return step, pg.Fleet(robot, 2, 0.2)


@pytest.mark.parametrize(
    ("errors", "gear", "fence"),
    [
        ({"parameters": {"gear": 0.1, "fence": 0.05}}, 1.0999, 0.95),
        ({"drift": {"gear": 1, "fence": 1}}, 1.1999, 0.5),
    ],
)
def test_a_fleet_allows_for_uncertain_parameters(errors, gear, fence):
    step, fleet = geared_robots()
    guard, x, decisions = (
        pg.SafetyFilter(fleet, uncertainty=pg.Uncertainty(**errors)),
        [[0, 0, 0], [-0.5, 0, 0]],
        [],
    )
    for _ in range(40):
        decisions.append(guard.filter(x, [[1, 0]] * 2))
        x = np.array(
            [step(*pair, {"gear": gear}) for pair in zip(x, decisions[-1].u, strict=True)], float
        )
        assert x[0, 0] <= fence
        assert np.linalg.norm(x[0, :2] - x[1, :2]) >= 0.2
    assert passed(decisions[:3]) == 1
    passed(decisions)
    assert x[0, 0] > fence - 0.01
    with pytest.raises(pg.OptionError, match="gear is in the dynamics"):
        guard.set_parameters(gear=1.1)
    with pytest.raises(pg.OptionError, match="on board, the parameters of the dynamics"):
        pg.OnboardFilter(fleet, uncertainty=pg.Uncertainty(**errors))


def diver(x, u, p):
    """A position, a speed and a thrust, in a current."""
    slip = x[1] - p["current"]
    drag = 4 * slip + 18 * slip * ca.fabs(slip)
    return [x[0] + 0.1 * x[1], x[1] + (x[2] - drag) / 170, 0.6 * x[2] + 0.4 * u[0]]


@pytest.mark.parametrize("rate", [1e-3, 1e-5])
@pytest.mark.slow
def test_a_load_that_is_not_measured_is_no_harder_for_being_slow(rate):
    plant = pg.Plant(
        *(diver, 0.1, ([-INF, -2, -60], [10, 2, 60]), (-40, 40)),
        parameters={"current": 0.0},
        parameter_bounds={"current": (-0.3, 0.3)},
    )
    noise = np.array([0.005, 0.002, 0.05])
    errors = pg.Uncertainty(
        [4e-4, 1e-3, 0.04], noise, parameters={"current": INF}, drift={"current": rate}
    )
    guard, rng = pg.SafetyFilter(plant, uncertainty=errors), np.random.default_rng(0)
    x, decisions = np.array([7.0, 0.2, 0]), []
    for _ in range(150):
        decisions.append(guard.filter(x + corners(noise, rng), [10]))
        x = np.array(diver(x, decisions[-1].u, {"current": 0.2}))
        assert x[0] <= 10
    assert x[0] > 9.8
    assert passed(decisions[5:20]) == 1
