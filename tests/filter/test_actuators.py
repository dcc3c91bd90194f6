"""Pinned inputs, flat curves, and single precision."""

import pickle

import casadi as ca
import numpy as np
import pytest
from reference import drive
from reference_errors import drive_uncertain, random_corners
from reference_plants import PLANTS, cart, cart_step, hostile
from verdicts import redesign

import plantguard as pg
from plantguard.filter import runtime_of
from plantguard.trusted.symbolic.functions import function

CURVES = {
    "dead zone": lambda m, u: u - m.fmin(m.fmax(u, -0.3), 0.3),
    "dead zone with a branch": lambda m, u: (u > 0.5) * (u - 0.5) + (u < -0.2) * (u + 0.2),
    "propeller": lambda m, u: 0.5 * u * m.fabs(u),
    "reversed and cubic": lambda m, u: -0.2 * u**3,
}


def curved(curve, **others):
    return cart(step=lambda x, u: [x[0] + 0.02 * x[1], x[1] + 0.02 * curve(ca, u[0])], **others)


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.quick_cases(1)
def test_a_flat_curve_is_guarded_like_a_straight_one(name, noise):
    curve, signs = CURVES[name], random_corners(0, 2)
    guard = pg.SafetyFilter(curved(curve), 40, uncertainty=pg.Uncertainty(noise / 2, noise))
    command, sent = hostile(2, [-3], [3], [None]), []
    path, decisions = drive_uncertain(
        *(guard, [0, 0], lambda k, x: sent.append(command(k, x)) or sent[-1], 900),
        lambda x, u: cart_step(x, curve(np, u)),
        rest=[0],
        disturb=lambda x, u: noise / 2 * signs(),
        sense=lambda x: noise * signs(),
    )
    assert guard.terminal.proved
    assert all(decision.certified and not decision.surprised for decision in decisions)
    assert 0.95 < np.abs(path[:, 0]).max() <= 1 + 1e-12
    passes = [
        d.u.tobytes() == u.tobytes()
        for d, u in zip(decisions, sent, strict=True)
        if d.status == "passed"
    ]
    assert len(passes) > 200
    assert all(passes)


def test_with_no_state_at_all_the_input_is_one_that_the_curve_takes_to_rest():
    """The library raises then, but an export sends it."""
    plant = curved(lambda m, u: CURVES["dead zone"](m, u - 1), equilibrium=([0, 0], [1]))
    runtime = runtime_of(pg.SafetyFilter(plant, 10))
    runtime.load(None, [3])
    runtime.core.filter()
    assert 0.7 <= runtime.core.plan.flat[0] <= 1.3


def test_the_input_is_the_nearest_that_does_the_same():
    guard = pg.SafetyFilter(curved(CURVES["dead zone"]), 10)
    assert guard.filter([0, 0], [0.1]).status == "passed"
    held = pickle.loads(pickle.dumps(guard)).filter([1, 0], [3])
    assert abs(held.u[0]) == pytest.approx(0.3, abs=0.01)  # An edge of the dead zone.
    assert np.all(np.abs(held.plan.inputs) <= 3)


def test_your_own_policy_gives_what_goes_into_the_curve():
    own = pg.TerminalSet(
        lambda x: [1 - (x[0] + x[1]), 1 + (x[0] + x[1])],
        lambda x: [-ca.sign(x[1]) * ca.sqrt(2 * ca.fabs(x[1]))],
    )
    guard = pg.SafetyFilter(curved(CURVES["propeller"]), 10, own)
    assert guard.filter([0, 0.5], None).u == pytest.approx([-1])


def test_a_curve_that_misses_what_was_planned_is_not_certified():
    guard = pg.SafetyFilter(curved(CURVES["propeller"]), 10)
    u = ca.SX.sym("u")
    assert guard.filter([0.95, 0.5], [3]).status == "modified"
    redesign(guard, "problem.actuators", curves=function([u], [4.5 * ca.sign(u)]))
    assert guard.filter([0.95, 0.5], [3]).status == "recovering"


def test_a_curve_that_jumps_is_refused_with_its_input():
    with pytest.raises(pg.OptionError, match=r"u\[0\] has no effect near its resting value"):
        pg.SafetyFilter(curved(lambda m, u: (m.fabs(u) > 0.3) * u))


@pytest.mark.parametrize("stuck", [0, 0.7])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_failed_actuator_is_pinned(stuck, noise):
    b, inputs = np.array([[0, 0], [0.02, 0.01]]), ([-3, stuck], [3, stuck])
    plant = pg.Plant.linear([[1, 0.02], [0, 1]], b, 0.02, ([-1, -2], [1, 2]), inputs)
    guard = pg.SafetyFilter(plant, 40, uncertainty=pg.Uncertainty(noise=noise))
    assert guard.filter([0, 0], [1, stuck]).status == "passed"
    path, decisions = drive(guard, [0, 0], lambda k, x: [3, 5], 150, plant.step)
    assert all(d.certified and np.all(d.plan.inputs[:, 1] == stuck) for d in decisions)
    assert np.mean([d.status == "modified" for d in decisions]) > 0.8
    assert 0.98 < path[:, 0].max() <= 1 + 1e-12


@pytest.mark.parametrize("name", ["stirred_reactor", "cart_pole"])
@pytest.mark.slow
def test_states_and_commands_in_single_precision(name, caplog):
    plant, reference = getattr(pg.plants, name)(), PLANTS[name]
    guard, x = pg.SafetyFilter(plant), np.float32(plant.equilibrium[0])
    commands, slack = hostile(0, *plant.input_bounds), []
    for k in range(2000):
        command = np.float32(
            np.clip(commands(k, x), -1e30, 1e30) if k > 800 else plant.input_bounds[1]
        )
        decision = guard.filter(x, command)
        assert decision.certified
        assert decision.status != "passed" or decision.u == command
        x = np.float32(reference.step(x.astype(float), np.float32(decision.u).astype(float)))
        slack.append(np.minimum(x - reference.lower, reference.upper - x).min())
    assert 0 <= min(slack) < 0.01
    assert not caplog.records


def test_a_plant_that_leaves_an_exact_model_is_reported_once(caplog):
    guard = pg.SafetyFilter(cart(state_names=["place", "speed"]), 10)
    drive(guard, [0, 0], lambda k, x: [1], 20, cart_step)
    guard.reset()
    guard.filter([0.5, 0], [0])
    assert not caplog.records
    drive(guard, [0.5, 0], lambda k, x: [1], 20, lambda x, u: cart_step(x, 0.95 * u))
    (message,) = caplog.messages
    assert "speed is not where" in message
    assert "calibrate" in message
