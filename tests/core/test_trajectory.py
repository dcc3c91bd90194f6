"""Each of the kernel's checks of an exact plant, given a plan that only it can refuse."""

from unittest.mock import patch

import casadi as ca
import numpy as np
import pytest
from reference_plants import INF, cart
from verdicts import verdict

import plantguard as pg
from plantguard.design.terminal.terminal import UNNAMED, Shape, Terminal, TerminalInfo
from plantguard.trusted.symbolic.functions import function
from plantguard.trusted.terminal.ending import on_trust

pytestmark = pytest.mark.afresh


def check(x, inputs, plant=None, stored=False, terminal=lambda x: 0.1 - x[1]):
    def unchecked(model, wanted):
        state, _ = model.symbols()
        shape = Shape(function([state], [terminal(state), ca.SX(0, 1)]), np.zeros(1), [UNNAMED])
        margin, policy = (function([state], [y]) for y in (terminal(state), 0 * state[0]))
        ending = on_trust(margin, policy, has_errors=False)
        return Terminal(TerminalInfo("custom", False, "", ""), margin, policy, shape, ending)

    with patch("plantguard.design.plant.choose_terminal", unchecked):
        return verdict(pg.SafetyFilter(plant or cart(), len(inputs)), x, inputs, stored=stored)


def test_a_safe_plan_is_accepted():
    assert check([0, 0.2], [-3, -3]) is None


@pytest.mark.parametrize(
    ("x", "inputs", "limit"),
    [
        ([0, 0], [0, 3.0000001], "the bounds of u[0]"),
        ([0, 0], [-3.0000001, 0], "the bounds of u[0]"),
        ([0, 0], [np.nan], "the bounds of u[0]"),
        ([1.0001, -0.05], [0], "x[0] <= 1"),
        ([1, 0], [1, -3, 0], "x[0] <= 1"),
        ([1, 0], [1e-8, 0], "x[0] <= 1"),
        ([1, 0], [0, 1, 0], "x[0] <= 1"),
        ([0, 0], [3, 3], "the terminal set"),
        ([0, 0.2], [-3], "the terminal set"),
        ([0, 0.2], [-3, -2 + 2e-11], "the terminal set"),
    ],
)
def test_an_unsafe_plan_is_refused(x, inputs, limit):
    assert check(x, inputs) == limit


def test_a_jump_of_the_input_is_refused():
    assert check([0, 0], [0.4, -0.01], cart(max_input_rate=20)) == "the rate limit of u[0]"
    assert check([0, 0], [0.41], cart(max_input_rate=20)) == "the rate limit of u[0]"


def test_an_infinite_input_is_refused_even_without_bounds():
    plant = cart(step=lambda x, u: [x[0], ca.tanh(u[0])], input_bounds=(-INF, INF))
    assert check([0, 0], [-INF], plant) == "the bounds of u[0]"


def test_nan_in_a_limit_is_refused():
    plant = cart(constraints=lambda x: {"root": ca.sqrt(0.5 - x[0])})
    assert check([0.499, 0.1], [0], plant) == "root"


def test_nan_in_a_state_without_limits_is_refused():
    plant = cart(
        step=lambda x, u: [ca.sqrt(1 + u[0]) - 1, x[1]], state_bounds=([-INF, -2], [INF, 2])
    )
    assert check([0, 0], [-2], plant) == "the range in which the model is finite"


def test_a_nonlinear_limit_is_judged_in_the_users_own_value():
    plant = cart(constraints=lambda x: {"steep": 1e12 * (0.25 - x[0] ** 2)})
    assert check([0.5, 0], [0], plant) is None
    assert check([0.5, 1e-12], [0], plant) == "steep"


def test_nan_in_the_terminal_set_is_refused():
    assert check([0, 0.09], [1], terminal=lambda x: ca.sqrt(0.1 - x[1])) == "the terminal set"


@pytest.mark.parametrize(
    ("x", "inputs", "limit"),
    [([1, 1.5e-11], [-7.5e-10], "x[0] <= 1"), ([0, 0.1], [1.5e-11], "the terminal set")],
)
def test_only_a_stored_plan_may_miss_by_inherited_rounding(x, inputs, limit):
    assert check(x, inputs) == limit
    assert check(x, inputs, stored=True) is None


def test_a_start_far_outside_the_terminal_set_excuses_nothing():
    assert check([0, 0.16], [-3 + 1.5e-11]) == "the terminal set"
    assert check([0, 0.16], [-3 + 1.5e-11], stored=True) is None
