"""A plant that is already running, or that something else drives."""

import copy
import pickle

import casadi as ca
import numpy as np
import pytest
from linked import Linked
from reference import advance, make_fleet
from reference_plants import INF, cart, cart_step, pendulum

import plantguard as pg
from hatch_build import system_compiler
from plantguard.lab import Scenario

KEPT = np.exp(-1 / 60)


def heater():
    bounds = {"state_bounds": ([10], [80]), "input_bounds": ([0], [100]), "max_input_rate": [2]}
    return pg.Plant.linear([[KEPT]], [1 - KEPT], 1, equilibrium=([40], [40]), **bounds)


@pytest.fixture(params=["library", "export"])
def form(request, tmp_path, monkeypatch):
    if request.param == "library":
        return lambda guard: guard
    if not system_compiler():
        pytest.skip("needs a C compiler")
    return lambda guard: Linked(guard, tmp_path, (1,))


@pytest.mark.parametrize("errors", [None, pg.Uncertainty(0.01, 0.1, delay=12)])
@pytest.mark.slow
def test_a_running_plant_is_taken_over_without_a_bump(form, errors):
    guard = form(pg.SafetyFilter(heater(), 40, uncertainty=errors))
    guard.reset(inputs=[[76]])
    x, sent = 76, [76] * (1 + (errors.delay if errors else 0))
    for k in range(200):
        decision = guard.filter([x], [76 if k < 5 else 100])
        assert decision.status == "passed" if k < 5 else decision.proof == "forever"
        assert abs(decision.u[0] - sent[-1]) <= 2 + 1e-12
        sent = [*sent[1:], decision.u[0]]
        x = KEPT * x + (1 - KEPT) * sent[0]
        assert x <= 80 + 1e-10
    assert x > 79


def test_an_export_that_has_no_state_yet_holds_the_input_that_it_took_over(tmp_path):
    guard = Linked(pg.SafetyFilter(heater(), 40), tmp_path, (1,))
    assert guard.filter(None, [90]).u == [40]
    guard.reset(inputs=[[70], [72]])
    assert (guard.filter(None, [90]).u, guard.filter([70], [90]).u) == ([72], [74])
    nan = np.array([np.nan]).ctypes
    assert not guard.call("set_applied", nan)
    assert not guard.call("reset_running", None, None, nan, 1)


@pytest.mark.parametrize(
    ("inputs", "sent"),
    [
        ([2], [2, 2, 2]),
        (2, [2, 2, 2]),
        ([1, 2], [1, 1, 2]),
        ([[9], [0], [-1], [1], [2]], [-1, 1, 2]),
    ],
)
def test_the_oldest_input_comes_first_and_was_held_before(inputs, sent):
    guard, x = pg.SafetyFilter(cart(), 30, uncertainty=pg.Uncertainty(delay=3)), np.zeros(2)
    guard.reset(inputs=inputs)
    guard = pickle.loads(pickle.dumps(guard))
    for u in sent:
        x = cart_step(x, [u])
    assert guard.filter([0, 0], [0]).plan.states[0] == pytest.approx(x)
    guard.reset()
    assert not guard.filter([0, 0], [0]).plan.states[0].any()


@pytest.mark.parametrize("kind", [pg.SafetyFilter, pg.OnboardFilter])
def test_robots_are_taken_over_and_overridden_too(kind):
    guard, is_central = (
        kind(make_fleet(1), uncertainty=pg.Uncertainty(delay=3)),
        kind is pg.SafetyFilter,
    )

    def decide(x, applied=None):
        if is_central:
            return guard.filter([x], [[0, 0]], applied=applied and [applied])
        return guard.filter(x, [0, 0], [], applied=applied)

    guard.reset(inputs=[[2, 0]])
    assert not decide([1.7, 0, 0]).certified
    guard.reset(inputs=[[2, 0]])
    assert decide([1.66, 0, 0]).status == "passed"
    twin = copy.deepcopy(guard)
    assert decide(advance([1.66, 0, 0], [2, 0])).status == "passed"
    guard = twin
    assert not decide(advance([1.66, 0, 0], [2, 0]), applied=[2, 0]).certified


