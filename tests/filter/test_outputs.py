"""Sensors that read outputs, and plants that are known as transfer functions."""

import re

import casadi as ca
import control
import numpy as np
import pytest
from reference_jobs import INF, corners, passed

import plantguard as pg

CHARGES, VOLTAGES = [0, 0.2, 0.8, 1], [3.3, 3.65, 3.9, 4.15]


def smooth(x, u):
    return [3.685 + 0.2156 * x[0] - 0.1178 * x[0] ** 2 + 0.3201 * x[0] ** 3 + x[1] + 0.02 * u[0]]


def tabled(x, u):
    return [ca.interpolant("ocv", "linear", [CHARGES], VOLTAGES)(x[0]) + x[1] + 0.02 * u[0]]


def charge(x, u):
    return [x[0] + u[0] / 3600, 0.85 * x[1] + 0.00225 * u[0]]


def battery(volts):
    bounds = ([0.1, -0.2], [0.98, 0.2]), (-10, 10)
    return pg.Plant(
        charge, 5, *bounds, outputs=volts, output_bounds=(3.5, 4.1), output_names=["volts"]
    )


@pytest.mark.parametrize("volts", [tabled, smooth])
@pytest.mark.quick_cases(1)
def test_a_battery_is_guarded_by_its_voltage_alone(volts):
    push, rng = [1.4e-5, 2e-4], np.random.default_rng(0)
    guard = pg.SafetyFilter(battery(volts), uncertainty=pg.Uncertainty(push, 0.002, dropouts=1))
    x, u, readings, decisions = np.array([0.5, 0]), [0], [], []
    for k in range(400):
        readings.append(float(volts(x, u)[0]))
        read = None if k % 7 == 6 else [readings[-1] + corners(0.002, rng)]
        decisions.append(guard.filter(read, [0 if k < 60 else 10]))
        x = charge(x, u := decisions[-1].u) + 0.999 * np.array(push)
    assert not any(decision.surprised for decision in decisions)
    assert passed(decisions[60:65]) > 0.7
    passed(decisions[60:])
    assert 4.08 < max(readings) <= 4.1
    assert decisions[-1].plan.states.shape[1] == 2
    assert "limited by volts <= 4.1" in {decision.reason for decision in decisions}
    assert "volts is outside the promised" in guard.filter([3.6], [0]).reason


SYSTEMS = {
    "second order": control.tf([2], [20, 6, 1]),
    "inverse response": control.tf([-3, 2], [20, 9, 1]),
    "feed-through": control.tf([4, 2], [10, 1]),
    "integrator": control.tf([0.2], [5, 1, 0]),
    "unstable": control.tf([2], [30, -1]),
    "discrete": control.tf([0.1, 0.1], [1, -1.3, 0.4], 1),
    "scaled states": control.ss([[-0.1]], [[1 / 150]], [[30]], [[0]]),
    "two by two": control.tf(
        [[[2], [-0.5]], [[0.6], [1.5]]], [[[16, 1], [21, 1]], [[11, 1], [14, 1]]]
    ),
}


def sampled(system, i, j):
    entry = control.ss(control.tf(system)[i, j])
    return entry if system.dt else entry.sample(1)


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.quick_cases(4)
def test_any_linear_system_is_guarded_by_its_outputs(name):
    system, rng = SYSTEMS[name], np.random.default_rng(0)
    shape, ones = (system.noutputs, system.ninputs), np.ones(system.ninputs)
    plant = pg.Plant.from_tf(system, 1, (-ones, ones), (-ones, ones))
    guard = pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(noise=1e-3))
    parts = {at: sampled(system, *at) for at in np.ndindex(shape)}
    states, y, worst, decisions = (
        {at: np.zeros(part.nstates) for at, part in parts.items()},
        0 * ones,
        0,
        [],
    )
    for k in range(240):
        command = 0 * ones if k < 60 else ones * np.sign(np.sin(k / 25))
        decisions.append(guard.filter(y + corners(1e-3 * ones, rng), command))
        u, y = decisions[-1].u, 0 * ones
        for (i, j), part in parts.items():
            states[i, j] = part.A @ states[i, j] + part.B[:, 0] * u[j]
            y[i] += part.C[0] @ states[i, j] + part.D[0, 0] * u[j]
        worst = max(worst, *np.abs(y))
    assert passed(decisions[50:60]) == 1
    passed(decisions[50:])
    assert 0.97 < worst <= 1


