"""The stateful test's fleets, written apart from the product."""

import numpy as np
import reference_machines as machines
import shapely
from reference import DT, LIMIT, SEPARATION, advance, least_separation, make_fleet
from scipy.spatial.distance import cdist, pdist
from world import World

import plantguard as pg


def apart(x, p):
    speed = 2 - np.abs(x[:, 3:]).max(initial=0)
    return min(least_separation(x) - SEPARATION, LIMIT - np.abs(x[:, :2]).max(), speed)


def accelerate(x, u, p):
    moved = advance(x[:, :3], np.column_stack([x[:, 3], u[:, 1]]))
    return np.column_stack([moved, x[:, 3] + DT * u[:, 0]])


def robots(errors, kind, *, has_inertia=False, has_person=False):
    def build(uncertainty):
        fleet = make_fleet(3)
        if has_inertia:
            fleet = pg.Fleet(pg.plants.dynamic_unicycle(), 3, SEPARATION, fleet.arena, 0.2)
        return kind(fleet, uncertainty=uncertainty)

    step = accelerate if has_inertia else lambda x, u, p: advance(x, u)
    spread, most = [1.9, 1.9, 3, 2][: 3 + has_inertia], [4 if has_inertia else 2, 2]
    return World(
        *(build, step, apart, spread, (np.negative(most), most), errors),
        robots=3,
        is_onboard=kind is pg.OnboardFilter,
        has_person=has_person,
    )


def drones(errors, kind, max_accel=None):
    """There are two sensed points."""
    points = np.array([[1.0, 1, 1], [-1, 0, -1]])

    def build(uncertainty):
        robot = pg.plants.drone(max_accel=max_accel)
        fleet = pg.Fleet(robot, 3, SEPARATION, ([-4] * 3, [4] * 3), 0.2)
        return kind(fleet, uncertainty=uncertainty)

    def room(x, p):
        between = min(pdist(x[:, :3]).min(), cdist(x[:, :3], points).min()) - 0.2
        return min(between, 3.8 - np.abs(x[:, :3]).max(), 2.25 - np.abs(x[:, 3:]).max())

    return World(
        *(build, machines.fly, room, [3.9] * 3 + [2.2] * 3, ([-1.5] * 3, [1.5] * 3), errors),
        max_change=0.05 * max_accel if max_accel else np.inf,
        robots=3,
        is_onboard=kind is pg.OnboardFilter,
        points=points,
        hovers=True,
    )


def bases(errors, kind):
    """They have footprints, and there is a row of sensed points."""
    body, points = 0.25 * machines.BODY, np.linspace([1.2, -1], [1.0, 1], 30)

    def build(uncertainty):
        fleet = pg.Fleet(
            pg.plants.wheeled_base(), 3, 0.1, ([-2] * 2, [2] * 2), 0.05, footprint=body
        )
        return kind(fleet, uncertainty=uncertainty)

    def room(x, p):
        shapes = machines.outlines(x, body)
        between = shapely.distance(shapes, np.roll(shapes, 1)).min() - 0.1
        sensed = shapely.distance(shapes, shapely.MultiPoint(points)).min() - 0.05
        walls = 1.95 - np.abs(shapely.bounds(shapes)).max()
        return min(between, sensed, walls, (np.array([1.5, 2.25]) - np.abs(x[:, 3:])).min())

    return World(
        *(build, machines.roll, room, [1.9, 1.9, 3, 1.4, 2], ([-1, -1.5], [1, 1.5]), errors),
        robots=3,
        is_onboard=kind is pg.OnboardFilter,
        motion=machines.motion,
        points=points,
    )
