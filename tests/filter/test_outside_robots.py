"""The new robots in simulators that are not ours, with bounds that come from a log."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from reference_irsim import Aisle, along_the_aisle, hostile_driver, log_of_base
from reference_machines import BODY, DT
from reference_rotorpy import MOCAP, Swarm, log_of_swarm
from scipy.spatial.distance import pdist

import plantguard as pg

ANGLES, ACCEL = np.arange(8) * np.pi / 4, 1.5


def told(decisions):
    return dict(Counter(str(each.status) + " surprised" * each.surprised for each in decisions))


def formation(t):
    """A ring of 4 m that starts to turn, at up to 0.5 m/s, and its speed."""
    angles, rate = ANGLES + 0.125 * (t - 2 * np.tanh(t / 2)), 0.125 * np.tanh(t / 2) ** 2
    way = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return 4 * way + [0, 0, 2], 4 * rate * way[:, [1, 0, 2]] * [-1, 1, 0]


def fly(vehicle, guard, command, steps):
    swarm, decisions = Swarm(formation(0)[0], vehicle), []
    for k in range(steps):
        x = swarm.measure()
        u = command(k * DT, x)
        if guard:
            decisions.append(guard.filter(x, u))
        swarm.step(decisions[-1].u if guard else u)
    return np.array(swarm.places), decisions


def in_formation(t, x):
    places, speeds = formation(t)
    return speeds + (places - x[:, :3])


def attack(t, x):
    """All to one point, each at the one opposite, and then all into a corner of the floor."""
    targets = [[0, 0, 2], np.roll(x[:, :3], 4, axis=0), [9, 9, -9]][int(t / 10) % 3]
    return np.clip(9 * (targets - x[:, :3]), -1.5, 1.5)


@pytest.mark.long
@pytest.mark.parametrize("vehicle", ["hummingbird", "crazyflie"])
def test_eight_of_rotorpys_drones_stay_apart_in_gusts(vehicle):
    drone = pg.plants.drone(DT, 1.5, lag=0.1, max_accel=ACCEL)
    fleet = pg.Fleet(drone, 8, 0.6, arena=([-6, -6, 0], [6, 6, 4]), wall_margin=0.3)
    log = log_of_swarm(8, 300, 1.5, ACCEL * DT, vehicle)
    guard = pg.SafetyFilter(
        fleet, uncertainty=pg.Uncertainty.from_log(fleet, *log, noise=MOCAP, delay=1)
    )
    _, calm = fly(vehicle, guard, in_formation, 400)
    guard.reset()
    places, attacked = fly(vehicle, guard, attack, 900)
    least = min(pdist(each).min() for each in places)
    print(
        guard.tube, told(calm), told(attacked), least, places[..., 2].min(), places[..., :2].max()
    )
    assert all(each.certified for each in calm + attacked)
    assert np.mean([each.status == "passed" for each in calm]) >= 0.95
    assert 0.6 <= least < 2.4
    assert 0.3 <= places[..., 2].min() < 0.8
    assert places[..., :2].max() <= 5.7


@pytest.mark.long
def test_without_a_filter_they_collide():
    places, _ = fly(
        "crazyflie", None, lambda t, x: np.clip([0, 0, 2] - x[:, :3], -t, t).clip(-1, 1), 200
    )
    assert min(pdist(each).min() for each in places) < 0.1


@pytest.mark.parametrize(
    ("wheels", "speed", "steps"),
    [
        ("17%", 0.5, 300),
        *(
            pytest.param(*case, 10_000, marks=pytest.mark.long)
            for case in [("17%", 0.5), ("5%", 1.0)]
        ),
    ],
)
@pytest.mark.slow
def test_in_irsim_a_long_robot_drives_the_aisle_and_touches_nothing(wheels, speed, steps, tmp_path):
    top = np.array([speed, 1.5])
    fleet = pg.Fleet(
        pg.plants.wheeled_base(DT, *top, lag=0), 1, 0, wall_margin=0.01, footprint=BODY
    )
    errors = pg.Uncertainty.from_log(fleet, *log_of_base(tmp_path, wheels, 3000, top))
    guard = pg.SafetyFilter(fleet, uncertainty=replace(errors, point_noise=0.02))
    world, command, calm, attacked, least = (
        Aisle(tmp_path, wheels),
        hostile_driver(top),
        [],
        [],
        np.inf,
    )
    while world.x[0] < 5 and len(calm) < 400:
        calm.append(
            guard.filter([world.x], [along_the_aisle(world.x, speed)], points=world.points())
        )
        world.step(calm[-1].u[0])
    for k in range(steps):
        attacked.append(guard.filter([world.x], [command(k, world.x)], points=world.points()))
        world.step(attacked[-1].u[0])
        least = min(least, world.clearance())
    share = 6 / (speed * DT * len(calm))
    print(errors.slip, share, told(calm), told(attacked), least)
    assert share > 0.9
    assert not world.robot.collision
    assert 0.01 < least < 0.1
    # Wriggling against a wall uses up the spare room, until the lidar's noise shows it too near.
    assert np.mean([each.certified for each in calm + attacked]) > 0.99


def test_without_a_filter_it_hits_the_wall(tmp_path):
    world, command = Aisle(tmp_path, "17%"), hostile_driver(np.array([0.5, 1.5]))
    for k in range(400):
        world.step(command(k, world.x) if k > 100 else along_the_aisle(world.x, 0.5))
    assert world.robot.collision