def test_a_discrete_output_that_answers_at_once_is_read_a_step_late():
    plant = pg.Plant.from_tf(control.tf([1, 0], [1, 0.5], 0.1), None, (-1, 1), (-3, 3))
    guard, outputs, decisions = pg.SafetyFilter(plant), [0], []
    for k in range(40):
        decisions.append(guard.filter(outputs[-1:], [3 * (-1) ** k]))
        outputs.append(decisions[-1].u[0] - 0.5 * outputs[-1])
    passed(decisions)
    assert 0.99 < np.abs(outputs).max() <= 1


def test_a_start_allows_for_all_that_the_disturbance_has_done():
    plant, push = (
        pg.Plant.from_tf(control.tf([1], [1, 2, 1]), 0.2, (-1.3, 1.3), (-1, 1)),
        np.array([0, 0.06]),
    )
    guard, proofs = pg.SafetyFilter(plant, 20, uncertainty=pg.Uncertainty(push)), set()
    for sign in (-0.999, 0.999):
        x = np.zeros(2)
        for _ in range(60):
            guard.reset(inputs=[1])
            first, then = (
                guard.filter(x[:1], [1]),
                guard.filter((x := plant.step(x, [1]) + sign * push)[:1], [1], applied=[1]),
            )
            assert not then.surprised
            assert abs(x[0]) <= 1.3 or first.status != "passed"
            proofs.add(first.proof)
            if abs(x[0]) > 1.3:
                break
    assert x[0] > 1.3
    assert "forever" in proofs


def test_a_sensor_whose_gain_is_beyond_its_bounds_by_its_error():
    plant = pg.Plant(
        *(lambda x, u: [0.5 * x[0] + u[0]], 1, (-5, 5), (-2, 2)),
        outputs=lambda x, u, p: [p["gain"] * x[0]],
        output_bounds=(-2, 2),
        parameters={"gain": 1.1},
        parameter_bounds={"gain": (0.9, 1.1)},
    )
    guard = pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(0.3, parameters={"gain": 0.5}))
    guard.reset([0])
    x, readings, decisions = 0, [0], []
    for _ in range(20):
        decisions.append(guard.filter(readings[-1:], [2]))
        readings.append(1.599 * (x := 0.5 * x + decisions[-1].u[0] + 0.299))
    passed(decisions)
    assert 1.2 < max(readings) <= 2


def test_an_angle_is_read_into_the_turn_of_its_output_bounds():
    plant = pg.Plant(
        *(lambda x, u: [x[0] + 0.1 * u[0]], 0.1, (-INF, INF), (-1, 1)),
        angles=[0],
        outputs=lambda x, u: [x[0]],
        output_bounds=(-1, 4),
    )
    assert pg.SafetyFilter(plant, 5).can_certify([3.5])


def test_a_system_whose_outputs_would_be_dropped_is_warned_of(caplog):
    pg.Plant.linear(
        control.ss([[-1]], [[1]], [[1]], [[0]]), dt=0.1, state_bounds=(-1, 1), input_bounds=(-1, 1)
    )
    assert not caplog.text
    plant = pg.Plant.linear(
        SYSTEMS["scaled states"], dt=1, state_bounds=(-1, 1), input_bounds=(-1, 1)
    )
    assert "ignores this system's C and D" in caplog.text
    assert plant.outputs([0.5], [0]) == 0.5


@pytest.mark.slow
def test_the_printed_range_is_the_one_that_an_attack_reaches():
    plant = pg.Plant.from_tf(control.tf([0.9], [60, 1]), 1, (10, 80), (0, 100), output_names=["T"])
    guard = pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(0.02, 0.1, 15))
    printed = re.search(
        r"T can be held from (\S+) to (\S+)\. Its limits are 10 and 80\.", str(guard)
    )
    for command, wanted in zip((0, 100), printed.groups(), strict=True):
        guard.reset(inputs=[50])
        x, sent = [45], [[50]] * 15
        for _ in range(400):
            sent.append(guard.filter(x, [command]).u)
            x = plant.step(x, sent.pop(0))
        assert x[0] == pytest.approx(float(wanted), abs=0.25)
        assert 10.2 < x[0] < 79.8


