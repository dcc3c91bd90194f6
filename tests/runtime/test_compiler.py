"""The cache of compiled models, and what happens without a compiler."""

import ctypes
import os

import pytest
from reference_plants import cart

import plantguard as pg
from hatch_build import system_compiler
from plantguard.trusted.binding import compiler

pytestmark = pytest.mark.skipif(not system_compiler(), reason="needs a C compiler")
SOURCE = "int answer(void) { return 42; }"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "cache" / name)
    monkeypatch.delenv("PLANTGUARD_COMPILE", raising=False)
    return tmp_path / "cache" / "plantguard"


def hide_compilers(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)


def test_a_model_is_compiled_once_into_a_private_folder(cache, monkeypatch):
    assert compiler.compiled(SOURCE).answer() == 42
    assert {path.stat().st_mode & 0o777 for path in (cache, *cache.iterdir())} == {0o700}
    hide_compilers(monkeypatch)
    assert compiler.compiled(SOURCE).answer() == 42
    assert compiler.compiled(SOURCE.replace("42", "43")) is None


@pytest.mark.parametrize("opened", [".", ".."])
def test_a_folder_that_others_can_write_to_is_never_loaded_from(cache, monkeypatch, opened):
    compiler.compiled(SOURCE)
    (cache / opened).chmod(0o777)
    assert compiler.compiled(SOURCE).answer() == 42
    hide_compilers(monkeypatch)
    assert compiler.compiled(SOURCE) is None


def test_a_damaged_file_is_built_again(cache, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(ctypes, "CDLL", str)  # A loaded library must not be cut short.
        compiler.compiled(SOURCE)
    (stored,) = cache.glob("*.model")
    stored.write_bytes(stored.read_bytes()[:5000])
    assert compiler.compiled(SOURCE).answer() == 42


@pytest.mark.parametrize("broken", [False, True])
def test_with_no_working_compiler_the_model_is_interpreted(cache, monkeypatch, broken):
    if broken:
        monkeypatch.setenv("CC", "false")
    else:
        hide_compilers(monkeypatch)
    assert pg.SafetyFilter(cart(), 40).filter([0.65, 1.4], [3]).status == "modified"
    monkeypatch.setenv("PLANTGUARD_COMPILE", "Always")
    with pytest.raises(pg.OptionError, match="compiling failed"):
        pg.SafetyFilter(cart(), 40)


def test_an_unknown_wish_is_refused(monkeypatch):
    monkeypatch.setenv("PLANTGUARD_COMPILE", "yes")
    with pytest.raises(pg.OptionError, match="one of auto, always, never"):
        pg.SafetyFilter(cart(), 40)


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_a_users_compiler_flags_cannot_swallow_nan(cache, monkeypatch, flag):
    monkeypatch.setenv("CC", f"cc {flag}")
    library = compiler.compiled("int is_nan(double x) { return x != x; }")
    assert library.is_nan(ctypes.c_double(float("nan"))) == 1


def test_each_compiler_has_its_own_files(cache, monkeypatch):
    source = "#ifndef ODD\n#define ODD 42\n#endif\nint answer(void) { return ODD; }"
    for command, answer in (("cc -DODD=1", 1), ("cc", 42), ("cc -fvisibility=hidden", 42)):
        monkeypatch.setenv("CC", command)
        assert compiler.compiled(source).answer() == answer


@pytest.mark.parametrize("flag", ["-Dmodel_step=other", "-Dfmin=fmax -Dsin=cos"])
def test_code_that_differs_from_its_tape_is_neither_used_nor_kept(cache, monkeypatch, flag):
    def decide():
        return pg.SafetyFilter(pg.plants.pendulum(), 40).filter([0.2, 0.5], [2])

    monkeypatch.setenv("CC", f"cc -fno-builtin {flag}")
    interpreted = decide()
    assert not list(cache.glob("*.model"))
    monkeypatch.setenv("PLANTGUARD_COMPILE", "always")
    with pytest.raises(pg.OptionError, match="does not compute the model"):
        decide()
    monkeypatch.setenv("CC", "cc")
    assert decide() == interpreted


def test_a_cached_file_is_checked_each_time_that_it_is_loaded(cache, monkeypatch):
    compiler.compiled(SOURCE)
    hide_compilers(monkeypatch)
    assert compiler.compiled(SOURCE, lambda library: library.answer() == 42)
    assert compiler.compiled(SOURCE, lambda library: library.answer() == 43) is None


def test_the_oldest_models_leave_a_full_cache(cache, monkeypatch):
    monkeypatch.setattr(compiler, "_MOST_FILES", 1)
    compiler.compiled(SOURCE)
    (old,) = cache.glob("*.model")
    os.utime(old, (0, 0))
    compiler.compiled(SOURCE.replace("42", "43"))
    assert sorted(path.suffix for path in cache.iterdir()) == [".model", ".sha256"]
    assert not old.exists()


def test_a_model_with_no_digest_is_not_loaded(cache, monkeypatch):
    compiler.compiled(SOURCE)
    next(cache.glob("*.sha256")).unlink()
    hide_compilers(monkeypatch)
    assert compiler.compiled(SOURCE) is None


def test_a_user_with_no_home_still_gets_a_compiled_model(cache, monkeypatch):
    cache.parent.write_text("A file is in the way.")
    assert compiler.compiled(SOURCE).answer() == 42


def test_a_library_to_take_away_is_built_or_the_cause_is_named(tmp_path, monkeypatch):
    source = '__attribute__((visibility("default"))) int answer(void) { return ANSWER; }'
    (tmp_path / "a.so").write_bytes(compiler.shared_library({"a.c": source}, "-DANSWER=42"))
    assert ctypes.CDLL(str(tmp_path / "a.so")).answer() == 42
    with pytest.raises(pg.OptionError, match=r"(?s)could not compile it.*ANSWER"):
        compiler.shared_library({"a.c": source})
    hide_compilers(monkeypatch)
    with pytest.raises(pg.OptionError, match="needs a C compiler"):
        compiler.shared_library({"a.c": source})
