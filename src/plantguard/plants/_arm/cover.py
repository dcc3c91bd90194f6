"""Covering a shape with few balls.

A ball whose centre lies at some depth in the shape, and whose radius is that depth plus a *bulge*,
sticks out by no more than the bulge. Among such balls, a greedy search picks those that cover the
most. The bulge is raised until few enough will do.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from trimesh.remesh import subdivide_to_size

from plantguard.trusted.arrays import Array, Indices, Mask

_CELLS = 24  # Along a shape's mean extent.
_MOST_CELLS, _MOST_POINTS, _MOST_CENTRES = 120, 1500, 800
_LEFT_OVER = 0.01  # Of the points. Stretching a ball to these is better than adding one.
_GROWTH = 1.1


class Shape:
    """`points` are what must be covered, and the balls' `centres` lie at these `depths` in it."""

    def __init__(self, points: Array, centres: Array, depths: Array) -> None:
        self._centres, self._depths = centres, depths
        self._bulges = (cdist(centres, points) - depths[:, None]).astype(np.float32)

    def balls(self, bulge: float, most: int) -> Array | None:
        """Rows of a centre and a radius, or None if more than `most` are needed."""
        covers, chosen = self._bulges <= bulge, list[int]()
        spare = _LEFT_OVER * covers.shape[1]
        while covers.shape[1] > spare:
            if len(chosen) == most:
                return None
            chosen.append(int(covers.sum(axis=1).argmax()))
            covers = covers[:, ~covers[chosen[-1]]]
        return np.column_stack([self._centres[chosen], self._depths[chosen] + bulge])


def fewest_balls(shapes: list[Shape], least_bulge: float, most: int) -> list[Array]:
    """For each shape. They all bulge alike, and there are `most` in all, or else one for each."""
    bulge = least_bulge
    while True:
        found, left = [], max(most, len(shapes))
        for shape in shapes:
            if (balls := shape.balls(bulge, left)) is None:
                break
            found.append(balls)
            left -= len(balls)
        else:
            return found
        bulge *= _GROWTH


def tightened(balls: Array, pieces: Array) -> tuple[Array, Indices]:
    """The balls with radii that just hold the `pieces`, and the ball that holds each of those.

    A piece is convex and given by its corners, so a ball that holds the corners holds it whole.
    """
    needed = np.array([np.linalg.norm(pieces - ball[:-1], axis=2).max(axis=1) for ball in balls])
    used, owners = np.unique((needed - balls[:, -1:]).argmin(axis=0), return_inverse=True)
    radii = [needed[ball, owners == k].max() for k, ball in enumerate(used)]
    return np.column_stack([balls[used, :-1], radii]), owners


def solid(triangles: Array) -> tuple[Shape, Array]:
    """What a surface encloses, and that surface in small triangles. It need not be watertight."""
    corners = triangles.reshape(-1, 3)
    lower, extent = corners.min(axis=0), np.ptp(corners, axis=0)
    cell = max(extent.mean() / _CELLS, extent.max() / _MOST_CELLS, 1e-6)
    vertices, faces = subdivide_to_size(
        corners, np.arange(len(corners)).reshape(-1, 3), cell, max_iter=30
    )[:2]
    cells, first = np.unique(((vertices - lower) / cell).astype(int), axis=0, return_index=True)
    is_wall = np.zeros(cells.max(axis=0) + 1, dtype=bool)
    is_wall[tuple(cells.T)] = True
    inside = lower + cell * (np.argwhere(_enclosed(is_wall)) + 0.5)
    rng = np.random.default_rng(0)
    inside = rng.permutation(inside)[: 20 * _MOST_CENTRES]
    depths = KDTree(vertices[first]).query(inside)[0]
    # Deep centres make the best balls, but a thin part has only shallow ones.
    kept = np.argsort(-(depths + cell) * rng.random(len(depths)) ** 0.5)[:_MOST_CENTRES]
    points = rng.permutation(vertices[first])[:_MOST_POINTS]
    return Shape(points, inside[kept], depths[kept]), vertices[faces]


def _enclosed(is_wall: Mask) -> Mask:
    """The cells with a wall on both sides, along every axis."""
    found = np.ones_like(is_wall)
    for axis in range(3):
        found &= np.logical_or.accumulate(is_wall, axis)
        found &= np.flip(np.logical_or.accumulate(np.flip(is_wall, axis), axis), axis)
    return found