def cart(**options):
    return pg.Plant(
        *(
            lambda x, u: [x[0] + 0.05 * x[1], x[1] + 0.05 * u[0]],
            0.05,
            ([-1, -INF], [1, INF]),
            (-3, 3),
        ),
        state_names=["position", "speed"],
        **options,
    )


@pytest.mark.parametrize(
    ("outputs", "errors", "message"),
    [
        (lambda x, u: [x[1]], {}, "position cannot be seen from what is measured"),
        (lambda x, u: [x[0]], {"noise": [1, 1]}, "noise has 2 values, but there are 1 outputs"),
        (lambda x, u: [x[0], x[1] ** 2], {"disturbance": 1e-3}, r"slope of the output y\[1\]"),
        (lambda x, u: [x[0] + (x[0] > 0.5)], {"disturbance": 1e-3}, "no jump"),
    ],
)
def test_outputs_that_cannot_serve_are_named(outputs, errors, message):
    with pytest.raises(pg.OptionError, match=message):
        pg.SafetyFilter(cart(outputs=outputs), uncertainty=pg.Uncertainty(**errors))


def test_a_state_with_no_bound_needs_a_start():
    guard = pg.SafetyFilter(cart(outputs=lambda x, u: {"volts": 2 * x[0]}), 10)
    with pytest.raises(pg.StateError, match="speed is neither measured nor bounded"):
        guard.filter([0], [0])
    guard.reset([0, 0], 0.01)
    assert guard.filter([0], [1]).status == "passed"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cart(output_bounds=(0, 1)), "need outputs="),
        (lambda: cart(outputs=lambda x, u: x, output_bounds=(0, 1)), "returned 2 values"),
        (lambda: cart(outputs=lambda x, u: []), "returned nothing"),
        (lambda: cart(input_names=["a", "b"]), "input_names must be a list of 1"),
        (lambda: pg.Plant.from_tf(control.tf([1, 0], [1]), 1, (0, 1), (0, 1)), "more zeros"),
        (lambda: pg.Plant.from_tf(control.tf([2], [1]), 1, (0, 1), (0, 1)), "no dynamics"),
        (lambda: pg.Plant.from_tf([[1], [1, 1]], 1, (0, 1), (0, 1)), "control.tf or control.ss"),
        (lambda: pg.Plant.from_tf(SYSTEMS["two by two"], 1, (0, 1), (0, 1)), "has 2 outputs"),
    ],
)
def test_a_wrong_declaration_is_named(build, message):
    with pytest.raises(pg.ModelError, match=message):
        build()


@pytest.mark.slow
def test_the_range_that_is_printed_ends_at_a_constraint_where_there_is_no_bound():
    plant = pg.Plant.linear(
        *([[1, 0.05], [0, 1]], [0, 0.05], 0.05, ([0, -2], [np.inf, 2]), (-3, 3)),
        constraints=lambda x: {"the floor": 10 - x[0]},
        equilibrium=([3, 0], [0]),
    )
    said = str(pg.SafetyFilter(plant, uncertainty=pg.Uncertainty([0, 0.01], 0.01)))
    low, high = map(float, re.search(r"x\[0\] can be held from (\S+) to (\S+)\.$", said).groups())
    assert 0 < low < 0.2
    assert 9.8 < high < 10


def test_a_valve_that_a_plant_integrates_has_to_be_written_as_a_deviation():
    def guard(bounds):
        plant = pg.Plant.from_tf(control.tf([0.05], [1, 0]), 2, (-150, 150), bounds)
        return pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(0.01, 1))

    with pytest.raises(pg.OptionError, match="deviation from its steady value"):
        guard((0, 100))
    assert guard((-55, 45)).filter([0], [10]).status == "passed"
