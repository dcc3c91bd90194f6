"""From a rough model and a log to a guarded plant."""

import re
import tomllib

import casadi as ca
import gymnasium
import numpy as np
import pytest
from commands import invoke
from lengths import lengths
from reference import drive
from reference_plants import INF, cart, cart_step, hostile, rk4
from reference_rigs import sway

import plantguard as pg

NOISE = np.array([5e-4, 5e-4, 5e-3, 5e-3])


def textbook(x, u, p):
    lever, inertia = 0.3 * p["pole"], (0.09 + p["gyration"]) * p["pole"]
    coupling = lever * ca.cos(x[1])
    push = 100 * u[0] - p["damping"] * x[2] + lever * x[3] ** 2 * ca.sin(x[1])
    twist = 9.81 * lever * ca.sin(x[1]) - p["damping"] * x[3]
    speeding = (push - coupling * twist / inertia) / (p["cart"] + p["pole"] - coupling**2 / inertia)
    return [x[2], x[3], speeding, (twist - coupling * speeding) / inertia]


@pytest.mark.parametrize("steps", lengths(500, 10_000))
@pytest.mark.slow
def test_mujocos_pendulum_from_a_textbook_and_a_noisy_log(steps):
    world, rng = gymnasium.make("InvertedPendulum-v5").unwrapped, np.random.default_rng(0)

    def run(choose, count):
        x, rows = world.reset(seed=0)[0], []
        for k in range(count):
            y = x + NOISE * rng.uniform(-1, 1, 4)
            rows.append([x, y, choose(k, y)])
            x = world.step(rows[-1][2])[0]
        return map(np.array, zip(*rows, strict=True))

    def guarded(command, count):
        guard.reset()
        decisions = []
        path, *_ = run(
            lambda k, y: decisions.append(guard.filter(y, command(k, y))) or decisions[-1].u, count
        )
        assert all(decision.certified and not decision.surprised for decision in decisions)
        assert np.all(np.abs(path[:, :2]) <= [0.95, 0.2])
        return np.ptp(path[:, 1]) / 0.4, np.mean([d.status == "passed" for d in decisions])

    _, states, inputs = run(
        lambda k, y: np.clip(sway(0.04 * k, y) + rng.uniform(-1, 1), -3, 3), 1500
    )
    rough = pg.Plant.from_ode(
        *(textbook, 0.04, ([-0.95, -0.2, -INF, -INF], [0.95, 0.2, INF, INF]), (-3, 3)),
        parameters={"cart": 10, "pole": 5, "gyration": 0.03, "damping": 0},
        parameter_bounds={
            "cart": (5, 20),
            "pole": (2, 10),
            "gyration": (0.01, 0.1),
            "damping": (0, 5),
        },
    )
    found = pg.calibrate(rough, states, inputs, noise=NOISE)
    guard = pg.SafetyFilter(found.plant, uncertainty=found.uncertainty)
    assert list(found.parameters.values()) == pytest.approx([10.472, 5.0186, 0.03761, 1], rel=0.03)
    assert guard.tube.proved
    assert guard.terminal.proved
    assert guarded(hostile(4, [-3], [3]), steps)[0] > 0.75
    assert guarded(lambda k, y: sway(0.04 * k, y), 250)[1] >= 0.95


def sled():
    return pg.Plant(
        lambda x, u, p: [
            x[0] + 0.02 * x[1],
            x[1] + 0.02 * u[0] / p["mass"] + 0 * p["spare"] * x[0],
        ],
        *(0.02, ([-1, -2], [1, 2]), (-3, 3), lambda x, p: [p["wall"] - x[0]]),
        state_names=["place", "speed"],
        parameters={"mass": 1, "spare": 0.5, "wall": 1},
        parameter_bounds={"mass": (0.5, 2), "spare": (0, 1), "wall": (0.2, 1)},
    )


def sled_log(noise=0.0, push=lambda k: 0, mass=1.25):
    rng, states, inputs = np.random.default_rng(0), [np.zeros(2)], []
    for k in range(800):
        inputs.append(np.clip(rng.uniform(-2, 2, 1) - 9 * states[-1][0] - 3 * states[-1][1], -3, 3))
        states.append(cart_step(states[-1], inputs[-1] / mass) + np.array([0, push(k)]))
    return np.array(states) + noise * rng.uniform(-1, 1, (801, 2)), inputs


