"""The register map: what it means, and what is refused."""

import control
import numpy as np
import pytest
from commands import invoke
from reference_sites import HEATER, TANK, make_gate

import plantguard as pg
from plantguard.adapters._modbus._registers import Register
from plantguard.config._reading import as_toml
from plantguard.model.plant import plant_model
from plantguard.trusted.problem.scanning import Scanning, scanned
from plantguard.uncertainty import error_bounds

WRITES = [{"table": "holding", "address": 3, "count": 2}]


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ({"type": "float", "word_order": "big"}, [0x4049, 0x1000], 3.1416015625),
        ({"type": "REAL", "word_order": "Little-Endian"}, [0x1000, 0x4049], 3.1416015625),
        (
            {"type": "float32", "word_order": "big", "byte_order": "little"},
            [0x4940, 0x10],
            3.1416015625,
        ),
        ({"type": "int32", "word_order": "little"}, [0xFFFE, 0xFFFF], -2),
        ({"type": "uint32", "word_order": "big"}, [0x8000, 1], 2**31 + 1),
        ({"type": "int16", "scale": 0.01}, [65501], -0.35),
        ({"type": "uint16", "scale": -0.1, "offset": 100}, [3], 99.7),
        ({"table": "Coils", "scale": 5}, [1], 5),
    ],
)
def test_each_type_and_order_is_read_and_written_as_a_plc_has_it(keys, words, value):
    register = Register.model_validate({"table": "Holding Register", "address": 0} | keys)
    assert (register.value(words), register.words(value)) == (value, words)


@pytest.mark.parametrize(
    "keys", [{"type": "int16", "scale": -0.3}, {"type": "float", "word_order": "big"}]
)
def test_rounding_stays_within_the_bounds(keys):
    register = Register.model_validate({"table": "holding", "address": 0} | keys)
    for end in (-1.1, 1.1, 1e300):
        written = register.value(register.words(end, -1.1, 1.1))
        assert 1.1 - register.step_within([1.1]) <= abs(written) <= 1.1


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (HEATER, {"writes": WRITES}, "writes.0: covers holding 4 of unit 1, which commands.0 has"),
        (HEATER, {"status.address": 0}, "status: covers holding 4"),
        (HEATER, {"commands.0.table": "input"}, "must be 'holding' or 'coil'"),
        (HEATER, {"commands.0.type": "float"}, "word_order: is needed"),
        (HEATER, {"commands.0.type": None}, "type: is needed"),
        (HEATER, {"commands.0.scale": 0}, "must not be zero"),
        (
            HEATER,
            {"commands.0.scale": 0.001},
            "valve may be 100, but its register only goes from 0 to 65.535",
        ),
        (HEATER, {"commands.0.fallback": 101}, "not a value that it can take"),
        (HEATER, {"commands.0.name": "vlave"}, "The nearest is 'valve'"),
        (HEATER, {"commands.0.scale": 3, "plant.max_input_rate": 20}, "one count of valve"),
        (HEATER, {"measurements": []}, "T has no register"),
        (HEATER, {"measurements.0.offset": 400}, "T may be 10"),
        (HEATER, {"faults.surprise": "fallback"}, "give each of the"),
        (HEATER, {"faults.stale_command": "hold"}, "needs a command_timeout"),
        (HEATER, {"plc.latency": 0.08}, "three quarters of the period"),
        (HEATER, {"plc.serial": "COM3"}, "either a host, or a serial port"),
        (HEATER, {"plc.host": "plc.example"}, "must be an IP address"),
        (HEATER, {"plc.port": 5020}, "is the PLC's own"),
        (HEATER, {"filter.deadline": 0.03}, "must be below plc.latency"),
        (HEATER, {"reads": [{"table": "coil", "address": 65535, "count": 2}]}, "leaves no room"),
        (HEATER, {"format_version": 2}, "Upgrade plantguard"),
        (TANK, {"commands.0.scale": 2}, "cannot hold each of its levels"),
        (TANK, {"uncertainty.parameters.demand": 0.01}, "demand has no register"),
        (
            TANK,
            {"loads": [HEATER["measurements"][0] | {"name": "demand", "address": 1}]},
            "a finite error",
        ),
    ],
)
def test_a_wrong_map_is_refused_with_its_cause(table, settings, message):
    with pytest.raises(pg.PlantguardError) as caught:
        make_gate(table, settings)
    assert message in str(caught.value)


