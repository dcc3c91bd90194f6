"""The package itself in a Python for Windows, under Wine, and in one for Arm, under QEMU."""

import shutil
import subprocess
from importlib import metadata
from pathlib import Path

import pytest
from targets import ENVIRONMENT, TARGETS

import hatch_build

pytestmark = pytest.mark.platforms
ROOT = Path(__file__).parents[2]
# Emulating Arm is over ten times slower, so it runs the tests that are nearest to the arithmetic.
NEAREST = ("maths_library", "remainders", "qp", "geometry", "trajectory", "endings")
CORE_TESTS = {"windows": ["tests/core"], "aarch64": [f"tests/core/test_{n}.py" for n in NEAREST]}


def build_core(target, path):
    hatch_build.compile_core(path, ["-O3", "-g0"], command=target.compiler)


@pytest.fixture(
    scope="module", params=[pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in CORE_TESTS]
)
def platform(request, tmp_path_factory):
    """Its name, and a function that runs its Python. The package is laid out as a wheel has it."""
    target, folder = TARGETS[request.param], tmp_path_factory.mktemp("platform")
    package = target.prefix / target.site / "plantguard"
    shutil.rmtree(package, ignore_errors=True)
    shutil.copytree(ROOT / "src/plantguard", package, ignore=shutil.ignore_patterns("lib", "*.pyc"))
    shutil.copytree(ROOT / "core", package / "core")
    (about := package.with_name("plantguard-0.dist-info")).mkdir(exist_ok=True)
    (about / "METADATA").write_text(f"Name: plantguard\nVersion: {metadata.version('plantguard')}")
    core = package / "trusted/binding/lib" / f"baseline{target.library}"
    build_core(target, core)
    # The probes get a copy of the core, as nothing there can link them to that one.
    probes = [ROOT / "tests/support" / name for name in ("probes.c", "forger.c")]
    hatch_build.compile_core(
        built := folder / f"probes{target.library}", ["-O1"], probes, command=target.compiler
    )
    settings = {"PLANTGUARD_PROBES": str(built), "PLANTGUARD_COMPILE": "never", "PYTHONPATH": ""}

    def python(*arguments, cwd=ROOT):
        command = [*target.runner, target.prefix / target.python, *arguments]
        # Under Wine, Python cannot start without a pipe or a terminal on each of its streams.
        done = subprocess.run(
            command, cwd=cwd, env=ENVIRONMENT | settings, input=b"", capture_output=True
        )
        said = (done.stdout + done.stderr).decode(errors="replace")
        assert done.returncode == 0, said[-6000:]
        return said

    return request.param, python


def run_tests(python, *chosen):
    return python("-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", *chosen)


def test_the_cores_tests_pass(platform):
    name, python = platform
    print(name, run_tests(python, *CORE_TESTS[name]).splitlines()[-1])


def test_the_readme_runs(platform):
    pages = "tests/test_docs.py::test_a_pages_examples_run_in_order"
    assert "1 passed" in run_tests(platform[1], f"{pages}[README.md]")


def test_the_demo_runs_twice_into_a_folder_with_an_awkward_name(platform, tmp_path):
    name, python = platform
    command = "from plantguard.cli import app; app()"
    scenario = ["demo"] if name == "windows" else ["run", "tank"]
    for chosen in (scenario, ["run", "tank"], ["run", "tank"]):
        said = python("-c", command, *chosen, "--out", "Versuche \u03b1", cwd=tmp_path)
    assert "Versuche \u03b1" in said
    assert list((tmp_path / "Versuche \u03b1").rglob("report.html"))


def test_the_core_builds_for_macos(tmp_path):
    build_core(TARGETS["macos"], built := tmp_path / "baseline.dylib")
    assert b"_pg_filter" in built.read_bytes()
