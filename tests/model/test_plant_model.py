"""Describing a plant, and the usual mistakes."""

import math

import casadi as ca
import control
import numpy as np
import pytest
from reference_plants import INF, cart

import plantguard as pg

A, B = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]])
LIMITS = {"state_bounds": ([-1, -2], [1, 2]), "input_bounds": (-3, 3)}
SYSTEM = control.ss(A, B, np.eye(2), 0, states=["position", "speed"])
SAMPLED = control.c2d(SYSTEM, 0.1)


def in_place(x, u):
    x[0] += 0.02 * x[1]
    x[1] += 0.02 * u[0]
    return x


def filling(x, u):
    following = np.zeros(2)
    following[0] = x[0]
    return following


def unpacking(x, u):
    position, speed = x
    return [position, speed]


@pytest.mark.parametrize(
    "step",
    [
        lambda x, u: (x[0] + 0.02 * x[1], x[1] + 0.02 * u),
        lambda x, u: x + 0.02 * ca.vertcat(x[1], u),
        lambda x, u: x + 0.02 * np.array([x[1], u[0]]),
        lambda x, u: np.array([x[0] + 0.02 * x[1], x[1] + 0.02 * np.arctan(np.tan(u[0]))]),
        lambda x, u: x + 0.02 * (A @ x + B @ u),
        in_place,
    ],
)
def test_the_ways_to_write_a_step(step):
    assert cart(step=step).step([0.5, 1], [1]) == pytest.approx([0.52, 1.02])


@pytest.mark.parametrize(
    "build",
    [
        lambda: pg.Plant.from_ode(lambda x, u: [x[1], u[0]], 0.1, **LIMITS),
        lambda: pg.Plant.linear([[1, 0.1], [0, 1]], [0.005, 0.1], 0.1, **LIMITS),
        lambda: pg.Plant.linear(A, B, 0.1, continuous=True, **LIMITS),
        lambda: pg.Plant.linear(SYSTEM, dt=0.1, **LIMITS),
        lambda: pg.Plant.linear(SAMPLED, **LIMITS),
        lambda: pg.Plant.linear(
            control.ss(SAMPLED.A, SAMPLED.B, [1, 0], 0, True), dt=0.1, **LIMITS
        ),
    ],
)
def test_the_ways_to_give_linear_dynamics(build):
    plant = build()
    assert plant.dt == 0.1
    assert plant.step([0.5, 1], [2]) == pytest.approx([0.61, 1.2])
    assert pg.SafetyFilter(plant, 10).terminal.proved


@pytest.mark.slow
def test_reasons_use_the_users_names():
    guard = pg.SafetyFilter(pg.Plant.linear(SYSTEM, dt=0.1, **LIMITS))
    assert guard.filter([-0.9, 1.99], [3]).reason == "limited by speed <= 2"
    guard = pg.SafetyFilter(cart(constraints=lambda x: {"doors": [x[0] + 0.9, 0.5 - x[0]]}))
    assert guard.filter([0.5, 0], [3]).reason == "limited by doors[1]"


