"""Reading an arena, and the convex polygons that it shares with obstacles."""

import numpy as np
from scipy.optimize import linprog

from plantguard.errors import ModelError
from plantguard.reading.arrays import read_bounds, real_array
from plantguard.trusted.arrays import Array, frozen
from plantguard.trusted.model.robots import Arena

MOST_CORNERS = 32


def clearance(arena: Arena, extents: Array) -> float:
    """The most room to all walls that a box of these half-widths can have, up to 1e9."""
    count, dimensions = arena.normals.shape
    rows = np.hstack([-arena.normals, np.ones((count, 1))])
    sides = -arena.offsets - np.abs(arena.normals) @ extents
    bounds = [(None, None)] * dimensions + [(None, 1e9)]
    found = linprog(-np.eye(dimensions + 1)[-1], rows, sides, bounds=bounds)
    return float(-found.fun) if found.success else 1e9  # It fails on huge numbers only.


def read_arena(given: object, dimensions: int) -> Arena:
    corners = real_array(given)
    if corners is not None and corners.ndim == 2 and len(corners) > 2:
        corners, outwards = read_polygon("arena", corners)
        sides = zip(corners, np.roll(corners, -1, axis=0), strict=True)
        names = [f"the wall from ({a:g}, {b:g}) to ({c:g}, {d:g})" for (a, b), (c, d) in sides]
        height = np.full(dimensions - 2, np.inf)
        box = np.append(corners.min(axis=0), -height), np.append(corners.max(axis=0), height)
        normals = np.pad(-outwards, ((0, 0), (0, dimensions - 2)))
        offsets = -np.vecdot(outwards, corners)
        return Arena((frozen(box[0]), frozen(box[1])), normals, offsets, names)

    lower, upper = read_bounds("arena", given)
    if len(lower) not in (1, dimensions):
        raise ModelError(
            f"arena must be (lower, upper) with {dimensions} values each, or a polygon's corners, "
            f"got corners of length {len(lower)}."
        )
    lower, upper = (frozen(np.resize(side, dimensions)) for side in (lower, upper))
    walls = np.concatenate([lower, upper])
    real, signs = np.flatnonzero(np.isfinite(walls)), np.repeat([1, -1], dimensions)
    normals = signs[:, None] * np.tile(np.eye(dimensions), (2, 1))
    names = [f"the wall at {'xyz'[i % dimensions]} = {walls[i]:g}" for i in real]
    return Arena((lower, upper), normals[real], (signs * walls)[real], names)


def read_polygon(name: str, corners: Array) -> tuple[Array, Array]:
    """The corners anticlockwise, and the outward normal of the side that starts at each."""
    if corners.shape[1] != 2 or not np.isfinite(corners).all():
        raise ModelError(f"{name}: a polygon's corners must be finite pairs [x, y].")
    if len(corners) > MOST_CORNERS + 1:
        raise ModelError(f"{name} has {len(corners)} corners, and the limit is {MOST_CORNERS}.")
    points = corners @ [1, 1j]
    points = points[points != np.roll(points, 1)]
    if len(points) < 2:
        raise ModelError(f"{name}: a polygon needs different corners.")
    if ((points - points[0]).conj() * (np.roll(points, -1) - points[0])).imag.sum() < 0:
        points = points[::-1]
    sides = np.roll(points, -1) - points
    outwards = -1j * sides / np.abs(sides)
    beyond = (outwards.conj()[:, None] * (points - points[:, None])).real
    if beyond.max() > 1e-9 * np.abs(sides).max():
        advice = {
            "arena": "Give its convex hull, and fill the rest with obstacles.",
            "footprint": "Give its convex hull.",
        }.get(name, "Split it.")
        raise ModelError(f"{name} must be convex, with its corners in order. {advice}")
    return np.column_stack([points.real, points.imag]), np.column_stack(
        [outwards.real, outwards.imag]
    )
