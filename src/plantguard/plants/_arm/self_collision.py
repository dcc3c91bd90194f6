"""How far an arm's bodies are from each other.

Bodies that a joint connects are built to touch, and are left out. Most others are kept apart by
their spheres. But across a wrist, the gap is narrower than spheres can follow. If the spheres of
two bodies often overlap, and at most three joints lie between them, their surfaces are compared on
a grid of those joints' positions. The joints are kept away from the positions at which they touch.
"""

import itertools
import math

import casadi as ca
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from plantguard.plants._arm.chain import Chain, finite, grid, sampled
from plantguard.plants._arm.spheres import Sphere
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.symbolic.functions import Symbol

_POSES = 4000
_OUT_OF_REACH = (
    0.15  # Of how much two spheres' distance varies. Those that stay so far need no limit.
)
_OFTEN = 0.1  # Of the poses.
_GRIDS = {1: 360, 2: 72, 3: 36}  # By the number of joints, the positions of each.
_MOST_DISCS = 32


class SelfClearances:
    """`surfaces` are the bodies' triangles, or empty if only the spheres are known.

    Attributes:
        gaps: By name, values that must stay `>= 0`.
        unchecked: The pairs that touch in every pose.
    """

    def __init__(
        self, chain: Chain, ranges: Array, spheres: list[Sphere], surfaces: dict[int, Array]
    ) -> None:
        self._chain, self._ranges, self._surfaces = chain, ranges, surfaces
        self.gaps: dict[str, Symbol] = {}
        self.unchecked: list[str] = []
        self._poses = sampled(ranges, _POSES)
        held = {k: [each for each in spheres if each.body == k] for k in [0, *chain.bodies]}
        held = {k: own for k, own in held.items() if own}
        for one, other in itertools.combinations(held, 2):
            between = set(chain.lineage(one)) ^ set(chain.lineage(other))
            if _are_joined(chain, one, other, set(held)):
                continue
            joints = chain.joints_of(between)
            pair = f"{chain.name_of(other)} from {chain.name_of(one)}"
            gaps, is_whole = self._by_spheres(held[one], held[other])
            lost = self._share_lost(gaps) if is_whole else math.inf
            if surfaces and len(joints) in _GRIDS and lost > _OFTEN:
                finer, can_part = self._by_joints(one, other, joints)
                if not is_whole or (can_part and self._share_lost(finer) < lost):
                    gaps, is_whole = finer, can_part
            if gaps:
                self.gaps[f"the clearance of {pair}"] = ca.mmin(ca.vertcat(*gaps))
            if not is_whole:
                self.unchecked.append(f"the clearance of {pair}, as they touch in every pose")

    def _share_lost(self, gaps: list[Symbol]) -> float:
        values = self._chain.evaluated(ca.vertcat(ca.SX(1), *gaps), self._poses)
        return float(np.mean(values.min(axis=1) < 0))

    def _by_spheres(self, ones: list[Sphere], others: list[Sphere]) -> tuple[list[Symbol], bool]:
        """Their gaps, and whether those are all. Spheres that always overlap have none."""
        pairs = list(itertools.product(ones, others))
        squares = [ca.sumsqr(a.centre - b.centre) for a, b in pairs]
        least = np.array([a.radius + b.radius for a, b in pairs])
        gaps = np.sqrt(self._chain.evaluated(ca.vertcat(*squares), self._poses)) - least
        can_part, can_meet = (
            gaps.max(axis=0) > 0,
            gaps.min(axis=0) < _OUT_OF_REACH * np.ptp(gaps, 0),
        )
        kept = np.flatnonzero(can_part & can_meet)
        # Near zero, this is the distance itself. It needs no root.
        rows = [(squares[k] - least[k] ** 2) / (2 * least[k]) for k in kept]
        return rows, bool(can_part.all())

    def _by_joints(self, one: int, other: int, joints: list[int]) -> tuple[list[Symbol], bool]:
        from plantguard.plants._arm.cover import Shape, fewest_balls, tightened

        chain, ranges, count = self._chain, finite(self._ranges), _GRIDS[len(joints)]
        turning = list(filter(chain.is_periodic, joints))
        ranges[1, turning] = np.minimum(ranges[1], ranges[0] + 2 * math.pi)[turning]
        poses, steps = grid(ranges, joints, count), np.ptp(ranges, axis=0) / (count - 1)
        touches = self._touching(one, other, poses)
        if touches.all() or not touches.any():
            return [], not touches.any()
        # In these coordinates a step of the grid has length one, and a whole turn changes nothing.
        circles = {i: ca.vertcat(ca.cos(chain.q[i]), ca.sin(chain.q[i])) for i in turning}
        place = ca.vertcat(*(circles.get(i, chain.q[i]) / steps[i] for i in joints))
        cells = chain.evaluated(place, poses)
        blocked = np.random.default_rng(0).permutation(cells[touches])
        centres = blocked[:800]
        shape = Shape(blocked[:2000], centres, KDTree(cells[~touches]).query(centres)[0] - 1)
        discs, _ = tightened(fewest_balls([shape], 1, _MOST_DISCS)[0], blocked[:, None])
        # Contact may begin anywhere up to the next point of the grid, also along a diagonal.
        radii = discs[:, -1] + math.sqrt(len(joints))
        if np.all((cdist(cells, discs[:, :-1]) < radii).any(axis=1)):
            return [], False
        return [
            (ca.sumsqr(place - disc[:-1]) - radius**2) / (2 * radius * count)
            for disc, radius in zip(discs, radii, strict=True)
        ], True

    def _touching(self, one: int, other: int, poses: Array) -> Mask:
        import fcl

        chain, objects = self._chain, []
        for body in (one, other):
            corners, tree = self._surfaces[body].reshape(-1, 3), fcl.BVHModel()
            tree.beginModel(len(corners), len(corners) // 3)
            tree.addSubModel(corners, np.arange(len(corners)).reshape(-1, 3))
            tree.endModel()
            objects.append(fcl.CollisionObject(tree))
        first, second = (
            chain.evaluated(chain.frames[body].T, poses).reshape(-1, 4, 4) for body in (one, other)
        )
        found = []
        for frame in np.linalg.solve(first, second):
            objects[1].setTransform(fcl.Transform(frame[:3, :3], frame[:3, 3]))
            found.append(fcl.collide(*objects) > 0)
        return np.array(found)


def _are_joined(chain: Chain, one: int, other: int, shaped: set[int]) -> bool:
    """By one joint, or by several at one point with no shape between them, as in a ball joint."""
    while (body := chain.bodies[other]).parent != one:
        if not body.parent or body.parent in shaped or body.placement[:3, 3].any():
            return False
        other = body.parent
    return True