def test_known_noise_is_not_counted_again():
    log = sled_log(noise=0.002)
    found = pg.calibrate(sled(), *log, noise=0.002)
    assert found.parameters["mass"] == pytest.approx(1.25, rel=0.01)
    assert found.uncertainty.noise == 0.002
    assert np.all(
        found.uncertainty.disturbance
        < 0.25 * pg.Uncertainty.from_log(found.plant, *log).disturbance
    )
    assert "look like a sensor's noise" in str(pg.calibrate(sled(), *log))


def test_a_steady_push_far_below_the_noise_is_found():
    log = sled_log(noise=0.004, push=lambda k: 0.001 * (-1) ** (k // 100))
    assert 0.001 < pg.calibrate(sled(), *log, noise=0.004).uncertainty.disturbance[1] < 0.004


def test_the_held_out_part_is_checked_and_covered(caplog):
    found = pg.calibrate(
        sled(), *sled_log(push=lambda k: 0.001 * (-1) ** k + 0.01 * (k == 700)), margin=1
    )
    assert 0.011 <= found.uncertainty.disturbance[1] < 0.012
    assert "held-out steps exceeded the bound on speed" in caplog.text
    assert "Worst steps: after row 700, speed is off by 0.011" in str(found)


def test_the_evidence_says_what_the_log_does_not_show(tmp_path):
    found = pg.calibrate(sled(), *sled_log(mass=3))
    assert re.search(r"mass +1 +2 .* at its bound", str(found))
    assert re.search(r"Never visited: place from -1 to -0\.0.*speed from 0\.\d+ to 2", str(found))
    found.plot().savefig(tmp_path / "errors.png")
    assert (tmp_path / "errors.png").stat().st_size > 10_000


def test_the_fitted_plant_is_a_copy_whose_limits_can_still_change():
    rough = sled()
    found = pg.calibrate(rough, *sled_log())
    assert found.plant.step([0, 0], [1]) == pytest.approx([0, 0.016])
    assert rough.step([0, 0], [1]) == pytest.approx([0, 0.02])
    guard = pg.SafetyFilter(found.plant, 10)
    guard.set_parameters(wall=0.3)
    assert not guard.can_certify([0.5, 0])


@pytest.mark.slow
def test_the_command_prints_what_a_scenario_takes(tmp_path):
    states, inputs = sled_log(noise=0.001)
    rows = np.column_stack([0.02 * np.arange(800), states[:-1, ::-1], inputs, np.ones(800)])
    np.savetxt(tmp_path / "log.csv", rows, delimiter=";", header="t;speed;place;motor;volts")
    head = 'format_version = 1\nduration = 1\ncontroller.kind = "lqr"\n'
    head += 'plant.kind = "test_calibration:sled"\n'
    (path := tmp_path / "sled.toml").write_text(head + "uncertainty.noise = 0.001\n")
    assert "no column for u[0]" in invoke("calibrate", path, tmp_path / "log.csv").output
    result = invoke(
        "calibrate", path, tmp_path / "log.csv", "--inputs=motor", "--plot", tmp_path / "e.png"
    )
    assert result.exit_code == 0, result.output
    assert tomllib.loads(result.stdout)["parameters"]["mass"] == pytest.approx(1.25, rel=0.01)
    assert (tmp_path / "e.png").exists()
    path.write_text(head + result.stdout)
    scenario = pg.lab.Scenario(path)
    assert scenario.system.step([0, 0], [1])[1] == pytest.approx(0.016, rel=0.01)
    assert scenario.measure(scenario.run())["uncertified"] == 0


def two_tanks(m, x, u, p):
    between, opening = p["between"] * m.sqrt(x[0]), m.fmax(u[0] - p["dead"], 0)
    return [0.05 * opening - between, between - 0.02 * m.sqrt(x[1])]


@pytest.mark.slow
def test_a_fitted_value_may_move_the_equilibrium():
    true, rng = {"between": 0.018, "dead": 0.18}, np.random.default_rng(0)
    step = rk4(lambda x, u: two_tanks(np, x, u, true), 2)
    rough = pg.Plant.from_ode(
        *(lambda x, u, p: two_tanks(ca, x, u, p), 2, ([0.2, 0.2], [2, 1.8]), (0, 1)),
        parameters={"between": 0.02, "dead": 0.1},
        parameter_bounds={"between": (0.01, 0.04), "dead": (0, 0.3)},
    )
    states, inputs = [np.ones(2)], np.repeat(rng.uniform(0, 1, (60, 1)), 8, axis=0)
    for u in inputs:
        states.append(step(states[-1], u))
    found = pg.calibrate(rough, states + rng.uniform(-1e-3, 1e-3, (481, 2)), inputs, noise=1e-3)
    guard = pg.SafetyFilter(found.plant, uncertainty=found.uncertainty)
    path, decisions = drive(guard, [1, 1], lambda k, x: [float(k < 150)], 400, step)
    assert all(decision.certified for decision in decisions)
    assert 0.2 <= path.min() < 0.25
    assert 1.95 < path.max() <= 2


def test_the_width_of_a_dead_zone_is_fitted():
    def step(x, u, p):
        return [x[0] + 0.02 * x[1], x[1] + 0.02 * (u[0] - ca.fmin(ca.fmax(u[0], -p["w"]), p["w"]))]

    rough, (states, inputs) = (
        cart(step=step, parameters={"w": 0.1}, parameter_bounds={"w": (0, 1)}),
        sled_log(mass=1),
    )
    found = pg.calibrate(rough, states, np.clip(inputs + 0.3 * np.sign(inputs), -3, 3))
    guard = pg.SafetyFilter(found.plant, 10, uncertainty=found.uncertainty)
    assert found.parameters["w"] == pytest.approx(0.3, abs=1e-3)
    assert guard.filter([0, 0], [1]).status == "passed"


def test_a_delay_that_was_left_out_is_named():
    states, inputs = sled_log()
    assert "fits better with delay=1" in str(pg.calibrate(sled(), states[:-1], inputs[1:]))
    assert "fits better" not in str(pg.calibrate(sled(), states, inputs))


def test_a_hard_stop_beyond_the_limits_does_not_count():
    states, inputs = sled_log()
    crash = [[1.5, 1], [1.5, 0], [np.nan, np.nan]]
    found = pg.calibrate(sled(), [*crash, *states], [[0], [0], [0], *inputs])
    assert found.uncertainty.disturbance.max() < 1e-6
    assert "2 more were left out" in str(found)


def test_the_command_takes_every_key_of_a_files_uncertainty(tmp_path):
    states, inputs = sled_log()
    np.savetxt(tmp_path / "log.csv", np.column_stack([states[:-1], inputs]), header="place speed f")
    (path := tmp_path / "sled.toml").write_text(
        'format_version = 1\nduration = 1\ncontroller.kind = "lqr"\n'
        'plant.kind = "test_calibration:sled"\nuncertainty.point_noise = 0\n'
    )
    result = invoke("calibrate", path, tmp_path / "log.csv", "--inputs=f")
    assert tomllib.loads(result.stdout)["parameters"]["mass"] == pytest.approx(1.25, rel=0.01)


def test_a_fitted_robot_stops_with_its_new_resting_input():
    rough = pg.Plant(
        lambda x, u, p: x + 0.1 * (u - p["bias"]),
        0.1,
        ([-INF] * 2, [INF] * 2),
        ([-1] * 2, [1] * 2),
        parameters={"bias": 0},
        parameter_bounds={"bias": (-0.5, 0.5)},
    )
    inputs = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    states = np.cumsum(np.vstack([[0, 0], 0.1 * (inputs - 0.125)]), axis=0)
    guard = pg.SafetyFilter(pg.Fleet(pg.calibrate(rough, states, inputs).plant, 2, 0.5))
    assert guard.filter([[0, 0], [1, 0]], [[0.5, 0], [0, 1]]).status == "passed"
    assert guard.filter(None, None).u == pytest.approx(np.full((2, 2), 0.125))