@pytest.mark.parametrize("errors", [None, pg.Uncertainty(1e-4, 1e-4, delay=1)])
@pytest.mark.slow
def test_it_watches_a_plant_that_another_controller_drives(form, errors, caplog):
    guard = form(pg.SafetyFilter(pg.plants.pendulum(), uncertainty=errors))
    x, applied, on_the_way = np.zeros(2), None, [[0]] * bool(errors)
    for k in range(100):
        decision = guard.filter(x, [2], applied=applied)
        assert (decision.proof, decision.surprised) == ("forever", False)
        on_the_way.append(applied := [0.2 * np.sin(k / 5) - 10 * x[0] - 2 * x[1]])
        x = pendulum(x, on_the_way.pop(0))
    assert not caplog.text


def test_an_override_passes_through_a_dead_zone():
    def step(x, u):
        return [x[0] + 0.1 * (ca.fmax(u[0] - 0.5, 0) + ca.fmin(u[0] + 0.5, 0))]

    errors = pg.Uncertainty(1e-4, 1e-4, delay=1, dropouts=1)
    guard = pg.SafetyFilter(pg.Plant(step, 0.1, (-1, 1), (-2, 2)), uncertainty=errors)
    guard.reset(inputs=[1.5])
    first = guard.filter([0], [0.2])
    assert first.plan.states[0] == pytest.approx([0.1])
    assert guard.filter(None, [0], applied=first.u).proof == "forever"
    assert guard.filter([0.1], [0], applied=[-1]).plan.states[0] == pytest.approx([0.05])


@pytest.mark.parametrize(
    "call",
    [
        lambda guard: guard.reset(inputs=[]),
        lambda guard: guard.reset(inputs=[[1, 2]]),
        lambda guard: guard.reset(inputs=[76, np.nan]),
        lambda guard: guard.reset(inputs="76"),
        lambda guard: guard.filter([60], [60], applied=[INF]),
        lambda guard: guard.filter([60], [60], applied=[1, 2]),
    ],
)
def test_bad_inputs_are_refused_and_change_nothing(call):
    guard = pg.SafetyFilter(heater(), 40)
    guard.reset(inputs=[60])
    with pytest.raises(pg.StateError, match=r"inputs must|applied must"):
        call(guard)
    assert guard.filter([60], [61]).status == "passed"


def lift(x, u, p):
    return [x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] / p["m"] - 9.81)]


@pytest.mark.slow
def test_the_resting_input_follows_the_parameters(form):
    masses = {"parameters": {"m": 1.0}, "parameter_bounds": {"m": (0.8, 1.6)}}
    plant = pg.Plant(lift, 0.05, ([-1, -2], [1, 2]), ([0], [30]), **masses)
    guard = form(pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(noise=1e-4, delay=4)))
    guard.set_parameters(m=1.5)
    if isinstance(guard, Linked):
        assert guard.filter(None, [30]).u == pytest.approx([1.5 * 9.81])
    x, on_the_way, heights = [0.8, 0], [[1.5 * 9.81]] * 4, []
    for _ in range(40):
        decision = guard.filter(x, [30])
        assert (decision.proof, decision.surprised) == ("forever", False)
        on_the_way.append(decision.u)
        x = lift(x, on_the_way.pop(0), {"m": 1.5})
        heights.append(x[0])
    assert 0.95 < max(heights) <= 1


def test_a_scenario_starts_with_a_running_plant():
    plant = {"kind": "linear", "A": [[KEPT]], "B": [1 - KEPT], "dt": 1, "max_input_rate": [2]}
    plant |= {
        "state_bounds": [[10], [80]],
        "input_bounds": [[0], [100]],
        "equilibrium": [[40], [40]],
    }
    file = {
        "duration": 30,
        "plant": plant,
        "uncertainty": {"delay": 5},
        "controller": {"kind": "lqr"},
    }
    scenario = Scenario(file | {"start": {"state": [76], "inputs": 76}})
    run = scenario.run()
    assert run.u_applied[:7, 0] == pytest.approx([76] * 5 + [74, 72], abs=1e-3)
    assert (scenario.measure(run)["violations"], scenario.measure(run)["uncertified"]) == (0, 0)
    with pytest.raises(pg.PlantguardError, match=r"start.*inputs must"):
        Scenario(file | {"start": {"inputs": [[1, 2]]}})


def cell(x, u):
    charge, lag = x[0] + u[0] / 3600, 0.85 * x[1] + 0.00225 * u[0]
    resting = 3.685 + 0.2156 * charge - 0.1178 * charge**2 + 0.3201 * charge**3
    return [charge, lag, resting + lag + 0.02 * u[0]]


