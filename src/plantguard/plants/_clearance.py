"""Spheres on an arm's links, and how far each is from the floor and from each obstacle."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.errors import ModelError
from plantguard.plants._urdf import Chain
from plantguard.reading.arrays import describe, real_array
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, Symbol, function

_MOST_LIMITS = 400
_FIXED = 1e-9  # In m.
_SMOOTH = 1e-9  # In m. It gives a distance of zero a derivative.


class Sphere(NamedTuple):
    """One that `is_between` two others lies on their line, and so is never the lowest."""

    link: str
    centre: Symbol
    radius: float
    is_between: bool = False


def origins(chain: Chain, q: Symbol) -> list[Symbol]:
    return [chain.pose(link)(q)[9:] for link in chain.links]


def along_links(chain: Chain, q: Symbol, radius: float) -> list[Sphere]:
    """They hold all that is within `radius` of the line through the links' origins."""
    points, found, wider = origins(chain, q), [], radius * math.sqrt(2)
    for link, (start, end) in zip(chain.links[1:], itertools.pairwise(points), strict=True):
        length = float(_sampled(chain, function([q], [ca.norm_2(end - start)])).max())
        count = math.ceil(length / (2 * radius) - 1e-6)
        found += [
            Sphere(link, start + k / count * (end - start), wider, True) for k in range(1, count)
        ]
        found += [Sphere(link, end, wider)] * bool(count)
    return found


def on_links(chain: Chain, q: Symbol, given: object) -> list[Sphere]:
    if not isinstance(given, Mapping) or not set(given) <= set(chain.known_links):
        raise ModelError(f"spheres must be a dict by these links: {', '.join(chain.known_links)}.")
    found = []
    for link, listed in given.items():
        rows, pose = real_array(listed), ca.reshape(chain.pose(link)(q), 3, 4)
        if rows is None or rows.shape[-1:] != (4,) or rows.ndim > 2 or not _is_sound(rows):
            raise ModelError(
                f"spheres: {link} needs rows [x, y, z, radius], got {describe(listed)}."
            )
        found += [Sphere(link, pose @ [*row[:3], 1], row[3]) for row in rows.reshape(-1, 4)]
    return found


def read_obstacles(given: object) -> list[Array]:
    """Each is `[x, y, z, radius]` or a pair of corners."""
    if not isinstance(given, list | tuple | np.ndarray):
        raise ModelError(f"obstacles must be a list, got {describe(given)}.")
    shapes = []
    for i, shape in enumerate(map(real_array, given)):
        is_ball = shape is not None and shape.shape == (4,) and _is_sound(shape)
        is_box = shape is not None and shape.shape == (2, 3) and np.isfinite(shape).all()
        if shape is None or not (is_ball or (is_box and np.all(shape[0] < shape[1]))):
            raise ModelError(
                f"obstacle {i} must be a ball [x, y, z, radius], or a box as its lower and its "
                "upper corner. Even a single obstacle goes in a list."
            )
        shapes.append(shape)
    return shapes


def clearances(
    chain: Chain, q: Symbol, spheres: list[Sphere], floor: float | None, obstacles: list[Array]
) -> dict[str, Symbol]:
    """By name. One that no joint can change is left out, so the base may stand on a table."""
    if len(spheres) * (len(obstacles) + 1) > _MOST_LIMITS:
        raise ModelError(
            f"{len(spheres)} spheres and {len(obstacles)} obstacles make over {_MOST_LIMITS} "
            "limits. Give fewer and larger ones."
        )
    found: dict[str, list[Symbol]] = {}
    for link, centre, radius, is_between in spheres:
        gaps = {f"obstacle {i}": _distance(centre, shape) for i, shape in enumerate(obstacles)}
        gaps |= {} if floor is None or is_between else {"the floor": centre[2] - floor}
        for name, gap in gaps.items():
            if np.ptp(values := _sampled(chain, function([q], [gap]))) > _FIXED:
                found.setdefault(f"the clearance of {link} from {name}", []).append(gap - radius)
            elif values.max() < -_FIXED and _moves(chain, q, centre):
                raise ModelError(f"{link} moves inside {name}, and no joint can take it out.")
    return {
        name + f" (sphere {k})" * (len(rows) > 1): row
        for name, rows in found.items()
        for k, row in enumerate(rows)
    }


def _moves(chain: Chain, q: Symbol, point: Symbol) -> bool:
    return bool(np.ptp(_sampled(chain, function([q], [point])), axis=1).max() > _FIXED)


def _distance(point: Symbol, shape: Array) -> Symbol:
    """It is negative inside, and never more than the true one."""
    if shape.ndim == 1:
        return _length(point - shape[:3]) - shape[3]
    beyond = ca.fabs(point - shape.mean(axis=0)) - np.ptp(shape, axis=0) / 2
    return _length(ca.fmax(beyond, 0)) + ca.fmin(ca.mmax(beyond), 0)


def _length(vector: Symbol) -> Symbol:
    return ca.sqrt(ca.sumsqr(vector) + _SMOOTH**2) - _SMOOTH


def _is_sound(balls: Array) -> bool:
    return bool(np.isfinite(balls).all() and np.all(balls[..., 3] > 0))


def _sampled(chain: Chain, value: Function) -> Array:
    """At the ends of the joints' ranges, and between."""
    lower, upper = np.nan_to_num(chain.ranges, posinf=np.pi, neginf=-np.pi)
    poses = [lower, upper, *np.random.default_rng(0).uniform(lower, upper, (62, len(lower)))]
    return np.asarray(value(np.transpose(poses)).full())
