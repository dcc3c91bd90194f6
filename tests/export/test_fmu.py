"""The FMU in FMPy, and the export as one file."""

import shutil
import subprocess
import tempfile
import zipfile

import fmpy
import numpy as np
import pytest
from commands import invoke
from exported import HOST, STRICT
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu
from reference_plants import cart

import plantguard as pg
from hatch_build import system_compiler

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not system_compiler(), reason="needs a C compiler"),
]

NAMES = ['<b>"x" & */ ]]>', "=v\x01\n"]
ERRORS = {"disturbance": [0, 1e-3], "noise": 1e-3, "parameters": {"wind": 0.02}}


def step(x, u, p):
    return [x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] + p["wind"])]


def windy_cart():
    plant = pg.Plant(
        *(step, 0.05, ([-1, -2], [1, 2]), ([-3], [3]), lambda x, p: [p["top"] - x[1]]),
        state_names=NAMES,
        input_names=["förce"],
        max_input_rate=40,
        parameters={"top": 2.0, "wind": 0.0},
        parameter_bounds={"top": (0.3, 2), "wind": (-0.3, 0.3)},
    )
    return pg.SafetyFilter(plant, 16, uncertainty=pg.Uncertainty(**ERRORS, drift={"wind": 0.1}))


class Slave:
    def __init__(self, path, takes_over=False):
        self.model = model = fmpy.read_model_description(path)
        self.folder, self.time = fmpy.extract(path, tempfile.mkdtemp(dir=path.parent)), 0.0
        self.fmu = FMU2Slave(
            guid=model.guid,
            unzipDirectory=self.folder,
            modelIdentifier=model.coSimulation.modelIdentifier,
        )
        self.inputs, self.outputs, self.parameters = (
            [v.valueReference for v in model.modelVariables if (v.causality, v.type) == (c, "Real")]
            for c in ("input", "output", "parameter")
        )
        self.fmu.instantiate()
        self.fmu.setupExperiment()
        self.fmu.setBoolean([0], [takes_over])
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def step(self, values, size=0.05):
        self.fmu.setReal(self.inputs, list(values))
        self.fmu.doStep(self.time, size)
        self.time += size
        return self.fmu.getReal(self.outputs), list(pg.Status)[self.fmu.getInteger([0])[0]]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    windy_cart().export_fmu(path := tmp_path_factory.mktemp("fmu") / "my cart.fmu")
    return path


def test_it_is_valid_and_users_names_stay_text(path):
    assert validate_fmu(str(path)) == []
    names = [each.name for each in fmpy.read_model_description(path).modelVariables]
    assert names == [
        *(f"measured.{NAMES[0]}", "measured.=v__", "command.förce", "parameter.top", "load.wind"),
        *("safe.förce", "status", "grade", "take_over"),
    ]
    assert fmpy.supported_platforms(str(path)) == ["c-code", fmpy.platform]


def test_two_instances_take_the_librarys_decisions_in_closed_loop(path):
    rng, loops = np.random.default_rng(0), []
    for side in (1, -1):
        loops.append((Slave(path, side < 0), guard := windy_cart(), np.zeros(2), side, []))
        guard.reset(inputs=[-3.0] if side < 0 else None)
    for k in range(240):
        for slave, guard, x, side, seen in loops:
            wind = 0.2 * np.sin(k / 60)
            measured = x + 1e-3 * rng.uniform(-1, 1, 2) + (np.nan if k == 200 else 0)
            u = np.nan if k % 50 == 49 else side * (3.0 if k < 120 else -x[0] * side - x[1] * side)
            if k == 150:
                guard.set_parameters(top=1.0)
                slave.fmu.setReal(slave.parameters, [1.0])
            guard.set_parameters(wind=np.nan if k == 220 else wind)
            decision = guard.filter(measured, [u])
            decided = slave.step([*measured, u, 9 if k == 220 else wind])
            assert decided == (pytest.approx(decision.u, abs=1e-9), decision.status)
            x[:] = step(x, decision.u, {"wind": wind})
            seen.append((abs(x[0]), decision.status == "passed"))
    for *_, seen in loops:
        assert 0.9 < max(place for place, _ in seen) <= 1
        assert np.mean([passed for _, passed in seen[125:]]) > 0.9


def test_it_cannot_take_over_from_a_command_that_is_lost(path):
    with pytest.raises(FMICallException):
        Slave(path, takes_over=True).step([0, 0, np.nan, 0])


