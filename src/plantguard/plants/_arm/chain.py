"""The joints that are commanded, and the rigid bodies that they move."""

import itertools
import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.errors import ModelError
from plantguard.plants._arm.urdf import Joint, Urdf
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Symbol, function

MOVING = ("revolute", "continuous", "prismatic")
_MOST_JOINTS = 20
# A URDF's right angles are rounded, which would fill each rotation with terms below this.
_ROUNDED = 1e-9


class Coupling(NamedTuple):
    """A joint's position is `ratio` times that of its `leader`, plus `offset`."""

    leader: str
    ratio: float
    offset: float


class Body(NamedTuple):
    """A link that a joint moves, with all that is fixed to it. The first body is the root.

    Attributes:
        parent: The body that carries it.
        placement: Of its frame in the parent's, with the joint at zero.
    """

    link: str
    parent: int
    placement: Array
    joint: Joint


class Chain:
    """The joints from the root to the tip move, with those that mimic them. Others are at zero.

    Attributes:
        links: From the root to the tip.
        joints: The names of those that are commanded.
        q: Their positions.
        bodies: By number, from one. Number zero is all that stands still.
        mounts: By link, its body's number and its frame in that body's.
    """

    def __init__(self, urdf: Urdf, tip: str) -> None:
        if not isinstance(tip, str) or tip not in urdf.links:
            raise ModelError(f"tip must be one of the URDF's links: {', '.join(urdf.links)}.")
        self.urdf, path = urdf, urdf.path_to(tip)
        self.links = [urdf.root, *(joint.child for joint in path)]
        moving = [joint for joint in path if joint.kind != "fixed"]
        own = [joint.name for joint in moving]
        # A leader that is not on the chain takes the place of its first follower.
        leaders = [self.coupling(joint).leader for joint in moving]
        self.joints = list(
            dict.fromkeys(k for j, k in zip(own, leaders, strict=True) if j == k or k not in own)
        )
        for joint in (urdf.joints[name] for name in own + self.joints):
            if joint.kind not in MOVING:
                raise ModelError(
                    f"urdf: {joint.name} must turn or slide, but its type is {joint.kind!r:.40}. "
                    "If it stands still while the arm moves, make it 'fixed'."
                )
        if not 1 <= len(self.joints) <= _MOST_JOINTS:
            raise ModelError(
                f"urdf: {len(self.joints)} joints move between {urdf.root} and {tip}. It must be "
                f"from 1 to {_MOST_JOINTS}."
            )
        self.q = ca.SX.sym("q", len(self.joints))
        self.bodies: dict[int, Body] = {}
        self.mounts: dict[str, tuple[int, Array]] = {urdf.root: (0, np.eye(4))}
        for link, joint in urdf.above.items():
            self._mount(link, joint)

    def _mount(self, link: str, joint: Joint) -> None:
        body, frame = self.mounts[joint.parent]
        frame = frame @ joint.tag.placement()
        if joint.kind in MOVING and not self.is_loose(joint):
            self.bodies[len(self.bodies) + 1] = Body(link, body, _snapped(frame), joint)
            body, frame = len(self.bodies), np.eye(4)
        elif joint.kind in MOVING and (offset := self.coupling(joint).offset):
            frame = frame @ ca.evalf(displacement(joint, offset)).full()
        self.mounts[link] = body, _snapped(frame)
        if body:
            joint.tag.note_unknown()
            self.urdf.links[link].note_unknown()
            if joint.kind not in (*MOVING, "fixed"):
                joint.tag.unread.add(f"the type {joint.kind!r:.40} of {joint.name}")

    def coupling(self, joint: Joint) -> Coupling:
        """A joint that mimics no other is its own leader. Off the chain, a fault is no matter."""
        ratio, offset, passed = 1.0, 0.0, [joint.name]
        while (mimic := joint.tag.part("mimic")).element.attrib:
            if (name := mimic.text("joint")) not in self.urdf.joints or name in passed:
                if joint.child not in self.links:
                    break
                raise mimic.fault(
                    f"must name another joint that does not follow it, got {name!r:.60}"
                )
            offset += ratio * mimic.number("offset", 0)
            ratio *= mimic.number("multiplier", 1)
            joint, passed = self.urdf.joints[name], [*passed, name]
        return Coupling(joint.name, ratio, offset)

    def drive(self, body: Body) -> tuple[int, float, float]:
        """Its joint's coupling, with the leader's place among the commanded joints."""
        leader, ratio, offset = self.coupling(body.joint)
        return self.joints.index(leader), ratio, offset

    def is_periodic(self, joint: int) -> bool:
        """Whether a whole turn of that commanded joint leaves every body where it was."""
        return all(
            body.joint.kind != "prismatic" and ratio.is_integer()
            for body in self.bodies.values()
            for i, ratio, _ in [self.drive(body)]
            if i == joint
        )

    def is_loose(self, joint: Joint) -> bool:
        """Whether it can move, but is not commanded."""
        return joint.kind in MOVING and self.coupling(joint).leader not in self.joints

    def carries(self, link: str) -> bool:
        """Whether that link moves with the arm: rigidly, or as part of the tool beyond the tip."""
        path = self.urdf.path_to(link)
        is_tool = any(joint.parent == self.links[-1] for joint in path)
        return bool(self.mounts[link][0]) and (is_tool or not any(map(self.is_loose, path)))

    def joints_of(self, bodies: Iterable[int]) -> list[int]:
        """The commanded joints that drive these bodies' own joints."""
        return sorted({self.drive(self.bodies[k])[0] for k in bodies})

    def name_of(self, body: int) -> str:
        return self.bodies[body].link if body else self.urdf.root

    def lineage(self, body: int) -> list[int]:
        """That body, and those that carry it, without the root."""
        return [body, *self.lineage(self.bodies[body].parent)] if body else []

    @cached_property
    def steps(self) -> dict[int, Symbol]:
        """By body, its frame in its parent's."""
        return {
            k: body.placement @ displacement(body.joint, ratio * self.q[i] + offset)
            for k, body in self.bodies.items()
            for i, ratio, offset in [self.drive(body)]
        }

    @cached_property
    def frames(self) -> list[Symbol]:
        """By body, its frame in the root's."""
        found = [ca.SX(np.eye(4))]
        for k, body in self.bodies.items():
            found.append(found[body.parent] @ self.steps[k])
        return found

    def pose(self, link: str) -> Symbol:
        """The top three rows of that link's frame in the root's."""
        body, frame = self.mounts[link]
        return (self.frames[body] @ frame)[:3, :]

    def evaluated(self, value: Symbol, poses: Array) -> Array:
        """A row for each of the `poses`. A matrix is given by its columns."""
        return np.asarray(function([self.q], [ca.vec(value)])(poses.T).full().T)