def test_the_plant_keeps_no_array_of_the_users():
    lower, upper = np.array([-1.0, -2]), np.array([1.0, 2])
    plant = cart(state_bounds=(lower, upper))
    upper[0] = 99
    assert not pg.SafetyFilter(plant, 10).can_certify([5, 0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"step": lambda x, u: [math.sin(x[0]), x[1]]}, "use casadi.sin"),
        ({"step": lambda x, u: [ca.fmax(math.sin(x[0]), 0), x[1]]}, "use casadi.sin"),
        ({"step": lambda x, u: [x[0] if x[0] > 0 else 0, x[1]]}, "use casadi.if_else"),
        ({"step": lambda x, u: [max(x[0], 0), x[1]]}, "casadi.fmax"),
        ({"step": filling}, "return a list"),
        ({"step": unpacking}, "cannot be unpacked"),
        ({"step": lambda x, u: [x[0], x[2]]}, "give the lengths of x and u"),
        ({"step": lambda x, u: [x[0]]}, "returned 1 values, but state_bounds has 2"),
        ({"step": lambda x, u: None}, "must return a list or vector"),
        ({"step": lambda x, u: x + ca.SX.sym("p")}, "depends on its arguments alone"),
        ({"step": lambda x: x}, r"raised TypeError.*as step\(x, u\)"),
        ({"step": 3}, "step must be a function"),
        ({"step": lambda x, u: [x[0], ca.log(x[1] - 5)]}, r"dynamics give nan for x\[1\]"),
        ({"step": lambda x, u: x @ x}, r"RuntimeError: Matrix product with incompatible"),
        (
            {"step": lambda x, u: [x[0] + 0.1, x[1]], "equilibrium": ([0, 0], [0])},
            r"is no equilibrium, as one step moves x\[0\] by 0.1.*TerminalSet",
        ),
        ({"equilibrium": {"height": 1}}, "there is no state 'height'"),
        ({"equilibrium": ([2, 0], [0])}, r"outside the limits: it breaks x\[0\] <= 1"),
        ({"equilibrium": ([0, 0, 0], [0])}, "equilibrium x must be"),
        ({"equilibrium": ([np.inf, 0], [0])}, "equilibrium must be finite"),
        ({"equilibrium": [0, 0, 0]}, "must be a pair"),
        ({"equilibrium": ([0, 0], [4])}, r"it breaks u\[0\] <= 3"),
        ({"input_bounds": (INF, INF)}, "is not below"),
        ({"input_constraints": lambda x: [1]}, r"as input_constraints\(x, u\)"),
        ({"state_bounds": ([-1, 1], [-2, 2])}, "Give all the lower bounds first"),
        ({"state_bounds": ([-1, np.nan], [1, 2])}, "is not below"),
        ({"state_bounds": ([-1, None], [1, 2])}, "use math.inf"),
        ({"state_bounds": ([-1], [1, 2])}, "two vectors of the same length"),
        ({"dt": 0}, "dt must be"),
        ({"constraints": lambda x: [math.cos(x[0])]}, "constraints.. computes with NaN"),
        ({"constraints": lambda x: [x[0] <= 1]}, "returned a comparison"),
        ({"constraints": lambda x: {"hole": x[0] ** 2 - 4}}, "nearest breaks hole.*>= 0"),
        ({"state_names": ["a"]}, "list of 2 different strings"),
        ({"state_names": "ab"}, "list of 2 different strings"),
        ({"angles": ["theta"]}, r"no state 'theta'.*x\[0\], x\[1\]"),
        ({"angles": [0], "state_bounds": ([-7, -2], [7, 2])}, "more than a turn"),
        ({"angles": [0], "state_bounds": ([-INF, -2], [1, 2])}, "more than a turn"),
        ({"max_input_rate": 0}, "must be above zero"),
        ({"max_input_rate": [1, 2]}, "max_input_rate must be real numbers"),
    ],
)
def test_a_mistake_is_explained(change, message):
    with pytest.raises(pg.ModelError, match=message):
        cart(**change)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": np.eye(3), "B": B, "dt": 1}, "A must be a finite 2 by 2 matrix"),
        ({"A": A, "dt": 1}, "B must be a finite 2 by 1 matrix"),
        ({"A": A, "B": B}, "dt must be"),
        ({"A": SYSTEM}, "dt must be"),
        ({"A": SYSTEM, "B": 0.1}, "B must be left out"),
        ({"A": SAMPLED, "dt": 0.2}, "sampled at 0.1"),
        ({"A": SAMPLED, "continuous": True}, "contradicts"),
        ({"A": control.ss(A, B, [1, 0], 0, None), "dt": 1}, "Pass continuous=True or"),
        ({"A": control.tf([1], [1, 0, 0]), "dt": 1}, "no states to bound"),
        ({"A": A, "B": B, "dt": 1, "state_bounds": None}, "are needed"),
    ],
)
def test_a_mistake_in_a_linear_plant_is_explained(arguments, message):
    with pytest.raises(pg.ModelError, match=message):
        pg.Plant.linear(**{**LIMITS, **arguments})


def test_oversized_requests_are_refused_with_the_limit():
    def plant(n, m):
        box = lambda size: ([-1] * size, [1] * size)  # noqa: E731
        return pg.Plant.linear(np.eye(n), np.ones((n, m)), 1, box(n), box(m))

    with pytest.raises(pg.ModelError, match="the limit is 100"):
        pg.SafetyFilter(plant(101, 1))
    with pytest.raises(pg.OptionError, match="at most 250 for 4 inputs"):
        pg.SafetyFilter(plant(2, 4), 300)


def test_rates_in_place_of_a_step_get_a_warning(caplog):
    limits = 0.02, ([-1, -2], [1, 2]), ([-3], [3])
    pg.Plant.from_ode(lambda x, u: [x[1], u[0]], *limits)
    pg.Plant.linear([[0, 1], [0, 0]], [0, 1], *limits, continuous=True)
    for name in set(pg.plants.__all__) - {"arm"}:
        getattr(pg.plants, name)()
    assert not caplog.records
    pg.Plant(lambda x, u: [x[1], u[0]], *limits)
    pg.Plant.linear([[0, 1], [-4, -1]], [0, 1], *limits)
    assert ["from_ode" in message for message in caplog.messages] == [True, True]


def test_too_many_states_are_refused_before_the_model_is_traced():
    calls, bounds = [], (-np.ones(3000), np.ones(3000))
    with pytest.raises(pg.ModelError, match=r"3,000 states\. The limit is 100 for a filter"):
        pg.Plant(lambda x, u: calls.append(x), 0.1, bounds, ([-1], [1]))
    assert not calls
