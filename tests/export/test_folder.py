"""What an export writes, and the interface that it gives."""

import copy
import ctypes
import re
import shutil
import subprocess
from graphlib import TopologicalSorter
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from commands import invoke
from exported import HOST, STRICT, objects
from reference_plants import cart, cart_step
from verdicts import at

import plantguard as pg

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("export")]
AWKWARD = 'the wall */ #error "\\\n??/ \u00fc %s'
FLEET = pg.Fleet(pg.plants.unicycle(), 2, 0.2)
STORED = Path(__file__).parents[2] / "examples" / "ros2"


def walled():
    return cart(
        constraints=lambda x, p: {AWKWARD: p["wall"] - x[0]},
        state_names=["*/ #error", "b\\"],
        parameters={"wall": 1},
        parameter_bounds={"wall": (0.2, 1)},
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two filters in one folder, the first as C and the second as C++."""
    folder = tmp_path_factory.mktemp("two")
    hidden = pg.Uncertainty([0, 2e-3], [2e-4, np.inf])
    pg.SafetyFilter(walled(), 30, uncertainty=hidden).export(folder, "cart")
    objects(folder, [*HOST, "-fPIC"])
    pg.SafetyFilter(FLEET).export(folder, "Robots", most_moving=1)
    others = [path.name for path in folder.glob("Robots*.c")]
    subprocess.run(["c++", "-x", "c++", *STRICT, "-fPIC", "-c", *others], cwd=folder, check=True)
    subprocess.run(
        "cc -shared *.o -lm -Wl,--no-undefined -o both.so", shell=True, cwd=folder, check=True
    )
    return folder


class Loaded:
    def __init__(self, folder, name):
        self._library, self._name = ctypes.CDLL(str(folder / "both.so")), name
        self.memory = np.full(getattr(self._library, f"{name}_size")() // 8, np.nan)
        self("init")

    def __call__(self, function, *arguments):
        routine = getattr(self._library, f"{self._name}_{function}")
        routine.restype = ctypes.c_char_p if function == "limit" else ctypes.c_int
        self.held = [
            np.array(each, float) if isinstance(each, list) else each for each in arguments
        ]
        given = (at(each)[0] if isinstance(each, np.ndarray) else each for each in self.held)
        return routine(*at(self.memory), *given)


def test_parameters_a_known_start_and_the_limit_that_binds(folder):
    guard, x, u = Loaded(folder, "cart"), np.zeros(2), np.ones(1)
    assert (guard("self_test"), guard("init"), guard("filter", None, [1], u))[::2] == (0, 3)
    assert u == [0]
    assert [guard("set_parameters", [wall]) for wall in (0.1, np.nan, 0.5)] == [0, 0, 1]
    assert [guard("reset", [0, 0], [1e-3, error]) for error in (-1, 0.01)] == [0, 1]
    statuses, limits = [], set()
    for k in range(150):
        statuses.append(guard("filter", [x[0], np.nan], None if k == 5 else [3], u))
        limits.add(guard("limit").decode())
        x = cart_step(x, u)
        assert x[0] <= 0.5
        assert guard("surprised") == -1
    assert statuses[:7] == [0, 0, 0, 0, 0, 2, 0]
    assert max(statuses) == 2
    assert x[0] > 0.47
    assert {"", AWKWARD} <= limits
    guard("filter", [0, np.nan], [0], u)
    assert guard("surprised") == 0


def test_a_copy_of_the_memory_certifies_nothing_and_leaves_the_original_alone(folder):
    guard, u = Loaded(folder, "Robots"), np.ones(4)
    before, twin = guard.memory.tobytes(), copy.copy(guard)
    twin.memory = guard.memory.copy()
    for each, status in ((twin, 3), (guard, 0)):
        assert guard.memory.tobytes() == before
        each("reset", None, None)
        each("set_moving", None, 0)
        assert each("filter", [0, 0, 0, 0, 1, 0], [1, 0, 1, 0], u) == status


@pytest.mark.skipif(not shutil.which("clang-14"), reason="needs clang")
@pytest.mark.parametrize(
    ("flag", "status"), [("-O1", 0), ("-fno-honor-nans", 3), ("-funsafe-math-optimizations", 3)]
)
def test_unsound_arithmetic_that_builds_certifies_nothing(folder, flag, status, tmp_path):
    parts = [folder / "Robots.c", folder / "both.so", "-lm", "-o", tmp_path / "both.so"]
    subprocess.run(
        ["clang-14", "-O1", flag, "-shared", "-fPIC", "-c", parts[0], "-o", tmp_path / "front.o"],
        check=True,
    )
    subprocess.run(
        ["cc", "-shared", "-Wl,-Bsymbolic", tmp_path / "front.o", *parts[1:]], check=True
    )
    guard = Loaded(tmp_path, "Robots")
    guard("set_moving", None, 0)
    assert guard("filter", [0, 0, 0, 0, 1, 0], [1, 0, 1, 0], np.ones(4)) == status


def test_a_fleet_brakes_unless_it_is_told_what_moves(folder):
    guard, u = Loaded(folder, "Robots"), np.zeros(4)
    assert guard("self_test") == 0
    guard("init")
    x, rows = [0, 0, 0, 0, 1, 0], np.array([[5, 5, 0.1, 1], [0.12, 0, 0.1, 0]])
    for given, count, status in ((rows, 1, 0), (rows[1:], 1, 1), (rows, 2, 2), (None, 0, 0)):
        guard("set_moving", given, count)
        assert guard("filter", x, [2, 0, 2, 0], u) == status
    assert guard("filter", x, [2, 0, 2, 0], u) == 2
    assert not u.any()


def test_it_has_no_globals_and_calls_only_the_maths_library(folder):
    parts = [path for path in folder.glob("*.o") if "main" not in path.name]
    listed = subprocess.check_output(["objdump", "-t", *parts], text=True)
    assert not re.findall(r" O (?:\.bss|\.data|\.data\.rel|\.data\.rel\.local|\*COM\*)\s.*", listed)
    outside = subprocess.check_output(["nm", "-Du", folder / "both.so"], text=True)
    assert not re.findall("alloc|free|print|put|write|clock|abort|exit", outside)
    assert not list(folder.glob("cart*fleet*")) + list(folder.glob("Robots*tube*"))


def test_no_function_calls_itself_however_indirectly(folder):
    calls = {}
    for part in folder.glob("*.o"):  # They are not optimised, so no call is inlined.
        code = subprocess.check_output(["objdump", "-dr", part], text=True)
        own = dict(re.findall(r"<(\w+)>:\n(.*?)(?:\n\n|\Z)", code, flags=re.DOTALL))
        for name, body in own.items():
            local = re.findall(r"(?:call|bl)\s+\w+ <(\w+)>", body)
            linked = re.findall(r"R_\w+(?:PLT32|CALL26)\s+(\w+)", body)
            place = lambda f, file=part.name: f if re.search("cart_|Robots_", f) else f"{file}:{f}"  # noqa: E731
            calls[place(name)] = set(map(place, local + linked))
    assert "cart_pg_filter" in calls["cart_filter"]
    TopologicalSorter(calls).prepare()  # It raises if there is a cycle.


def test_the_header_says_what_was_proved(folder):
    header = " ".join((folder / "cart.h").read_text().replace("\n *", "").split())
    for words in ("proved for each plan", "disturbance: 0, 0.002", "noise: 0.0002, inf", "wall: 1"):
        assert words in header
    size = ctypes.CDLL(str(folder / "both.so")).cart_size()
    assert f"{size:,} bytes" in header
    subprocess.run([*HOST, "-fsyntax-only", folder / "example" / "cart_example.c"], check=True)


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("-ffast-math", "without -ffast-math"),
        ("-ffinite-math-only", "NaN"),
        ("-fsingle-precision-constant", "double_precision"),
        ("-D__DBL_MANT_DIG__=24", "64 bits"),
    ],
)
def test_unsound_arithmetic_does_not_build(folder, flag, message):
    for file in ("cart.c", "cart_core_kernel_reach_tube.c"):
        done = subprocess.run(
            ["cc", flag, "-fsyntax-only", folder / file], capture_output=True, text=True
        )
        assert done.returncode
        assert message in done.stderr


def test_a_folder_builds_by_itself_and_its_self_test_can_fail(tmp_path):
    pg.OnboardFilter(FLEET).export(tmp_path)
    pg.SafetyFilter(cart(), 10).export(tmp_path)  # It leaves nothing of the first.
    assert not list(tmp_path.glob("*fleet*"))
    objects(tmp_path, HOST)
    link = "cc -std=c99 guard_main.c *.o -lm && ./a.out"
    assert subprocess.run(link, shell=True, cwd=tmp_path).returncode == 0
    design = tmp_path / "guard_design.c"
    design.write_text(design.read_text().replace((0.02).hex(), (0.0201).hex()))
    subprocess.run([*HOST, "-c", design], cwd=tmp_path, check=True)
    assert subprocess.run(link, shell=True, cwd=tmp_path).returncode == 1


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("own", ["guard.h", "CMakeLists.txt"])
def test_a_users_file_is_not_overwritten(own, tmp_path):
    (tmp_path / own).write_text("mine")
    with pytest.raises(pg.OptionError, match="is not overwritten"):
        pg.OnboardFilter(FLEET).export(tmp_path)
    assert contents(tmp_path) == {tmp_path / own: b"mine"}


def test_an_export_that_fails_halfway_leaves_the_last_one(tmp_path, monkeypatch):
    pg.OnboardFilter(FLEET).export(tmp_path)
    (tmp_path / "guard_mine.c").write_text("mine")
    before, calls, replace = contents(tmp_path), iter(range(1000)), Path.replace

    def failing(path, target):
        if next(calls) == 20:
            raise KeyboardInterrupt
        return replace(path, target)

    guard = pg.SafetyFilter(cart(), 2)
    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(KeyboardInterrupt):
        guard.export(tmp_path)
    assert contents(tmp_path) == before
    guard.export(tmp_path)
    assert (tmp_path / "guard_mine.c").exists()


@pytest.mark.parametrize("name", ["", "a b", "1a", "../a", "a\n", "math", "pg", "\u00fc", None])
def test_a_name_that_c_cannot_take_is_refused(name, tmp_path):
    with pytest.raises(pg.OptionError, match="name must"):
        pg.OnboardFilter(FLEET).export(tmp_path, name)


def test_a_model_that_only_python_can_run_is_refused(tmp_path):
    spline = ca.interpolant("drag", "bspline", [np.linspace(-3, 3, 9)], np.linspace(-3, 3, 9))
    plant = pg.Plant(lambda x, u: x + 0.1 * (u - 0.1 * spline(x)), 0.1, (-1, 1), (-1, 1))
    with pytest.raises(pg.ModelError, match="calls a spline"):
        pg.SafetyFilter(plant, 2).export(tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_the_command_takes_a_scenario_or_a_gateways_file(small, tmp_path):
    assert invoke("export", small, "--out", tmp_path, "--name", "a").exit_code == 0
    assert invoke("export", STORED / "gateway.toml", "--out", tmp_path).exit_code == 0
    assert (
        invoke("export", "drones", "--out", tmp_path, "--name=b", "--neighbours=3").exit_code == 0
    )
    assert "for one plant" in (tmp_path / "a.h").read_text()
    assert "for a fleet" in (tmp_path / "guard.h").read_text()
    assert "#define B_MOST_NEIGHBOURS 3\n" in (tmp_path / "b.h").read_text()
    assert "filter.onboard" in invoke("export", small, "--out", tmp_path, "--neighbours=3").output


def test_the_example_looks_around_if_points_are_all_that_is_sensed(tmp_path):
    pg.SafetyFilter(pg.Fleet(pg.plants.unicycle(), 1, 0.2)).export(tmp_path, "base", most_points=9)
    command = [*HOST, "-O1", "-S", "-o", "-", tmp_path / "example" / "base_example.c"]
    assert "look_around" in subprocess.check_output(command, text=True)
