"""What is proved once of a robot that hovers or coasts, against the worst that can be simulated."""

import numpy as np
import pytest
from reference_machines import SLIP, WIND, fly, motion, roll

import plantguard as pg
from plantguard.design.backup import choose_backup
from plantguard.design.hover_gain import hover_gain
from plantguard.model.fleet import fleet_model
from plantguard.trusted.problem.backups import NoProof
from plantguard.trusted.symbolic.functions import value_at
from plantguard.trusted.terminal.hovering import hovering, linear_robot, nominal_inputs
from plantguard.uncertainty import error_bounds

STEPS = 160


def read(robot, **errors):
    fleet = fleet_model(pg.Fleet(robot, 1, 0.4))
    return fleet, error_bounds(pg.Uncertainty(**errors), fleet.robot)


def hover(gain, delay, is_lost, pushes, noises):
    """Each row is a drone whose nominal robot rests at the origin, as it first measured itself.

    By step: its state, its input and the change of that.
    """
    x, sent = -noises[0], [np.zeros((noises.shape[1], 3))] * (delay + 1)
    estimate, found = None, []
    for k in range(STEPS):
        estimate = fly(estimate, sent[-delay - 1]) if is_lost(k) else x + noises[k]
        ahead = estimate
        for u in sent[len(sent) - delay :]:
            ahead = fly(ahead, u)
        sent.append(ahead @ gain.T)
        found.append(np.hstack([x, sent[-1], sent[-1] - sent[-2]]))
        x = fly(x, sent[-delay - 1]) + pushes[k]
    return np.array(found)


def worst_case(gain, delay, dropouts):
    """All is linear, so it is the sum of the sizes of the responses to each error."""
    each = np.eye(12 * STEPS).reshape(-1, STEPS, 2, 6).transpose(2, 1, 0, 3)
    pushes, noises = each[0] * WIND["disturbance"], each[1] * WIND["noise"]
    responses = hover(gain, delay, lambda k: k % (dropouts + 1), pushes, noises)
    return np.abs(responses).sum(axis=1).max(axis=0)


@pytest.mark.parametrize(("delay", "dropouts"), [(0, 0), (1, 0), (4, 0), (1, 3)])
def test_the_worst_wind_and_noise_fill_the_tube_and_stay_in_it(delay, dropouts):
    fleet, errors = read(pg.plants.drone(), **WIND, delay=delay, dropouts=dropouts)
    gain, tube = hover_gain(fleet, errors)
    shares = worst_case(gain, delay, dropouts) / np.concatenate(tube)
    assert shares.max() <= 1
    assert shares[:9].min() > (0.5 if dropouts else 0.97)


def test_the_nominal_drone_leaves_its_feedback_the_rate_that_the_worst_errors_need():
    fleet, errors = read(pg.plants.drone(max_accel=6), **WIND)
    gain, tube = hover_gain(fleet, errors)
    needed = worst_case(gain, 0, 0)[9:]
    shares = (nominal_inputs(fleet.robot, tube)[1] + needed) / (6 * fleet.robot.dt)
    assert np.all((shares > 0.7) & (shares <= 1))


@pytest.mark.parametrize(
    ("factor", "why"), [(-1, "no feedback"), (0, "no feedback"), (0.02, None), (5, "too weak")]
)
def test_a_gain_is_only_a_hint(factor, why):
    fleet, errors = read(pg.plants.drone(), **WIND)
    gain, tube = hover_gain(fleet, errors)
    brake = fleet.robot.brake
    if why:
        with pytest.raises(NoProof, match=why):
            hovering(fleet, errors, factor * gain, brake)
    else:
        assert hovering(fleet, errors, factor * gain, brake).tube[0] > 10 * tube.states[0]


def test_slip_and_an_uncertain_gain_count_as_wind():
    def step(x, u, p):
        return x + 0.05 * p["gain"] * u

    bounds = ([-np.inf] * 2, [np.inf] * 2), ([-1, -1], [1, 1])
    robot = pg.Plant(
        step, 0.05, *bounds, parameters={"gain": 1.0}, parameter_bounds={"gain": (0.5, 2)}
    )
    tubes = [
        choose_backup(*read(robot, **errors), onboard=False).backup.tube
        for errors in (
            {"disturbance": 0.001 + 0.005},
            {"disturbance": 0.001, "parameters": {"gain": 0.1}},
            {"disturbance": 0.001, "slip": 0.1 / np.sqrt(2)},
        )
    ]
    assert tubes[1] == pytest.approx(tubes[0], rel=1e-6)
    assert tubes[2] == pytest.approx(tubes[0], rel=0.01)


def test_a_hovering_robots_slip_comes_from_turning_and_from_its_speeds_too():
    bounds = ([-np.inf] * 3, [np.inf] * 3), ([-0.3, -0.3, -4], [0.3, 0.3, 4])
    spinner = pg.Plant(lambda x, u: x + 0.05 * u, 0.05, *bounds, angles=[2])
    push = linear_robot(*read(spinner, slip=[0.1, 0, 0])).push
    assert push[0] == pytest.approx(0.1 * 0.05 * np.linalg.norm([0.3, 0.3, 4]), rel=0.01)
    x, u = np.array([[0, 0, 0, 2.25, 0, 0]]), np.array([[-1.5, 0, 0]])
    push = linear_robot(*read(pg.plants.drone(), slip=[0, 0, 0, 0.1, 0, 0])).push
    assert 1 < push[3] / (0.1 * np.abs(fly(x, u) - x).sum()) < 1.3


def test_a_plan_that_coasts_holds_all_that_follows_and_the_next_plan():
    choice = choose_backup(*read(pg.plants.wheeled_base(), **SLIP), onboard=False)
    enclosure, rng = choice.backup.enclosure, np.random.default_rng(0)
    for _ in range(20):
        centre, width = (
            rng.uniform(-1, 1, 5) * [9, 9, 3, 1.4, 2],
            rng.choice([0, 1]) * np.array(SLIP["noise"]),
        )
        box, x = (
            np.append(centre - width, centre + width),
            centre + width * rng.choice([-1, 1], (64, 5)),
        )
        signs = rng.choice([-1, 1], x.shape)
        for k in range(choice.steps + 200):
            following = roll(x, np.zeros(2))
            x = following + signs * SLIP["slip"] * motion(x, following)
            if k < choice.steps:
                box = value_at(enclosure.step, box, np.zeros(2))
                held = value_at(enclosure.settle, box) if k == choice.steps - 1 else box
            assert k == choice.steps - 1 or np.all((held[:5] <= x) & (x <= held[5:]))
        assert not value_at(enclosure.drift, held).any()
        later = value_at(enclosure.settle, value_at(enclosure.step, box, np.zeros(2)))
        assert np.all((later[:5] >= held[:5] - 1e-14) & (later[5:] <= held[5:] + 1e-14))
        assert np.abs(held - box)[[0, 1, 5, 6]].max() < 0.03
    assert value_at(enclosure.drift, np.tile([0, 0, 0, 0.2, 0], 2)).any()
