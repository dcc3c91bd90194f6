"""The proofs that a box is safe for ever, on plants for which the answer is known."""

import casadi as ca
import numpy as np
import pytest

import plantguard as pg
from plantguard.model.plant import plant_model
from plantguard.trusted.problem.whole import WholePlant
from plantguard.trusted.symbolic.functions import function
from plantguard.trusted.terminal.loop import admissible, loop_errors
from plantguard.trusted.terminal.recurrence import RecurrenceProof
from plantguard.trusted.terminal.standstill import StandstillProof
from plantguard.trusted.terminal.switching import SwitchingProof
from plantguard.uncertainty import error_bounds


def parts(step, n, levels=None, rate=None, **errors):
    inputs = {"input_levels": levels, "max_input_rate": rate}
    plant = plant_model(pg.Plant(step, 1, ([-1] * n, [1] * n), (-1, 1), **inputs))
    model = WholePlant(plant, np.ones(n), np.ones(1), np.zeros(0))
    return model, error_bounds(pg.Uncertainty(**errors), plant)


@pytest.mark.parametrize(
    ("farthest", "held", "push", "is_proved"),
    [
        (0.92, -0.25, 0, True),
        (0.93, -0.25, 0, False),
        (0.93, -0.5, 0, True),
        (0.5, -1.5, 0, False),
        (0.5, 0, 0, False),
        (0.5, -0.25, 1e-6, False),
    ],
)
def test_a_standstill_needs_room_to_brake_and_must_last(farthest, held, push, is_proved):
    def step(x, u):
        return [x[0] + 0.1 * x[1], ca.fmax(x[1] + u[0], 0)]

    proof = StandstillProof(*parts(step, 2, disturbance=[push, 0]))
    assert bool(proof.ending(np.array([[0, 0], [farthest, 0.5]]), np.array([held]))) == is_proved


@pytest.mark.parametrize(
    ("box", "errors", "is_proved"),
    [
        ([-0.5, 0.5], {}, True),
        ([-0.5, 0.5], {"noise": 0.39}, True),
        ([-0.5, 0.5], {"noise": 0.41}, False),
        ([-0.5, 0.5], {"disturbance": 0.11}, False),
        ([-0.5, 0.5], {"noise": 0.19, "delay": (0, 1)}, True),
        ([-0.5, 0.5], {"noise": 0.21, "delay": (0, 1)}, False),
        ([-0.5, 0.5], {"noise": 0.19, "dropouts": 2}, True),
        ([-0.5, 0.5], {"noise": 0.21, "dropouts": 2}, False),
        ([-0.5, 0.5], {"delay": 30}, False),
        ([-0.5, 0.09], {}, False),
        ([-0.09, 0.5], {}, False),
        ([-0.5, 1.01], {}, False),
        ([0.5, -0.5], {}, False),
    ],
)
def test_switching_must_stay_in_its_box_whatever_it_may_have_seen(box, errors, is_proved):
    x = ca.SX.sym("x")
    costs = function([x], [ca.vertcat(-x, x)])
    proof = SwitchingProof(*parts(lambda x, u: x + 0.1 * u, 1, [[-1, 1]], **errors), costs)
    assert bool(proof.ending(np.array(box)[:, None])) == is_proved


@pytest.mark.parametrize(("noise", "is_proved"), [(0.12, True), (0.14, False)])
def test_switching_blind_allows_for_a_load_that_was_misread(noise, is_proved):
    """Of 0.5, a step takes 0.11. Each prediction takes 0.1 for the input, and 0.03 for the load."""
    load = {"parameters": {"load": 0}, "parameter_bounds": {"load": (-0.1, 0.1)}}
    plant = pg.Plant(
        lambda x, u, p: x + 0.1 * (u + p["load"]),
        0.1,
        (-1, 1),
        (-1, 1),
        input_levels=[[-1, 1]],
        **load,
    )
    model, x = plant_model(plant), ca.SX.sym("x")
    bounds = pg.Uncertainty(noise=noise, dropouts=2, parameters={"load": 0.2}, drift={"load": 1})
    errors = error_bounds(bounds, model)
    proof = SwitchingProof(
        WholePlant(model, *np.ones((3, 1))), errors, function([x], [ca.vertcat(-x, x)])
    )
    assert bool(proof.ending(np.array([[-0.5], [0.5]]))) == is_proved


@pytest.mark.parametrize(
    ("levels", "rate", "delay", "is_bounded"),
    [
        (None, 1, 1, True),
        (None, None, (0, 1), False),
        ([[-1, 0, 1]], None, 1, True),
        ([[-1, 0, 1]], 1, 1, False),
    ],
)
def test_a_policy_is_not_proved_for_inputs_that_it_does_not_set(levels, rate, delay, is_bounded):
    model, errors = parts(lambda x, u: x + 0.1 * u, 1, levels, rate, noise=1e-3, delay=delay)
    assert bool(loop_errors(model, errors, np.zeros(model.n))) == is_bounded


def test_the_policy_that_is_proved_takes_the_nearest_level():
    model, x = parts(lambda x, u: x + 0.1 * u, 1, [[-1, 0.2, 1]])[0], ca.SX.sym("x")
    policy = admissible(model, function([x], [x]))
    wanted = [-5, -0.41, -0.39, 0.59, 0.61, 5]
    assert [float(policy(each)) for each in wanted] == [-1, -1, 0.2, 0.2, 1, 1]


@pytest.mark.parametrize(
    ("starts", "most_work", "holds"),
    [([0.9, -0.9, 0], 1e9, True), ([0.9, 0.96, 0], 1e9, False), ([0.9], 0, False)],
)
def test_single_states_must_all_return_within_the_limits(starts, most_work, holds):
    """From beyond 0.95, it runs away."""
    model, errors = parts(lambda x, u: 1.1 * x + 0.095 * u, 1, [[-1, 0, 1]], noise=1e-6)
    x, bounds = ca.SX.sym("x"), loop_errors(model, errors, np.zeros(1))
    proof = RecurrenceProof(model, function([x], [0.25 - x**2]), function([x], [-9 * x]), bounds)
    assert proof.holds_from(np.c_[starts], most_work) == holds
    assert not proof.ending().is_proved