def test_a_model_with_no_errors_and_limits_that_start_at_zero_is_taken():
    settings = {"uncertainty": {}, "plant.state_bounds": [[0], [80]]}
    assert "T can be held from 0.1 to 79.8" in str(make_gate(HEATER, settings).guard)


@pytest.mark.slow
def test_the_advice_for_a_latency_that_takes_too_much_works():
    settings = {"plc.missed_scans": 0, "filter.deadline": 0.001}
    with pytest.raises(pg.OptionError, match=r"shorten plc\.latency\.$"):
        make_gate(TANK, settings)
    assert "from 0.5" in str(make_gate(TANK, settings | {"plc.latency": 0.005}).guard)


def test_the_file_means_the_same_as_people_save_it(tmp_path):
    text = (
        as_toml(HEATER)
        .replace("[[", "[[ ")
        .replace("table = ", "Table = ")
        .replace('"input"', '"INPUT"')
    )
    (tmp_path / "a.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    (tmp_path / "b.toml").write_text(as_toml(HEATER))
    for name in "ab":
        assert (
            invoke(
                "export", tmp_path / f"{name}.toml", "--out", tmp_path / name, "--single"
            ).exit_code
            == 0
        )
    assert (tmp_path / "a" / "guard.c").read_bytes() == (tmp_path / "b" / "guard.c").read_bytes()


def widened(plant, missed, **errors):
    model = plant_model(plant)
    readings, loads = (
        np.full(len(model.reading_names), 0.005),
        np.full(model.parameters.size, 0.001),
    )
    scan = Scanning(0.25, missed, readings, loads, np.array([0.05]))
    return scanned(model, error_bounds(pg.Uncertainty(**errors), model), scan)


def test_what_the_scans_add_is_what_a_hand_calculation_gives():
    def plant(**more):
        return pg.Plant(
            *(lambda x, u, p: [0.9 * x[0] + 0.2 * u[0] - 0.1 * p["load"]], 1, (-10, 10), (-5, 5)),
            outputs=lambda x, u: [2 * x[0] + 0.5 * u[0]],
            output_bounds=(-8, 8),
            input_constraints=lambda x, u: [20 - 3 * u[0]],
            parameters={"load": 0},
            parameter_bounds={"load": (-1, 1)},
            **more,
        )

    known, motion = {"disturbance": 0.01, "noise": 0.1, "drift": {"load": 0.02}}, 1 + 1 + 0.1
    model, errors, is_proved = widened(plant(), 2, **known)
    assert (is_proved, errors.delay, errors.jitter, errors.dropouts) == (True, 3, 3, 2)
    assert errors.disturbance == pytest.approx(0.01 + 0.2 * 0.05)
    assert errors.noise == pytest.approx(0.105 + 0.25 * 2 * (motion + 0.02) + 0.5 * 0.05)
    assert errors.parameters == pytest.approx(0.001 + 2.25 * 0.02)
    model, errors, _ = widened(plant(max_input_rate=0.4), 2, **known)
    off = 0.05 + 2 * 0.5
    assert (errors.delay, errors.jitter, errors.dropouts) == (0, 0, 2)
    assert errors.disturbance == pytest.approx(0.01 + 0.2 * (off + 0.25 * 0.5))
    assert model.outputs.bounds[1] == pytest.approx(8 - 0.5 * off)
    assert float(model.input_constraints(0, 0, 0)) == pytest.approx(20 - 3 * off)


def test_where_no_bound_can_be_proved_it_is_sampled_and_says_so():
    def step(x, u):
        return [x[0] + 0.1 * (u[0] - x[0]), x[1] + 0.1 * x[1] * (u[0] - 2)]

    plant = pg.Plant(step, 1, ([-1, -np.inf], [1, np.inf]), (-1, 1))
    _, errors, is_proved = widened(plant, 0, noise=0.01)
    assert not is_proved
    assert errors.disturbance[0] == pytest.approx(1.2 * 0.1 * (0.05 + 0.25 * 2))
    assert errors.noise[0] == pytest.approx(0.015 + 0.25 * (0.24 + 1.2 * 0.066))
    assert np.isfinite(errors.noise).all()


def test_a_disturbance_widens_the_states_over_which_a_transfer_function_is_scanned():
    plant = pg.Plant.from_tf(control.tf(1, [20, 12, 1]), 1, (-2, 2), (-1, 1))
    (_, calm, _), (_, pushed, is_proved) = widened(plant, 0), widened(plant, 0, disturbance=0.01)
    assert is_proved
    assert pushed.noise[0] > calm.noise[0] + 0.25 * 0.01
