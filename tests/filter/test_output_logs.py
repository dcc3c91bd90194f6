"""Calibrating from logs that lack some states, and from logs of loads."""

import re
import tomllib

import casadi as ca
import numpy as np
import pytest
from commands import invoke
from reference_jobs import INF, passed

import plantguard as pg

TRUE = {"gain": 0.004, "loss": 0.01, "lag": 0.08, "air": 20.0}


def heat(x, u, p):
    return [
        x[0] + p["gain"] * u[0] + p["loss"] * (p["air"] - x[0]),
        x[1] + p["lag"] * (x[0] - x[1]),
    ]


def rough_heater(**options):
    ranges = {"gain": (0, 0.02), "loss": (0.001, 0.05), "lag": (0.01, 0.3), "air": (10, 30)}
    return pg.Plant(
        *(heat, 1, ([0, 0], [100, 50]), (0, 100)),
        equilibrium={"T": 35},
        state_names=["H", "T"],
        input_names=["power"],
        parameters={name: np.mean(ends) for name, ends in ranges.items()},
        parameter_bounds=ranges,
        **options,
    )


def heater_log(delay=0, air=lambda k: 20.0, steps=600):
    """Its loss grows with the heat, which the model leaves out."""
    rng, states = np.random.default_rng(0), [[20.0, 20.0]]
    inputs = np.repeat(rng.uniform(0, 100, (steps // 40, 1)), 40, axis=0)
    for k in range(steps - 1):
        true = TRUE | {"air": air(k), "loss": 0.009 + 5e-5 * (states[-1][0] - 20)}
        states.append(heat(states[-1], inputs[max(k - delay, 0)], true))
    return np.array(states) + rng.uniform(-0.1, 0.1, (steps, 2)), inputs


def replay(fit, readings, inputs, loads=None):
    guard, decisions = pg.SafetyFilter(fit.plant, uncertainty=fit.uncertainty), []
    for k, (reading, u) in enumerate(zip(readings, inputs, strict=True)):
        guard.set_parameters(**{name: values[k] for name, values in (loads or {}).items()})
        decisions.append(guard.filter(reading, u, applied=inputs[max(k - 1, 0)]))
    assert not any(decision.surprised for decision in decisions)
    return decisions


@pytest.mark.slow
def test_a_state_with_infinite_noise_needs_no_column(tmp_path):
    (states, inputs), path = heater_log(), tmp_path / "log.csv"
    np.savetxt(
        path,
        np.c_[np.arange(600), inputs, states[:, 1]],
        delimiter=",",
        header="time,Power,T",
        comments="",
    )
    fit = pg.calibrate(rough_heater(), path, noise=[INF, 0.1])
    assert fit.parameters["gain"] == pytest.approx(TRUE["gain"], rel=0.1)
    assert 0 < fit.uncertainty.disturbance.sum() < 0.03
    assert "fits better" not in str(fit)
    assert len(fit.plot().axes) == 2
    for same in (states[:, 1], np.c_[np.full(600, np.nan), states[:, 1]]):
        assert (
            pg.calibrate(rough_heater(), same, inputs, noise=[INF, 0.1]).parameters
            == fit.parameters
        )
    assert passed(replay(fit, states, inputs)[100:]) > 0.8


@pytest.mark.parametrize("noise", [[INF, 0.1], 0.1], ids=["one sensor", "whole state"])
@pytest.mark.slow
def test_the_delay_that_fits_best_is_suggested(noise):
    states, inputs = heater_log(delay=14)
    said = str(pg.calibrate(rough_heater(), states, inputs, noise=noise))
    delay = int(re.search(r"fits better with delay=(\d+)", said)[1])
    assert 13 <= delay <= 15
    assert "fits better" not in str(
        pg.calibrate(rough_heater(), states, inputs, noise=noise, delay=delay)
    )


@pytest.mark.slow
def test_a_logged_load_stays_a_parameter_and_gets_its_drift():
    air = 20 + 5 * np.sin(np.arange(600) / 50)
    states, inputs = heater_log(air=air.__getitem__)
    rough = rough_heater(outputs=lambda x, u: {"volts": ca.sqrt(x[1] + 50)})
    volts = np.sqrt(states[:, 1:] + 50)
    volts[300] = np.nan
    fit = pg.calibrate(rough, volts, inputs, noise=0.007, loads={"air": air})
    assert fit.parameters["loss"] == pytest.approx(0.01, rel=0.15)
    assert fit.uncertainty.drift["air"] == pytest.approx([-0.12, 0.12], rel=0.01)
    assert passed(replay(fit, volts[:300], inputs[:300], {"air": air})[100:]) > 0.8


@pytest.mark.slow
def test_an_unstable_plant_is_fitted_from_its_encoder():
    def step(x, u, p):
        return [x[0] + 0.02 * x[1], x[1] + 0.02 * (p["tip"] * ca.sin(x[0]) + p["gain"] * u[0])]

    rough = pg.Plant(
        *(step, 0.02, ([-0.3, -3], [0.3, 3]), (-2, 2)),
        parameters={"tip": 10.0, "gain": 2.0},
        parameter_bounds={"tip": (5, 30), "gain": (1, 6)},
        outputs=lambda x, u: [x[0]],
    )
    rng, x, angles, inputs = np.random.default_rng(0), np.zeros(2), [], []
    for k in range(500):
        angles.append([np.round(x[0], 4)])
        inputs.append([np.sin(k / 9) + rng.uniform(-0.3, 0.3) - 12 * x[0] - 2 * x[1]])
        x = np.add(step(x, inputs[-1], {"tip": 15, "gain": 3}), [0, rng.uniform(-2e-4, 2e-4)])
    fit = pg.calibrate(rough, angles, inputs, noise=5e-5)
    assert list(fit.parameters.values()) == pytest.approx([15, 3], rel=0.01)
    assert passed(replay(fit, angles, inputs)[20:]) > 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": INF}, "finite for at least one column"),
        ({"delay": (1, 3)}, "delay must be one number here"),
        ({"loads": ["wind"]}, "loads: there is no parameter 'wind'"),
        ({"loads": ["air"]}, "has no column air"),
        ({"loads": {"air": np.zeros(600)}}, "air is 0 in row 0, outside its parameter_bounds"),
        ({"loads": {"air": [20]}}, r"loads: air must be real numbers of shape \(600,\)"),
        ({"loads": 3}, "loads must be a list"),
        ({"load_noise": 1}, "load_noise must be a dict"),
        ({"load_noise": {"air": 1}}, "load_noise: 'air' is not one of the loads"),
        ({"loads": {"air": np.full(600, 20)}, "load_noise": {"air": -1}}, "load_noise: air must"),
    ],
)
def test_a_wrong_argument_is_named(options, message):
    with pytest.raises(pg.OptionError, match=message):
        pg.calibrate(rough_heater(), *heater_log(), **options)


@pytest.mark.slow
def test_a_noisy_meter_does_not_pass_for_a_fast_load():
    air = 20 + 9.9 * np.sin(np.arange(600) / 50)
    (states, inputs), rng = heater_log(air=air.__getitem__), np.random.default_rng(1)
    metered = {"air": air + rng.uniform(-1, 1, 600)}
    fit = pg.calibrate(
        rough_heater(), states, inputs, noise=0.1, loads=metered, load_noise={"air": 1}
    )
    assert 0.198 <= fit.uncertainty.drift["air"][1] <= 1.2 * 0.198
    assert fit.uncertainty.parameters == {"air": 1}
    assert re.search(r"Drift per second\nair +0.2", str(fit))
    assert passed(replay(fit, states, inputs, metered)[100:400]) > 0.8


@pytest.mark.parametrize("equilibrium", [350, 325], ids=["unstable there", "stable there"])
@pytest.mark.slow
def test_a_reactor_that_would_run_away_is_fitted_from_its_temperature(equilibrium):
    def step(x, u, p):
        rate = p["k"] * 7.2e10 * ca.exp(-8750 / x[1]) * x[0]
        heating = 350 - x[1] + 209.2 * rate + 2.092 * (u[0] - x[1])
        return [x[0] + (1 - x[0] - rate) / 30, x[1] + heating / 30]

    rough = pg.Plant(
        *(step, 2, ([0, 310], [1, 370]), (270, 330)),
        equilibrium={"T": equilibrium},
        state_names=["A", "T"],
        parameters={"k": 1.02},
        parameter_bounds={"k": (0.8, 1.2)},
    )
    rng, x, readings, inputs = np.random.default_rng(0), [0.5, 350], [], []
    for k in range(400):
        readings.append([x[1] + rng.uniform(-0.2, 0.2)])
        inputs.append([300 + 5 * (350 + 2 * np.sin(k / 30) - readings[-1][0])])
        x = np.add(step(x, inputs[-1], {"k": 1}), [0, rng.uniform(-0.005, 0.005)])
    fit = pg.calibrate(rough, readings, inputs, noise=[INF, 0.2])
    assert fit.parameters["k"] == pytest.approx(1, abs=0.005)
    assert 0.005 < fit.uncertainty.disturbance[1] < 0.1
    assert "T from 310 to 347; T from 353 to 370" in str(fit)


@pytest.mark.slow
def test_what_a_load_does_within_its_meters_noise_counts_as_disturbance():
    plant = pg.Plant(
        *(lambda x, u, p: [0.95 * x[0] + 0.1 * u[0] - 0.01 * p["demand"]], 1, (-9, 9), (-1, 5)),
        parameters={"demand": 20.0},
        parameter_bounds={"demand": (0, 40)},
    )
    demand, rng = 20 + np.sin(np.arange(200) / 5), np.random.default_rng(0)
    inputs, states = rng.uniform(1.5, 2.5, (200, 1)), np.zeros((200, 1))
    for k in range(199):
        states[k + 1] = 0.95 * states[k] + 0.1 * inputs[k] - 0.01 * demand[k]
    loads = {"demand": demand}
    fit = pg.calibrate(plant, states, inputs, noise=1e-4, loads=loads, load_noise={"demand": 1.5})
    assert not fit.uncertainty.drift["demand"].any()
    assert 0.01 < fit.uncertainty.disturbance[0] < 0.013
    assert passed(replay(fit, states, inputs, loads)) == 1


def test_a_log_with_no_stretch_as_long_as_its_delay_is_fitted():
    plant = pg.Plant(
        *(lambda x, u, p: [p["kept"] * x[0] + 0.1 * u[0]], 1, (-5, 5), (-1, 1)),
        parameters={"kept": 0.8},
        parameter_bounds={"kept": (0.5, 0.99)},
    )
    inputs, states = np.random.default_rng(0).uniform(-1, 1, (200, 1)), np.zeros((200, 1))
    for k in range(3, 199):
        states[k + 1] = 0.9 * states[k] + 0.1 * inputs[k - 3]
    inputs[::4] = np.nan
    assert pg.calibrate(plant, states, inputs, delay=3).parameters["kept"] == pytest.approx(0.9)


@pytest.mark.slow
def test_the_command_takes_a_loads_noise_from_the_file(tmp_path):
    air = 20 + 5 * np.sin(np.arange(600) / 50)
    (states, inputs), rng = heater_log(air=air.__getitem__), np.random.default_rng(1)
    columns = np.c_[states, inputs, air + rng.uniform(-0.5, 0.5, 600)]
    np.savetxt(tmp_path / "log.csv", columns, header="H T power air")
    (path := tmp_path / "heater.toml").write_text(
        'format_version = 1\nduration = 1\ncontroller.kind = "lqr"\n'
        'plant.kind = "test_output_logs:rough_heater"\n'
        "uncertainty = {noise = 0.1, parameters.air = 0.5}\n"
    )
    result = invoke("calibrate", path, tmp_path / "log.csv", "--loads=air")
    bounds = tomllib.loads(result.stdout)["uncertainty"]
    assert bounds["parameters"] == {"air": 0.5}
    assert 0.1 <= bounds["drift"]["air"][1] <= 0.12
