import ctypes
import gc
import inspect
import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest
from clocks import STOPPED, FakeClock
from designs import Designs
from hypothesis import settings
from scenario_files import SMALL

from hatch_build import COMMON, compiler, system_compiler
from plantguard.trusted.binding.library import core_library

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
# Newer versions also draw numbers from the source of whatever has been imported so far. The
# examples would then depend on which tests a worker ran before.
providers = sys.modules.get("hypothesis.internal.conjecture.providers")
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test with `quick_cases(n)`, all cases but n evenly spread ones are slow."""
    cases = defaultdict(list)
    for item in items:
        if item.get_closest_marker("quick_cases") and not item.get_closest_marker("long"):
            cases[item.function].append(item)
    for own in cases.values():
        (count,) = own[0].get_closest_marker("quick_cases").args
        quick = {len(own) * k // count for k in range(count)}
        for item in (item for k, item in enumerate(own) if k not in quick):
            item.add_marker("slow")


def pytest_collection_finish():
    """Otherwise the collector keeps searching all that the tests have imported."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory, worker_id):
    """The tests' compiled models stay out of the user's cache. All workers share one folder."""
    folder = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder if worker_id == "master" else folder.parent))
        yield


@pytest.fixture(scope="session", autouse=True)
def designs(_own_cache):
    """Hundreds of tests use the same few filters, so each is designed once for all workers."""
    with pytest.MonkeyPatch.context() as patch:
        known = Designs(Path(os.environ.get("PLANTGUARD_DESIGNS") or os.environ["XDG_CACHE_HOME"]))
        patch.setattr("plantguard.filter.design_plant", known.design)
        yield known


@pytest.fixture(autouse=True)
def _design_afresh(request, designs):
    """For a test that watches the build, or changes a part of it."""
    watches = {"monkeypatch", "caplog", "capsys"} & set(
        inspect.signature(request.function).parameters
    )
    designs.is_bypassed = bool(watches or request.node.get_closest_marker("afresh"))
    yield
    designs.is_bypassed = False


@pytest.fixture(autouse=True)
def _interpret_short_lived_models(request, monkeypatch):
    """Compiling pays only in the long tests. `test_tape.py` shows that it changes no bit."""
    if not any(map(request.node.get_closest_marker, ("compiles", "long", "modbus", "ros2"))):
        monkeypatch.setenv("PLANTGUARD_COMPILE", "never")


@pytest.fixture
def clock(monkeypatch):
    """Each time that the core looks at it, one second passes. Python's own work takes none."""
    return FakeClock(1).installed(monkeypatch)


@pytest.fixture
def stopped_clock(monkeypatch):
    """No deadline passes, however busy the machine is."""
    STOPPED.installed(monkeypatch)


@pytest.fixture(params=["interpreted", "compiled"])
def model_form(request, monkeypatch):
    if request.param == "compiled" and not system_compiler():
        pytest.skip("needs a C compiler")
    monkeypatch.setenv("PLANTGUARD_COMPILE", "always" if request.param == "compiled" else "never")
    return request.param


@pytest.fixture(scope="session")
def probes(tmp_path_factory):
    """The C in `support/`, linked to the very build of the core that is under test."""
    if given := os.environ.get("PLANTGUARD_PROBES"):  # Built for a platform without a compiler.
        return ctypes.CDLL(given)
    built, here = tmp_path_factory.mktemp("probes") / "probes.so", Path(__file__).parent
    options = [*COMMON, "-O1", "-shared", f"-I{here.parent / 'core'}", "-o", built]
    sources = [here / "support" / name for name in ("probes.c", "forger.c")]
    subprocess.run([*compiler(), *options, *sources, core_library()._name, "-lm"], check=True)
    return ctypes.CDLL(str(built))


@pytest.fixture
def small(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(SMALL, encoding="utf-8")
    return path
