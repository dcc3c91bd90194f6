"""How far each of an arm's spheres is from the floor and from each obstacle."""

import casadi as ca
import numpy as np

from plantguard.errors import ModelError
from plantguard.plants._arm.chain import Chain, finite, grid, sampled
from plantguard.plants._arm.spheres import Sphere, are_balls
from plantguard.reading.arrays import describe, real_array
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Symbol

MOST_LIMITS = 400
_GRID, _ABOVE = (
    64,
    0.05,
)  # Positions of a joint, and the share of a radius that covers those between.
_FIXED = 1e-9  # In m.
_SMOOTH = 1e-9  # In m. It gives a distance of zero a derivative.


def read_obstacles(given: object) -> list[Array]:
    """Each is `[x, y, z, radius]` or a pair of corners."""
    if not isinstance(given, list | tuple | np.ndarray):
        raise ModelError(f"obstacles must be a list, got {describe(given)}.")
    shapes = []
    for i, shape in enumerate(map(real_array, given)):
        is_ball = shape is not None and shape.shape == (4,) and are_balls(shape)
        is_box = shape is not None and shape.shape == (2, 3) and np.isfinite(shape).all()
        if shape is None or not (is_ball or (is_box and np.all(shape[0] < shape[1]))):
            raise ModelError(
                f"obstacle {i} must be a ball [x, y, z, radius], or a box as its lower and its "
                "upper corner. Even a single obstacle goes in a list."
            )
        shapes.append(shape)
    return shapes


def clearances(
    chain: Chain, ranges: Array, spheres: list[Sphere], floor: float | None, obstacles: list[Array]
) -> dict[str, Symbol]:
    """By name. One that no joint can change is left out, so the base may stand on a table."""
    spheres = [sphere for sphere in spheres if sphere.body]
    if len(spheres) * (len(obstacles) + 1) > MOST_LIMITS:
        raise ModelError(
            f"{len(spheres)} spheres and {len(obstacles)} obstacles make over {MOST_LIMITS} "
            "limits. Give fewer and larger ones."
        )
    found, poses = dict[str, list[Symbol]](), sampled(ranges, 64)
    for sphere in spheres:
        link, centre = sphere.link, sphere.centre
        gaps = {f"obstacle {i}": _distance(centre, shape) for i, shape in enumerate(obstacles)}
        if floor is not None and not (
            sphere.is_between or _only_bulges(chain, ranges, sphere, floor)
        ):
            gaps["the floor"] = centre[2] - floor
        for name, gap in gaps.items():
            if np.ptp(values := chain.evaluated(gap, poses)) > _FIXED:
                rows = found.setdefault(f"the clearance of {link} from {name}", [])
                rows.append(gap - sphere.radius)
            elif (
                values.max() < -_FIXED and np.ptp(chain.evaluated(centre, poses), 0).max() > _FIXED
            ):
                raise ModelError(f"{link} moves inside {name}, and no joint can take it out.")
    return {
        name + f" (sphere {k})" * (len(rows) > 1): row
        for name, rows in found.items()
        for k, row in enumerate(rows)
    }


def _only_bulges(chain: Chain, ranges: Array, sphere: Sphere, floor: float) -> bool:
    """Whether it is at the shoulder, where its piece of the arm cannot get down to the floor."""
    lineage = chain.lineage(sphere.body)
    if sphere.piece is None or len(lineage) > 2:
        return False
    poses = grid(finite(ranges), chain.joints_of(lineage), _GRID)
    heights = chain.evaluated(chain.frames[sphere.body][2, :], poses)
    points = np.unique(sphere.piece.reshape(-1, 3), axis=0)
    lowest = min((points @ row[:3]).min() + row[3] for row in np.unique(heights.round(9), axis=0))
    return bool(lowest > floor + _ABOVE * sphere.radius)


def _distance(point: Symbol, shape: Array) -> Symbol:
    """It is negative inside, and never more than the true one."""
    if shape.ndim == 1:
        return _length(point - shape[:3]) - shape[3]
    beyond = ca.fabs(point - shape.mean(axis=0)) - np.ptp(shape, axis=0) / 2
    return _length(ca.fmax(beyond, 0)) + ca.fmin(ca.mmax(beyond), 0)


def _length(vector: Symbol) -> Symbol:
    return ca.sqrt(ca.sumsqr(vector) + _SMOOTH**2) - _SMOOTH
