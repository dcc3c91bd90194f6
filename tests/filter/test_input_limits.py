"""Limits on the state and the input together."""

import casadi as ca
import numpy as np
import pytest
from lengths import lengths
from reference import drive
from reference_errors import drive_uncertain, random_corners
from reference_plants import INF, cart, cart_step, hostile
from verdicts import verdict

import plantguard as pg
from plantguard import lab

ROOM = np.array([1, 1, 2, 2])


def puck_step(x, u):
    return x + 0.05 * np.append(x[2:], u)


def puck(limits, inputs=([-9, -9], [9, 9])):
    step = lambda x, u: x + 0.05 * ca.vertcat(x[2:], u)  # noqa: E731
    return pg.Plant(step, 0.05, (-ROOM, ROOM), inputs, input_constraints=limits)


LIMITS = {
    "power": lambda x, u: [3 - x[2] * u[0] - x[3] * u[1]],
    "a friction circle": lambda x, u: [16 - u[0] ** 2 - u[1] ** 2],
    "two motors that fade with speed": lambda x, u: [
        4 - side * (u[0] + turn * u[1] + x[2]) for side in (-1, 1) for turn in (-1, 1)
    ],
}


@pytest.mark.parametrize("name", LIMITS)
@pytest.mark.parametrize("noise", [0, 2e-3])
@pytest.mark.parametrize("steps", lengths(400, 5000))
@pytest.mark.quick_cases(2)
def test_they_hold_and_are_reached(name, noise, steps):
    bounds, signs = pg.Uncertainty(disturbance=noise / 2, noise=noise), random_corners(0, 4)
    guard = pg.SafetyFilter(puck(LIMITS[name]), 20, uncertainty=bounds)
    path, decisions = drive_uncertain(
        *(guard, np.zeros(4), hostile(1, [-9, -9], [9, 9], [None]), steps, puck_step),
        rest=[0, 0],
        disturb=lambda x, u: noise / 2 * signs(),
        sense=lambda x: noise * signs(),
    )
    rooms = np.array([LIMITS[name](x, d.u) for x, d in zip(path, decisions, strict=False)])
    assert guard.terminal.proved
    assert all(decision.certified for decision in decisions)
    assert -1e-11 < rooms.min() < 0.1
    assert 0.95 < np.abs(path / ROOM).max() <= 1 + 1e-12
    assert sum(d.reason == "no plan near the command verified" for d in decisions) < steps / 8


def test_a_command_is_moved_onto_a_circle_and_one_inside_it_passes():
    grip = lambda x, u: {"grip": 16 - ca.sumsqr(u)}  # noqa: E731
    guard = pg.SafetyFilter(puck(grip, ([-INF, -INF], [INF, INF])), 20)
    decision = guard.filter(np.zeros(4), [30, 40])
    assert decision.u == pytest.approx([2.4, 3.2], abs=1e-3)
    assert decision.reason == "limited by grip"
    assert guard.filter(np.zeros(4), [2.4, 3.19]).status == "passed"


def test_a_flat_limit_that_is_far_at_first_is_still_planned_for():
    guard = pg.SafetyFilter(puck(lambda x, u: [2 - u[1], 2 + u[1]]), 20)
    push = lambda k, x: [9, 0] if k < 30 else [0, 2]  # noqa: E731
    path, decisions = drive(guard, np.zeros(4), push, 100, puck_step)
    assert {decision.status for decision in decisions} == {"passed", "modified"}
    assert 0.999 < path[:, 1].max() <= 1 + 1e-12
    # At 2 m/s² each way over 1 m, the speed can peak at the root of 2.
    assert path[:, 3].max() > 1.35


def test_a_robots_wheels_limit_its_speed_and_its_turn_together():
    robot = pg.Plant(
        lambda x, u: x + 0.05 * ca.vertcat(u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1]),
        *(0.05, ([-1, -1, -INF], [1, 1, INF]), ([-1, -9], [1, 9])),
        input_constraints=lambda x, u: {"wheels": 1 - ca.fabs(u[0] + ca.DM([0.2, -0.2]) * u[1])},
    )
    assert pg.SafetyFilter(robot, 5).filter([0, 0, 0], [1, 1]).u == pytest.approx(
        [21 / 26, 25 / 26], abs=1e-3
    )


def test_a_bound_follows_a_parameter_even_while_recovering():
    plant = cart(
        input_constraints=lambda x, u, p: [p["most"] - u[0], p["most"] + u[0]],
        parameters={"most": 3},
        parameter_bounds={"most": (0.5, 3)},
    )
    guard = pg.SafetyFilter(plant, 60)
    assert guard.filter([0, 0], [2.5]).status == "passed"
    guard.set_parameters(most=1)
    path, decisions = drive(guard, [0, 0], lambda k, x: [3], 200, cart_step)
    assert all(decision.certified for decision in decisions)
    assert 0.999 < max(abs(decision.u[0]) for decision in decisions) <= 1 + 1e-12
    assert 0.99 < path[:, 0].max() <= 1 + 1e-12
    decision = guard.filter([0.9, 1.9], [3])
    assert decision.status == "recovering"
    assert decision.u == pytest.approx([-1], abs=1e-4)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_the_verifier_checks_each_input_of_a_plan(noise):
    plant = cart(input_constraints=lambda x, u: {"pull": 2 + u[0] - x[1]})
    guard = pg.SafetyFilter(plant, 2, uncertainty=pg.Uncertainty(noise=[0, noise]))
    assert verdict(guard, [0, 0.1], [-1.8, -1]) is None
    assert verdict(guard, [0, 0.1], [-1.901, -1]) == "pull"
    assert verdict(guard, [0, 0.1], [-1, -1.921]) == "pull"
    assert verdict(guard, [0, 0.1], [-1.895, -1]) == ("pull" if noise else None)


def test_a_terminal_policy_that_breaks_one_is_refused():
    own = pg.TerminalSet(lambda x: [1 - (x[0] + x[1]), 1 + (x[0] + x[1])], lambda x: [-x[1]])
    with pytest.raises(pg.OptionError, match="breaks a limit"):
        pg.SafetyFilter(cart(input_constraints=lambda x, u: [1 - u[0] ** 2]), terminal=own)


def test_the_lab_counts_a_broken_one():
    plant = cart(input_constraints=lambda x, u: [1 - u[0]])
    attack = {"kind": "injection", "start": 0, "end": 0.1, "bias": 1.5}
    scenario = lab.Scenario(
        {
            "duration": 0.2,
            "plant": {"kind": plant},
            "controller": {"kind": lambda t, x: [0]},
            "attacks": [attack],
        }
    )
    counts = [scenario.measure(scenario.run(filtered=on))["violations"] for on in (False, True)]
    assert counts == [5, 0]
