"""Limits and dynamics that are written for one turn of an angle hold in every turn."""

import casadi as ca
import numpy as np
import pytest
from reference import drive
from reference_plants import INF

import plantguard as pg
from plantguard.model.plant import plant_model
from plantguard.trusted.model.plant import turning_states
from plantguard.trusted.model.rotations import unit_blocks, with_unit_lengths

BOUNDS = ([-INF, -2], [INF, 2]), (-1, 1)


def wrapped(angle):
    return np.angle(np.exp(1j * angle))


def coasting(x, u):
    return np.array([x[0] + 0.05 * x[1], x[1] + 0.05 * u[0]])


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.slow
def test_a_sector_beyond_the_seam_is_kept_out_of(noise):
    rotor = pg.Plant(coasting, 0.05, *BOUNDS, lambda x: [(x[0] + 2.6) ** 2 - 0.04], angles=[0])
    guard = pg.SafetyFilter(rotor, 30, uncertainty=pg.Uncertainty(noise=noise))
    assert not guard.can_certify([3, 1.6])
    path, decisions = drive(guard, [0, 0], lambda k, x: [1], 160, coasting)
    assert all(decision.certified for decision in decisions)
    assert np.pi + 0.2 < path[:, 0].max() <= 2 * np.pi - 2.8


def test_a_robot_keeps_its_heading_out_of_a_sector_beyond_the_seam():
    def step(x, u):
        return [
            x[0] + 0.1 * u[0] * ca.cos(x[2]),
            x[1] + 0.1 * u[0] * ca.sin(x[2]),
            x[2] + 0.1 * u[1],
        ]

    anywhere, sector = ([-INF] * 3, [INF] * 3), lambda x: [(x[2] + 2.9) ** 2 - 0.04]
    robot = pg.Plant(step, 0.1, anywhere, ([-1, -2], [1, 2]), sector, angles=[2])
    fleet = pg.Fleet(robot, 1, 0.2)
    path, decisions = drive(
        pg.SafetyFilter(fleet), [[0, 0, 3.1]], lambda k, x: [[0, 0.5]], 5, fleet.step
    )
    assert all(decision.certified for decision in decisions)
    assert np.pi < path[:, 0, 2].max() <= 2 * np.pi - 3.1 + 1e-12


def test_a_force_that_is_tabled_for_one_turn_acts_in_every_turn():
    cogging = ca.interpolant("cogging", "linear", [[-np.pi, -2.9, 0, np.pi]], [0, 0.5, 0, 0])
    rotor = pg.Plant(
        lambda x, u: [x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] + cogging(x[0]))],
        0.05,
        *BOUNDS,
        angles=[0],
    )
    plan = pg.SafetyFilter(rotor, 40).filter([3, 1], [0]).plan
    for x, u, following in zip(plan.states, plan.inputs, plan.states[1:], strict=False):
        push = u[0] + np.interp(wrapped(x[0]), [-np.pi, -2.9, 0, np.pi], [0, 0.5, 0, 0])
        assert following == pytest.approx(coasting(x, [push]))
    assert plan.states[-1, 0] > 3.4


@pytest.mark.parametrize(
    ("limit", "repeats"),
    [
        (lambda x: 2 - ca.fabs(ca.sin(2 * x[0] - x[1])), True),
        (lambda x: 4 - ca.atan2(ca.sin(-x[0]), ca.cos(x[0] / 0.5)), True),
        (lambda x: 2 - ca.sin(x[0] / 2), False),
        (lambda x: 2 - ca.sin(x[0] * x[1]), False),
        (lambda x: 9 - x[0], False),
    ],
)
def test_a_limit_that_repeats_by_itself_is_left_as_it_is(limit, repeats):
    traced = plant_model(pg.Plant(coasting, 0.05, *BOUNDS, limit, angles=[0])).constraints
    assert (
        ca.OP_FLOOR not in map(traced.instruction_id, range(traced.n_instructions()))
    ) == repeats
    for angle in (-3, -1, 0.2, 2):
        for turns in (-2, 0, 1):
            value = traced([angle + 2 * np.pi * turns, 0.3], [])
            assert float(value) == pytest.approx(limit([angle, 0.3]))


def test_wrapping_moves_only_an_angle_that_is_outside_its_turn():
    angles = plant_model(
        pg.Plant(lambda x, u: [x[0] + x[1], x[1] + u[0]], 1, *BOUNDS, angles=[0])
    ).angles
    rows, one = np.array([[3.0, 9], [4, 9], [-10, 9]]), np.array([-4.0, 9])
    angles.wrap(rows)
    angles.wrap(one)
    assert rows.tolist() == [[3, 9], [4 - 2 * np.pi, 9], [4 * np.pi - 10, 9]]
    assert one.tolist() == [2 * np.pi - 4, 9]


@pytest.mark.parametrize(("period", "found"), [(2 * np.pi, [1]), (5, [])])
def test_a_heading_that_was_not_declared_is_known_by_its_period(period, found):
    def step(x, u):
        return [x[0] + u[0] * ca.cos(2 * np.pi * x[1] / period), x[1] + u[1], x[2] + u[1]]

    plant = plant_model(pg.Plant(step, 1, ([-1, -INF, -INF], [1, INF, INF]), ([-1, -1], [1, 1])))
    assert turning_states(plant, plant.limited) == found


def test_a_plant_with_no_states_of_unit_length_keeps_its_ode():
    plant = plant_model(pg.Plant.from_ode(lambda x, u: [x[1], u[0]], 0.1, *BOUNDS))
    assert with_unit_lengths(plant, unit_blocks(plant)).ode is plant.ode is not None
