"""The spheres that stand for an arm's links."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.errors import ModelError
from plantguard.plants._arm.chain import Chain, finite, sampled
from plantguard.reading.arrays import describe, real_array
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Symbol

_LEAST_BULGE = 0.007  # Of the arm's size.
_MOST_AT_ROOT = 16


class Sphere(NamedTuple):
    """Its centre is in the root's frame.

    Attributes:
        is_between: It lies on the line between two others, and so is never the lowest.
        piece: Points of the surface that it stands for, in its body's frame, if that is known.
    """

    link: str
    body: int
    centre: Symbol
    radius: float
    is_between: bool = False
    piece: Array | None = None


def along_links(chain: Chain, ranges: Array, radius: float) -> list[Sphere]:
    """They hold all that is within `radius` of the lines from each link's origin to the next."""
    found, wider = list[Sphere](), radius * math.sqrt(2)
    poses = np.vstack([finite(ranges), sampled(ranges, 64)])
    others = [link for link in chain.urdf.above if link not in chain.links and chain.carries(link)]
    for link in chain.links[1:] + others:
        parent = chain.urdf.above[link].parent
        start, end = (chain.pose(each)[:, 3] for each in (parent, link))
        length = float(chain.evaluated(ca.norm_2(end - start), poses).max())
        count, body = math.ceil(length / (2 * radius) - 1e-6), chain.mounts[parent][0]
        is_new = link not in others or not any(_coincide(chain, poses, end, s) for s in found)
        found += [
            Sphere(link, body, start + k / count * (end - start), wider, True)
            for k in range(1, count)
        ]
        found += [Sphere(link, chain.mounts[link][0], end, wider)] * (count > 0 and is_new)
    return found


def _coincide(chain: Chain, poses: Array, point: Symbol, sphere: Sphere) -> bool:
    return bool(np.abs(chain.evaluated(point - sphere.centre, poses[:4])).max() < 1e-9)


def on_links(chain: Chain, given: object) -> list[Sphere]:
    if not isinstance(given, Mapping) or not set(given) <= set(chain.mounts):
        raise ModelError(
            f"spheres must be 'collision', or a dict by these links: {', '.join(chain.urdf.links)}."
        )
    found = []
    for link, listed in given.items():
        rows, pose, body = real_array(listed), chain.pose(link), chain.mounts[link][0]
        if rows is None or rows.shape[-1:] != (4,) or rows.ndim > 2 or not are_balls(rows):
            raise ModelError(
                f"spheres: {link} needs rows [x, y, z, radius], got {describe(listed)}."
            )
        found += [Sphere(link, body, pose @ [*row[:3], 1], row[3]) for row in rows.reshape(-1, 4)]
    return found


def around_surfaces(chain: Chain, surfaces: dict[int, Array], most: int) -> list[Sphere]:
    """Each triangle lies wholly in one of them. Up to `most` of them move."""
    from plantguard.plants._arm.cover import fewest_balls, solid, tightened

    size = sum(np.ptp(each, axis=(0, 1)).max() for body, each in surfaces.items() if body)
    solids, found = {body: solid(each) for body, each in surfaces.items()}, []
    for are_moving, count in ((True, most), (False, _MOST_AT_ROOT)):
        bodies = [body for body in solids if bool(body) == are_moving]
        covers = fewest_balls([solids[k][0] for k in bodies], _LEAST_BULGE * size + 1e-6, count)
        for body, rough in zip(bodies, covers, strict=True):
            balls, owners = tightened(rough, pieces := solids[body][1])
            frame, link = chain.frames[body][:3, :], chain.name_of(body)
            found += [
                Sphere(link, body, frame @ [*ball[:3], 1], ball[3], piece=pieces[owners == k])
                for k, ball in enumerate(balls)
            ]
    return found


def are_balls(rows: Array) -> bool:
    return bool(np.isfinite(rows).all() and np.all(rows[..., 3] > 0))
