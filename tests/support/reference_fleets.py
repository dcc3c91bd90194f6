"""Robots with inertia, and the geometry of their world, written apart from the product."""

import copy
import itertools
from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import shapely
from reference import SEPARATION, advance, ram, ring
from scipy.spatial import cKDTree

import plantguard as pg
from plantguard.model.plant import plant_model


def wheeled_step(x, u, dt):
    heading, speed = x[:, 2], x[:, 3]
    return x + dt * np.column_stack(
        [speed * np.cos(heading), speed * np.sin(heading), u[:, 1], u[:, 0]]
    )


def mass_step(x, u, dt):
    return x + dt * np.hstack([x[:, u.shape[1] :], u])


def wheeled_ram(x, target):
    return ram(x, target[..., :2]) * [2, 1]


def mass_ram(x, target):
    half = x.shape[1] // 2
    way = target[..., :half] - x[:, :half]
    return 9 * way / (1e-9 + np.linalg.norm(way, axis=1, keepdims=True)) - 0.5 * x[:, half:]


def mass_ring(size, dimensions, radius=1.5):
    heights = 0.5 * np.sin(5.0 * np.arange(size))[:, None]
    return np.hstack(
        [
            np.hstack([ring(size, radius)[:, :2], heights])[:, :dimensions],
            np.zeros((size, dimensions)),
        ]
    )


class Kind(NamedTuple):
    robot: Callable
    step: Callable
    ram: Callable
    ring: Callable
    dimensions: int

    def fleet(self, size, dt=0.02, **options):
        box = ([-2] * self.dimensions, [2] * self.dimensions)
        settings = {"separation": SEPARATION, "arena": box, "wall_margin": 0.2, **options}
        return pg.Fleet(self.robot(dt), size, **settings)

    def positions(self, path):
        return np.asarray(path)[..., : self.dimensions]


KINDS = {
    "paper": Kind(pg.plants.unicycle, advance, lambda x, target: ram(x, target[..., :2]), ring, 2),
    "wheeled": Kind(
        pg.plants.dynamic_unicycle,
        wheeled_step,
        wheeled_ram,
        lambda *a: np.pad(ring(*a), ((0, 0), (0, 1))),
        2,
    ),
    "puck": Kind(pg.plants.point_mass, mass_step, mass_ram, lambda n, *a: mass_ring(n, 2, *a), 2),
    "drone": Kind(
        lambda dt: pg.plants.point_mass(dt, 3),
        mass_step,
        mass_ram,
        lambda n, *a: mass_ring(n, 3, *a),
        3,
    ),
}


class Onboard:
    """A filter on each robot, called like one for all. Each senses only what is in its range."""

    def __init__(self, fleet, sense=lambda x: x, **options):
        first = pg.OnboardFilter(fleet, **options)
        self.guards = [first, *(copy.deepcopy(first) for _ in range(fleet.size - 1))]
        self.sense, self.dimensions = sense, len(plant_model(fleet.robot).position)

    def filter(self, x, u, **options):
        decisions = []
        for i, guard in enumerate(self.guards):
            seen = self.sense(np.asarray(x, float))
            others = np.delete(seen, i, axis=0)
            away = np.linalg.norm((others - seen[i])[:, : self.dimensions], axis=1)
            near = others[away <= guard.sensing_range]
            decisions.append(guard.filter(seen[i], u[i], near, **options))
        order = ["passed", "modified", "backup", "recovering"]
        worst = max(decisions, key=lambda decision: order.index(decision.status))
        return SimpleNamespace(
            u=np.array([decision.u for decision in decisions]),
            status=worst.status,
            reason=worst.reason,
            certified=worst.certified,
            surprised=any(decision.surprised for decision in decisions),
        )


def least_gap(positions, radii=0.0):
    """Between any two rims, also along the straight ways between samples."""
    radii, least = np.broadcast_to(radii, positions.shape[1]), np.inf
    for start, end in itertools.pairwise(positions):
        reach = 0.5 + 2 * radii.max() + 2 * np.linalg.norm(end - start, axis=1).max()
        i, j = cKDTree(start).query_pairs(reach, output_type="ndarray").T
        a, b = start[i] - start[j], end[i] - end[j]
        squared = np.sum((b - a) ** 2, axis=1)
        share = np.clip(np.sum(a * (a - b), axis=1) / np.where(squared > 0, squared, 1), 0, 1)
        gaps = np.linalg.norm(a + share[:, None] * (b - a), axis=1) - radii[i] - radii[j]
        least = gaps.min(initial=least)
    return least


def least_clearance(positions, obstacle):
    """Of any robot's whole way, seen from above."""
    ways = shapely.MultiLineString(list(positions[:, :, :2].swapaxes(0, 1)))
    if np.ndim(obstacle) == 1:
        return ways.distance(shapely.Point(obstacle[:2])) - obstacle[2]
    return ways.distance(shapely.MultiPoint(obstacle).convex_hull)