def test_a_tool_may_step_finely_go_back_and_reset(path):
    coarse, fine = Slave(path), Slave(path)
    first, saved = coarse.step([0.6, 1, 3, 0]), coarse.fmu.getFMUstate()
    assert [fine.step([0.6, 1, u, 0], 0.01) for u in (3, 0, 0, 0, 0)] == [first] * 5
    second = coarse.step([0.65, 1 + 0.05 * first[0][0], 3, 0])
    coarse.fmu.setFMUstate(saved)
    coarse.fmu.freeFMUstate(saved)
    coarse.time = 0.05
    assert coarse.step([0.65, 1 + 0.05 * first[0][0], 3, 0]) == second
    coarse.fmu.reset()
    assert coarse.step([0.6, 1, 3, 0]) == first
    for size in (0.1, np.nan):
        with pytest.raises(FMICallException):
            Slave(path).step([0, 0, 0, 0], size)
    fine.fmu.setReal(fine.parameters, [99])
    for call in (lambda: fine.step([0, 0, 0, 0]), lambda: fine.fmu.setReal(fine.outputs, [0])):
        with pytest.raises(FMICallException):
            call()


def test_fmpys_own_loop_runs_it_and_its_sources_build(path, tmp_path):
    pushing = np.array([(0, 1), (1, 1)], [("time", float), ("command.förce", float)])
    result = fmpy.simulate_fmu(str(path), stop_time=0.05, input=pushing)
    assert result["safe.förce"].tolist() == [0, 1]
    zipfile.ZipFile(path).extractall(tmp_path)
    subprocess.run([*HOST, "-c", "my_cart_fmu.c"], cwd=tmp_path / "sources", check=True)
    assert b"my_cart_fmi2DoStep" in (tmp_path / "sources" / "my_cart_fmu.o").read_bytes()


def test_the_command_writes_one_for_a_fleet(tmp_path):
    few = ["--set", "fleet.size=2", "--set", "attacks=[]"]
    assert invoke("export", "covert", "--out", tmp_path, "--fmu", *few).exit_code == 0
    assert validate_fmu(str(tmp_path / "guard.fmu")) == []
    commands = [1.0, 0.5, -1.0, 0.0]
    slave = Slave(tmp_path / "guard.fmu")
    assert slave.step([0, 0, 0, 1, 0, 0, *commands], 0.02) == (commands, "passed")
    assert "does not go with" in invoke("export", "drones", "--out", tmp_path, "--fmu").output


def test_what_keeps_an_fmu_from_being_written_is_named(tmp_path, monkeypatch):
    guard = pg.SafetyFilter(pg.Plant.linear([[0.9]], [0.1], 1, (-1, 1), (-2, 2)))
    with pytest.raises(pg.OptionError, match=r"ends in \.fmu"):
        guard.export_fmu(tmp_path)
    monkeypatch.setenv("CC", "cc --no-such-flag")
    with pytest.raises(pg.OptionError, match="could not compile"):
        guard.export_fmu(tmp_path / "a.fmu")
    monkeypatch.setattr(shutil, "which", lambda _: None)
    with pytest.raises(pg.OptionError, match="needs a C compiler"):
        guard.export_fmu(tmp_path / "a.fmu")
    assert not list(tmp_path.iterdir())


def test_filters_of_each_kind_are_two_files_each_and_share_a_program(tmp_path):
    exact = pg.SafetyFilter(cart(), 8)
    exact.export(tmp_path, "a")
    exact.export(tmp_path, "a", single_file=True)
    windy_cart().export(tmp_path, "b", single_file=True)
    robots = pg.OnboardFilter(pg.Fleet(pg.plants.unicycle(), 2, 0.2))
    robots.export(tmp_path, "c", most_points=4, single_file=True)
    written = {path.name for path in tmp_path.rglob("*") if path.is_file()}
    assert written == {"CMakeLists.txt", *(name + end for name in "abc" for end in (".c", ".h"))}
    (tmp_path / "main.c").write_text(
        "".join(f'#include "{n}.h"\nstatic {n}_memory {n};\n' for n in "abc")
        + "int main(void) { return a_self_test(&a) + b_self_test(&b) + c_self_test(&c); }\n"
    )
    subprocess.run([*HOST, *tmp_path.glob("*.c"), "-lm", "-o", tmp_path / "main"], check=True)
    assert subprocess.run([tmp_path / "main"], check=False).returncode == 0
    subprocess.run(["c++", *STRICT, "-x", "c++", "-fsyntax-only", tmp_path / "b.c"], check=True)
