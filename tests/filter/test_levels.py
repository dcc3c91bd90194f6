"""Inputs that can only take certain values."""

import re

import casadi as ca
import gymnasium
import numpy as np
import pytest
from lengths import lengths
from reference_jobs import INF, cart_in_wind, certified_share, corners, passed, windy_cart

import plantguard as pg
from plantguard.adapters.gym import SafeActions

ANY_DEMAND = {"parameters": {"demand": INF}, "drift": {"demand": INF}}


@pytest.mark.parametrize(("delay", "horizon"), [(0, None), (2, None), (2, 10)])
def test_a_pump_is_on_or_off_and_the_tank_stays_within_its_limits(delay, horizon):
    errors = pg.Uncertainty(noise=0.01, delay=delay, **ANY_DEMAND)
    guard = pg.SafetyFilter(pg.plants.water_tank(), horizon, uncertainty=errors)
    assert ("switching" in str(guard.terminal)) == (not horizon)

    def run(rule):
        rng, levels, sent, decisions, command = np.random.default_rng(0), [2.5], [1] * delay, [], 1
        guard.reset(inputs=[1])
        for k in range(400):
            command = rule(levels[-1], command)
            decisions.append(guard.filter([levels[-1] + corners(0.01, rng)], [command]))
            sent.append(decisions[-1].u[0])
            levels.append(levels[-1] + 2 * (0.05 * sent[k] - [0.01, 0.04][k // 23 % 2]))
        assert set(sent) <= {0, 1}
        return min(levels), max(levels), passed(decisions), decisions[-1]

    _, highest, _, last = run(lambda *_: 1)
    assert 4.35 < highest <= 4.5
    assert 0.5 <= run(lambda *_: 0)[0] < 0.65
    assert run(lambda level, was: 1 if level < 1.2 else 0 if level > 3.8 else was)[2] == 1
    assert run(lambda *_: 0.3)[2] == 0
    assert last.proof == "forever"


@pytest.mark.parametrize("command", [0, 1])
def test_a_pump_may_act_late_by_turns_and_readings_may_be_lost(command):
    errors = pg.Uncertainty(noise=0.01, delay=(0, 2), dropouts=1, **ANY_DEMAND)
    guard, levels, sent = pg.SafetyFilter(pg.plants.water_tank(), uncertainty=errors), [2.5], [0, 0]
    guard.reset(inputs=[0])
    for k in range(300):
        seen = levels[-1] + 0.01 * (1 - 2 * command)
        decision = guard.filter(None if k % 3 == 2 else [seen], [command])
        sent.append(decision.u[0])
        acting = max(sent[-3:]) if command and k % 40 < 30 else min(sent[-3:])
        levels.append(levels[-1] + 2 * (0.05 * acting - (0.01 if command else 0.04)))
        assert decision.proof == "forever"
        assert 0.5 <= levels[-1] <= 4.5
    assert max(levels) > 4.2 if command else min(levels) < 0.8


def test_no_switching_is_claimed_at_the_start_before_a_whole_measurement():
    errors = pg.Uncertainty(
        noise=0.01, dropouts=1, parameters={"demand": 0.001}, drift={"demand": 0.001}
    )
    guard = pg.SafetyFilter(pg.plants.water_tank(), uncertainty=errors)
    assert "switching" in str(guard.terminal)
    guard.set_parameters(demand=np.nan)
    assert guard.filter([2], [1]).proof != "forever"
    guard.reset()
    guard.set_parameters(demand=0.02)
    assert guard.filter([2], [1]).proof == "forever"


def test_no_switching_is_claimed_for_a_pump_that_cannot_keep_up():
    plant = pg.Plant(
        *(lambda x, u, p: [x[0] + 0.1 * (u[0] - p["demand"])], 1, (0, 4), (0, 1)),
        input_levels=[[0, 1]],
        parameters={"demand": 0.5},
        parameter_bounds={"demand": (0.2, 1.01)},
    )
    with pytest.raises(pg.OptionError, match="Narrow the parameter_bounds of demand"):
        pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(**ANY_DEMAND))


def test_levels_mix_with_a_continuous_input_which_is_left_alone():
    def step(x, u):
        return [0.95 * x[0] + 0.1 * u[0], 0.9 * x[1] + 0.1 * u[1]]

    names = {"input_names": ["stage", "valve"], "state_names": ["heat", "flow"]}
    plant = pg.Plant(
        step, 1, ([-1, -1], [3, 2]), ([0, 0], [2, 1]), input_levels=[[0, 1, 2], None], **names
    )
    guard, x, highest, decisions = pg.SafetyFilter(plant), [0, 0], 0, []
    for k in range(150):
        decisions.append(guard.filter(x, [2, valve := 0.5 + 0.5 * np.sin(k)]))
        x = step(x, decisions[-1].u)
        assert decisions[-1].u[0] in (1, 2)
        assert decisions[-1].u[1] == valve
        highest = max(highest, x[0])
    assert passed(decisions[:25]) == 1
    assert 2.9 < highest <= 3
    assert {d.reason for d in decisions} == {"the command is safe", "limited by heat <= 3"}
    assert guard.filter(None, None).u[0] in (0, 1, 2)


@pytest.mark.parametrize("count", lengths(8, 40))
@pytest.mark.slow
def test_nearly_all_of_the_true_safe_set_is_certified(count):
    assert certified_share("levels", count) >= 0.9


@pytest.mark.parametrize(("delay", "speed_noise"), [(2, 2e-4), (0, INF)])
def test_the_stored_feedback_remembers_the_level_that_it_sent(delay, speed_noise):
    errors = pg.Uncertainty([0, 1e-3], [2e-4, speed_noise], delay)
    guard = pg.SafetyFilter(windy_cart(input_levels=[[-3, -1, 0, 1, 3]]), uncertainty=errors)
    x, sent, decisions = np.zeros(2), [[0]] * delay, []
    guard.reset(x)
    for k in range(150):
        decisions.append(guard.filter(x, [3] if k < 8 else None))
        sent.append(decisions[-1].u)
        x = np.add(cart_in_wind(x, sent[k], {"wind": 0}), [0, 0.999e-3])
        assert abs(x[0]) <= 1
    assert passed(decisions[:8]) == 1
    assert {(decision.proof, decision.surprised) for decision in decisions} == {("forever", False)}
    assert np.abs(sent[60:]).max() == 1


@pytest.mark.slow
def test_recovery_keeps_to_the_levels():
    guard = pg.SafetyFilter(windy_cart(input_levels=[[-3, 3]]), 20)
    decision = guard.filter([1.2, 0.5], [1])
    assert (decision.status, decision.u[0]) == ("recovering", -3)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ([[-3, 4]], r"the level 4 of u\[0\] is outside its input_bounds"),
        ([-3, 3], "one list of levels, or None, for each of the 1 inputs"),
        ([[1]], "two or more finite numbers"),
        ([[3, -3]], "must rise"),
        ([np.linspace(-3, 3, 5000)], "the limit is 4,096"),
    ],
)
def test_wrong_levels_are_named(levels, message):
    with pytest.raises(pg.ModelError, match=message):
        windy_cart(input_levels=levels)


def test_levels_are_for_one_plant():
    with pytest.raises(pg.ModelError, match="input_levels are for one plant"):
        pg.Fleet(windy_cart(input_levels=[[-3, 3]]), 2, 0.1)


@pytest.mark.slow
def test_a_horizon_that_is_cut_short_names_one_that_lets_a_mountain_car_swing(caplog):
    def step(x, u):
        speed = x[1] + 0.001 * u[0] - 0.0025 * ca.cos(3 * x[0])
        return [x[0] + speed, speed]

    def swing(**options):
        car = pg.Plant(step, 1, ([-1, -0.06], [0.6, 0.06]), (-1, 1), input_levels=[[-1, 0, 1]])
        guard = pg.SafetyFilter(car, uncertainty=pg.Uncertainty(noise=1e-6), **options)
        env = SafeActions(gymnasium.make("MountainCar-v0"), guard)
        path = [env.reset(seed=0)[0]]
        for _ in range(190):
            path.append(env.step(2 * int(path[-1][1] > 0))[0])
        assert np.min(path) >= -1
        return np.ptp(path, axis=0)[0]

    short = swing()
    (advice,) = re.findall(r"With horizon=(\d+)", caplog.text)
    assert swing(horizon=int(advice)) > 1.3 * short