@pytest.fixture(scope="module")
def battery():
    """Only its voltage is measured."""
    bounds = ([0.1, -0.2, 3.5], [0.98, 0.2, 4.1]), ([-10], [10])
    plant = pg.Plant(cell, 5, *bounds, equilibrium=([0.5, 0, None], [0]))
    errors = pg.Uncertainty([1.4e-5, 2e-4, 0.002], [INF, INF, 0.002])
    return pg.SafetyFilter(plant, 30, uncertainty=errors)


@pytest.mark.parametrize("command", [[0], None, [0.5]])
@pytest.mark.parametrize("charge", [0.45, 0.5, 0.55])
@pytest.mark.quick_cases(1)
def test_a_plant_whose_start_is_unknown_is_left_alone_until_it_is_known(battery, charge, command):
    battery.reset()
    x, decisions = cell([charge, 0], [0]), []
    for _ in range(60):
        decisions.append(battery.filter([np.nan, np.nan, x[2]], command))
        x = cell(x, decisions[-1].u)
    waiting = [each.u[0] for each in decisions if not each.certified]
    assert 0 < len(waiting) < 40
    assert set(waiting) <= {0, *(command or [])}
    assert decisions[-1].status == ("passed" if command else "backup")


@pytest.mark.parametrize("charge", [0.12, 0.3, 0.75, 0.95])
@pytest.mark.quick_cases(1)
def test_no_limit_breaks_on_the_way_from_an_unknown_start_that_is_far_from_rest(battery, charge):
    battery.reset()
    x = cell([charge, 0], [0])
    for _ in range(250):
        x = cell(x, (decision := battery.filter([np.nan, np.nan, x[2]], [0])).u)
        assert 0.1 <= x[0] <= 0.98
        assert 3.49 <= x[2] <= 4.11
    assert decision.certified


def test_a_command_that_is_harmful_even_at_the_best_estimate_does_not_pass_meanwhile(battery):
    battery.reset([0.9, 0, 4.017], [0.08, 0.01, 0.01])
    x = cell([0.9, 0], [0])
    for _ in range(100):
        x = cell(x, battery.filter([np.nan, np.nan, x[2]], [10]).u)
        assert x[0] <= 0.98
        assert x[2] <= 4.1


def steering(x, u, p):
    """A car's offset from the centre of its lane, its heading, and its steering angle."""
    travel = 0.05 * p["speed"]
    return [x[0] + travel * x[1], x[1] + travel / 2.7 * x[2], x[2] + 0.05 * u[0]]


@pytest.mark.parametrize("is_attacked", [False, True])
@pytest.mark.quick_cases(1)
def test_a_plant_that_a_fresh_filter_could_certify_is_never_recovering(is_attacked):
    top, speeds = np.array([0.9, 0.2, 0.1]), {"speed": (5, 30)}
    plant = pg.Plant(
        steering, 0.05, (-top, top), (-0.4, 0.4), parameters={"speed": 20}, parameter_bounds=speeds
    )
    push, noise = np.array([2e-3, 3e-4, 1e-4]), np.array([0.02, 2e-3, 5e-4])
    guard, rng = (
        pg.SafetyFilter(plant, 30, uncertainty=pg.Uncertainty(push, noise)),
        np.random.default_rng(0),
    )
    x, certified = np.zeros(3), 0
    for k in range(300):
        guard.set_parameters(speed=(speed := 18 + 10 * np.sin(k / 40)))
        measured = x + noise * rng.uniform(-1, 1, 3)
        command = [0.4 * (-1) ** (k // 50) if is_attacked else -x @ [0.05, 1.5, 6]]
        could, decision = guard.can_certify(measured), guard.filter(measured, command)
        assert decision.certified or not could, k
        certified += decision.certified
        x = steering(x, decision.u, {"speed": speed}) + push * rng.uniform(-1, 1, 3)
    assert certified > (200 if is_attacked else 299)


def test_a_first_call_with_no_state_does_not_forget_the_inputs_that_were_given():
    guard = pg.SafetyFilter(heater(), 40)
    guard.reset(inputs=[[70], [72]])
    with pytest.raises(pg.StateError):
        guard.filter(None, [90])
    assert guard.filter([70], [90]).u == [74]