def axis_of(joint: Joint) -> Array:
    return _snapped(joint.tag.part("axis").direction("xyz", [1, 0, 0]))


def displacement(joint: Joint, position: Symbol) -> Symbol:
    """The homogeneous transform by which it moves its child. A turn is by Rodrigues' formula."""
    moved, axis, position = ca.SX(np.eye(4)), axis_of(joint), ca.SX(position)
    if joint.kind == "prismatic":
        moved[:3, 3] = axis * position
    else:
        along = np.outer(axis, axis)
        across = np.cross(np.eye(3), axis)
        moved[:3, :3] = along + ca.cos(position) * (np.eye(3) - along) + ca.sin(position) * across
    return moved


def finite(ranges: Array) -> Array:
    """One turn stands for a range without ends."""
    return np.asarray(np.nan_to_num(ranges, posinf=math.pi, neginf=-math.pi))


def sampled(ranges: Array, count: int) -> Array:
    """Poses, in which a third of the positions are at an end. That is where extremes tend to be."""
    lower, upper = finite(ranges)
    shares = np.random.default_rng(0).uniform(-0.25, 1.25, (count, len(lower)))
    return np.asarray(lower + np.clip(shares, 0, 1) * (upper - lower))


def grid(ranges: Array, joints: list[int], count: int) -> Array:
    """Poses with `count` positions of each of those joints, and the others at zero."""
    lower, upper = ranges[:, joints]
    poses = np.zeros((count ** len(joints), ranges.shape[1]))
    poses[:, joints] = list(itertools.product(*np.linspace(lower, upper, count).T))
    return poses


def _snapped(values: Array) -> Array:
    return np.where(np.abs(values - np.round(values)) < _ROUNDED, np.round(values), values)
