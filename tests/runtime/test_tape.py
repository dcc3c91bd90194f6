"""A model gives the same bits from CasADi, from the interpreter and from compiled code."""

import copy
from functools import partial

import casadi as ca
import numpy as np
import pytest
from reference import drive
from reference_plants import PLANTS, cart, cart_step, hostile

import plantguard as pg
from hatch_build import system_compiler
from plantguard.trusted.binding import compiler
from plantguard.trusted.binding.header import Doubles
from plantguard.trusted.binding.library import core_library, pointer_to
from plantguard.trusted.binding.program import struct_of
from plantguard.trusted.binding.tape import as_c, record
from plantguard.trusted.symbolic.functions import RowEvaluator, function
from plantguard.trusted.symbolic.operations import OPERATIONS

UNARY = "fabs sqrt sign floor ceil exp expm1 log log1p sin cos tan asin acos atan logic_not erf"
UNARY += " sinh cosh tanh asinh acosh atanh"
BINARY = "plus minus times rdivide fmin fmax lt le eq ne logic_and logic_or copysign"
BINARY += " fmod remainder power hypot atan2"
VALUES = [0, 1, -1, 0.3, -0.7, 2, 2.5, -37.2, 1e300, 5e-324, np.inf, -np.inf, np.nan]


def every_operation():
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    results = [getattr(ca, name)(a) for name in UNARY.split()]
    results += [getattr(ca, name)(a, b) for name in BINARY.split()]
    results += [
        -a,
        a**2,
        2 * b,
        1 / b,
        a**1.7,
        ca.if_else(a, b, 0),
        b,
        0.1,
        np.inf,
        -np.inf,
        np.nan,
    ]
    return function([a, b], [ca.vertcat(*results)])


def interpreter(tape):
    registers = np.pad(tape.constants, (0, tape.register_count))
    return partial(core_library().pg_host_interpret, struct_of(tape), pointer_to(registers))


def test_each_operation_gives_what_casadi_gives(model_form):
    f = every_operation()
    tape = record(f)
    assert set(tape.instructions[:, 0]) == set(range(len(OPERATIONS)))
    evaluate = interpreter(tape)
    if model_form == "compiled":
        evaluate = compiler.compiled(f"#include <math.h>\n{as_c('f', tape)}").f
    for a in VALUES:
        for b in VALUES:
            arrays = np.array([a], float), np.array([b], float), np.zeros(tape.sizes[2])
            evaluate(*(array.ctypes.data_as(Doubles) for array in arrays))
            np.testing.assert_array_equal(arrays[2], f(a, b).full().ravel())


@pytest.mark.skipif(not system_compiler(), reason="needs a C compiler")
@pytest.mark.slow
def test_compiling_changes_no_decision(monkeypatch):
    def run(wish):
        monkeypatch.setenv("PLANTGUARD_COMPILE", wish)
        guard, step = pg.SafetyFilter(pg.plants.cart_pole(), 40), PLANTS["cart_pole"].step
        return drive(guard, np.zeros(4), hostile(0, [-10], [10]), 1000, step)[1]

    assert run("always") == run("never")


def test_a_function_that_is_no_tape_goes_through_a_callback():
    top = ca.interpolant("top", "bspline", [np.linspace(-2, 2, 9)], 1 - np.linspace(-2, 2, 9) / 2)
    plant = cart(constraints=lambda x: [top(x[0]) - x[1]])
    assert record(function([x := ca.SX.sym("x")], [top(x)])) is None
    path, decisions = drive(pg.SafetyFilter(plant, 40), [-0.9, 0], lambda k, x: [3], 120, cart_step)
    assert all(decision.certified for decision in decisions)
    assert -1e-12 <= np.min(1 - path[:, 0] / 2 - path[:, 1]) < 1e-3


@pytest.mark.parametrize("trouble", [ValueError, KeyboardInterrupt])
def test_a_callback_that_raises_certifies_nothing_and_an_interrupt_gets_out(trouble, monkeypatch):
    def fail(self):
        raise trouble

    top = ca.interpolant("top", "bspline", [np.linspace(-2, 2, 9)], np.ones(9))
    guard = pg.SafetyFilter(cart(constraints=lambda x: [top(x[0]) - x[1]]), 10)
    with monkeypatch.context() as patch:
        patch.setattr("plantguard.trusted.symbolic.functions.Evaluator.has_failed", fail)
        for call in (
            lambda: guard.can_certify([0, 0]),
            lambda: guard.filter([0, 0], [0]).certified,
        ):
            if trouble is ValueError:
                assert not call()
            else:
                with pytest.raises(KeyboardInterrupt):
                    call()
    assert guard.filter([0, 0], [0]).status == "passed"


def test_a_copy_of_an_evaluator_has_buffers_of_its_own():
    x = ca.SX.sym("x")
    first = RowEvaluator(ca.Function("twice", [x], [2 * x]))
    first(np.ones((1, 1)))
    assert copy.deepcopy(first)(np.full((1, 1), 3.0))[0] == 6
