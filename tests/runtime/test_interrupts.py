"""Ctrl-C at any moment of a build or a call stops it, and harms nothing."""

import copy
import gc
import random
import signal
import sys
from contextlib import suppress

import casadi as ca
import numpy as np
import pytest
from lengths import lengths
from reference_plants import cart

import plantguard as pg
from plantguard.filter import runtime_of
from plantguard.model.interrupts import interruptible
from plantguard.runtime.batch import filter_each

pytestmark = [
    pytest.mark.afresh,
    pytest.mark.skipif(sys.platform == "win32", reason="needs an interval timer"),
]


@pytest.fixture(autouse=True)
def _in_the_foreground():
    """A shell's background job starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def interrupt_after(monkeypatch):
    monkeypatch.setenv("PLANTGUARD_COMPILE", "never")
    # Python drops an interrupt that lands in the collector's callbacks for other tests' garbage.
    gc.disable()
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    yield lambda seconds: signal.setitimer(signal.ITIMER_REAL, seconds)
    signal.setitimer(signal.ITIMER_REAL, 0)
    gc.enable()
    assert signal.signal(signal.SIGALRM, before) is signal.default_int_handler
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


CALLS = {
    "filter": lambda guard, other: guard.filter([0, 0], [0]),
    "reset": lambda guard, other: guard.reset(),
    "can_certify": lambda guard, other: guard.can_certify([0, 0]),
    "several": lambda *both: filter_each(list(map(runtime_of, both)), [[0, 0]] * 2, [[0]] * 2),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.quick_cases(1)
def test_an_interrupted_call_leaves_no_filter_locked(interrupt_after, name):
    guard, draw, tracebacks = pg.SafetyFilter(cart(), 5), random.Random(0), []
    other = copy.deepcopy(guard)
    for _ in range(1500):
        try:
            interrupt_after(draw.uniform(5e-5, 3e-4))
            for _ in range(1_000_000):
                CALLS[name](guard, other)
            pytest.fail("the interrupt was lost")
        except KeyboardInterrupt as interrupt:
            tracebacks[:] = [interrupt]  # As an interactive session does.
        assert guard.filter([0, 0], [0]).status == other.filter([0, 0], [0]).status == "passed"


@pytest.mark.parametrize("count", lengths(25, 600))
@pytest.mark.slow
def test_an_interrupted_build_always_stops(interrupt_after, count):
    draw, errors = random.Random(0), pg.Uncertainty([0.001, 0.003])
    wanted = pg.SafetyFilter(pg.plants.pendulum(), 10, uncertainty=errors).filter([0.2, 0.3], [2])
    for _ in range(count):
        with pytest.raises(KeyboardInterrupt):  # noqa: PT012 - the timer runs during the loop.
            interrupt_after(draw.uniform(1e-3, 0.03) * draw.choice([1, 1, 10]))
            for _ in range(20):
                guard = pg.SafetyFilter(pg.plants.pendulum(), 10, uncertainty=errors)
                assert signal.getitimer(signal.ITIMER_REAL)[0] > 0, "the interrupt was lost"
                assert guard.filter([0.2, 0.3], [2]) == wanted


def test_an_interrupt_while_casadi_converts_an_array_waits_until_it_has_returned():
    class Interrupted:
        def __DM__(self):
            signal.raise_signal(signal.SIGINT)
            return ca.DM([1, 2])

    converted = []
    with pytest.raises(KeyboardInterrupt), interruptible():
        converted.append(ca.vertcat(Interrupted(), 3).full().ravel().tolist())
    assert converted == [[1, 2, 3]]
    assert sys.getprofile() is None


def test_a_model_that_swallows_the_interrupt_does_not_lose_it():
    def step(x, u):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return x + u

    with pytest.raises(KeyboardInterrupt):
        pg.Plant(step, 1, (-1, 1), (-1, 1))


def test_a_programs_own_handler_is_called_and_put_back():
    def step(x, u):
        signal.raise_signal(signal.SIGINT)
        return x + u

    calls = []
    before = signal.signal(signal.SIGINT, handler := lambda *_: calls.append(1))
    try:
        assert pg.Plant(step, 1, (-1, 1), (-1, 1)).step([0], [1]) == [1]
    finally:
        assert signal.signal(signal.SIGINT, before) is handler
    assert calls == [1]


def test_numpy_is_never_given_a_ctypes_type_to_examine():
    """It would ignore an interrupt meanwhile, and make an array of the wrong type."""
    called, guard = set(), pg.SafetyFilter(cart(), 5, uncertainty=pg.Uncertainty(1e-3))
    sys.setprofile(lambda frame, *_: called.add(frame.f_code.co_name))
    try:
        copy.deepcopy(guard)
    finally:
        sys.setprofile(None)
    assert "_converted" in called
    assert "npy_ctypes_check" not in called
    assert np.isfinite(guard.filter([0, 0], [0]).u).all()
