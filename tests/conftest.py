import pytest
from hypothesis import settings
from scenario_files import SMALL

from hatch_build import system_compiler

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory, worker_id):
    """The tests' compiled models stay out of the user's cache. All workers share one folder."""
    folder = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder if worker_id == "master" else folder.parent))
        yield


@pytest.fixture(params=["interpreted", "compiled"])
def model_form(request, monkeypatch):
    if request.param == "compiled" and not system_compiler():
        pytest.skip("needs a C compiler")
    monkeypatch.setenv("PLANTGUARD_COMPILE", "always" if request.param == "compiled" else "never")
    return request.param


@pytest.fixture
def small(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(SMALL, encoding="utf-8")
    return path
