"""What stands between Python and the core: the structs, the memory and the threads."""

import copy
import ctypes
import pickle
import subprocess
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from reference import make_fleet, ram, ring
from reference_plants import cart

import plantguard as pg
from hatch_build import ROOT, compiler
from plantguard.filter import runtime_of
from plantguard.trusted.binding import header, library
from plantguard.trusted.binding.core import Core
from plantguard.trusted.binding.records import ObstacleRecord

LATE = pg.Uncertainty(noise=0.001, delay=2)


def test_the_compiler_confirms_all_that_was_read_from_the_headers(tmp_path):
    facts = {f"PG_{each.name}": each.value for enum in header.ENUMS.values() for each in enum}
    facts |= {f"PG_{status.name}": i for i, status in enumerate(pg.Status)}
    facts |= {f"PG_{name}": code for code, name in enumerate(header.operation_names())}
    for name, struct in header.STRUCTS.items():
        facts[f"sizeof({name})"] = ctypes.sizeof(struct)
        for field, kind in struct._fields_:
            facts[f"offsetof({name}, {field})"] = getattr(struct, field).offset
            facts[f"sizeof((({name} *)0)->{field})"] = ctypes.sizeof(kind)
    texts = "".join((header.CORE / each).read_text("utf-8") for each in header.HEADERS)
    assert len(header.STRUCTS) == texts.count("typedef struct") > 20
    checks = [f'_Static_assert({fact} == {value}, "{fact}");' for fact, value in facts.items()]
    includes = [f'#include "{each}"' for each in (*header.HEADERS, "kernel/sets/tape.h")]
    (tmp_path / "facts.c").write_text("\n".join([*includes, *checks]))
    command = [*compiler(), f"-I{ROOT / 'core'}", "-c", "facts.c", "-o", "facts.o"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_an_argument_of_the_wrong_type_never_reaches_the_core():
    with pytest.raises(ctypes.ArgumentError):
        library.core_library().pg_size(ctypes.pointer(ctypes.c_double()))


def test_a_record_takes_the_fields_of_its_struct_and_no_others():
    given = {"first_corner": 0, "corner_count": 1, "is_flat": True}
    assert ObstacleRecord(**given, radius=0.5).changed(radius=2).radius == 2
    for wrong in (given, given | {"radius": 1, "colour": 1}):
        with pytest.raises(TypeError):
            ObstacleRecord(**wrong)


def test_a_call_releases_the_gil():
    assert not type(library.core_library().pg_filter)._flags_ & ctypes._FUNCFLAG_PYTHONAPI


@pytest.mark.parametrize(
    "intrude",
    [
        lambda guard: guard.filter([0, 0], [0]),
        lambda guard: guard.can_certify([0, 0]),
        lambda guard: guard.set_parameters(),
        pg.SafetyFilter.reset,
        copy.deepcopy,
        pickle.dumps,
    ],
)
@pytest.mark.quick_cases(2)
def test_a_second_thread_gets_a_clear_error(intrude, monkeypatch):
    entered, released = threading.Event(), threading.Event()

    def held():
        entered.set()
        released.wait()
        return 0.0

    clock = header.Clock(held)
    monkeypatch.setattr(library, "host_clock", lambda: clock)
    guard, decisions = pg.SafetyFilter(cart(), 40, deadline=1e9), []
    first = threading.Thread(target=lambda: decisions.append(guard.filter([0.65, 1.4], [3])))
    first.start()
    try:
        assert entered.wait(60)
        with pytest.raises(pg.PlantguardError, match="one thread at a time"):
            intrude(guard)
    finally:
        released.set()
        first.join()
    assert decisions == [pg.SafetyFilter(cart(), 40).filter([0.65, 1.4], [3])]


def test_copies_run_side_by_side():
    def run(guard, found):
        x = ring(20)
        for _ in range(300):
            x = guard.system.step(x, guard.filter(x, ram(x, np.zeros(2))).u)
        found.append(x.tobytes())

    guard, found = pg.SafetyFilter(make_fleet()), []
    threads = [threading.Thread(target=run, args=(copy.deepcopy(guard), found)) for _ in range(3)]
    for thread in threads:
        thread.start()
    run(guard, found)
    for thread in threads:
        thread.join()
    assert found == [found[0]] * 4


@pytest.fixture(scope="module")
def onboard():
    return pg.OnboardFilter(make_fleet(3))


def any_array(*likely):
    shapes = st.sampled_from(likely) | arrays.array_shapes(min_dims=0, min_side=0, max_side=4)
    return arrays.arrays(st.just(np.dtype(float)) | arrays.scalar_dtypes(), shapes)


@given(
    x=any_array((3,)) | st.just(np.zeros(3)),
    u=any_array((2,)),
    neighbours=any_array((2, 3), (40, 3)) | st.just([]),
    moving=any_array((1, 4), (9, 4)) | st.none(),
)
def test_any_array_gives_an_admissible_input_or_a_clear_error(onboard, x, u, neighbours, moving):
    try:
        applied = onboard.filter(x, u, neighbours, moving=moving).u
    except pg.StateError:
        applied = onboard.filter([0, 0, 0], u, []).u
    assert np.all(np.abs(applied) <= 2)


def test_more_neighbours_than_before_keep_what_the_filter_remembers():
    guard = pg.OnboardFilter(make_fleet(3), uncertainty=LATE)
    x = guard.filter([0, 0, 0], [1, 0], []).plan.states[0]
    twin, crowd = copy.deepcopy(guard), ring(200)
    assert guard.filter(x, [1, 0], crowd) == twin.filter(x, [1, 0], [])


@pytest.mark.parametrize(
    ("build", "x", "u"),
    [
        (lambda: pg.SafetyFilter(cart(max_input_rate=5), 40), [0, 0], [1]),
        (lambda: pg.SafetyFilter(cart(), 40, None, LATE), [0, 0], [1]),
        (lambda: pg.SafetyFilter(make_fleet(1), None, None, LATE), [[0, 0, 0]], [[1, 0]]),
    ],
    ids=["rate limit", "tube", "fleet"],
)
@pytest.mark.quick_cases(1)
def test_an_interrupted_call_is_forgotten(build, x, u, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    guard = build()
    guard.filter(x, u)
    twin = copy.deepcopy(guard)
    with monkeypatch.context() as patch:
        patch.setattr("plantguard.runtime.step.decided", interrupt)
        with pytest.raises(KeyboardInterrupt):
            guard.filter(x, u)
    assert guard.filter(x, u) == twin.filter(x, u)


def test_a_core_that_cannot_be_loaded_says_how_to_build_it(monkeypatch, tmp_path):
    monkeypatch.setenv("PLANTGUARD_CORE", str(tmp_path / "missing.so"))
    with pytest.raises(pg.PlantguardError, match="install it again"):
        library.core_library.__wrapped__()


def test_the_processor_chooses_the_build(monkeypatch):
    monkeypatch.delenv("PLANTGUARD_CORE", raising=False)
    bits = library.portable_library().pg_host_vector_bits()
    wanted = {0: "baseline", 256: "avx2", 512: "avx512"}[bits]
    assert wanted in library.core_library.__wrapped__()._name


def test_memory_of_another_size_is_not_restored():
    core = runtime_of(pg.SafetyFilter(cart(), 10)).core
    with pytest.raises(pg.OptionError, match="another version"):
        core.restore(core.state.tobytes() + bytes(8))


def test_a_filter_that_would_not_fit_in_memory_is_refused():
    design = runtime_of(pg.SafetyFilter(cart(), 10)).design
    with pytest.raises(pg.OptionError, match="Shorten the horizon"):
        Core(design.changed("hints", horizon=20_000))
