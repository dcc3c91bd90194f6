"""A robot's pose from TF: the newest transform of each frame, chained up to the gateway's."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from plantguard.adapters._ros2._config import GatewaySection, frame_name
from plantguard.adapters._ros2._odometry import Reading, yaw_of

_MOST_FRAMES, _LONGEST_CHAIN = 10_000, 50
_WINDOW = 0.2  # Seconds over which speeds are taken, to tell whether the robot rests.


class Transform(NamedTuple):
    """Where `child` is in `parent`. The rotation is a quaternion `x, y, z, w`."""

    parent: str
    child: str
    translation: Sequence[float]
    rotation: Sequence[float]


class _Link(NamedTuple):
    """`heard` is infinite for a static transform."""

    parent: str
    transform: Transform
    heard: float


class TransformTree:
    def __init__(self, base: str, settings: GatewaySection) -> None:
        self._base, self._frame, self._timeout = base, settings.frame, settings.localiser_timeout
        self._links: dict[str, _Link] = {}
        self._told = -math.inf
        self._anchor: tuple[float, Sequence[float]] | None = None
        self._twist: list[float] | None = None

    def add(self, transforms: Iterable[Transform], heard: float = math.inf) -> None:
        for each in transforms:
            child = frame_name(each.child)
            if child in self._links or len(self._links) < _MOST_FRAMES:
                self._links[child] = _Link(frame_name(each.parent), each, heard)

    def read(self, now: float) -> Reading | None:
        """None unless odometry has brought a new pose. A correction alone is no sign of life."""
        chain, top = self._chain()
        if top != self._frame:
            lacking = f"lacks a transform from {self._frame!r} to {top[:60]!r}"
            return Reading("", (), lacking) if self._links else None
        times = [link.heard for link in chain]
        is_corrected = len(chain) > 1 and "odom" in chain[-1].transform.child.lower()
        corrected = times.pop() if is_corrected else math.inf
        if (heard := min(times)) == math.inf:
            return Reading("", (), "comes from static transforms alone")
        if heard <= self._told:
            return None
        self._told = heard
        if now - corrected > self._timeout:
            return Reading("", (), f"has had no correction for over {self._timeout:g} s")
        pose = _composed([link.transform for link in chain])
        if not all(map(math.isfinite, pose)):
            return Reading(self._frame, pose)
        self._measure_twist(now, pose)
        return Reading(self._frame, [*pose, *self._twist]) if self._twist else None

    def _chain(self) -> tuple[list[_Link], str]:
        """From the base upwards, and the frame at which it ends."""
        chain: list[_Link] = []
        frame = self._base
        while frame != self._frame and frame in self._links and len(chain) < _LONGEST_CHAIN:
            chain.append(self._links[frame])
            frame = chain[-1].parent
        return chain, frame

    def _measure_twist(self, now: float, pose: Sequence[float]) -> None:
        then, before = self._anchor = self._anchor or (now, pose)
        if (seconds := now - then) >= _WINDOW:
            turned = math.remainder(pose[2] - before[2], math.tau)
            self._twist = [math.dist(pose[:2], before[:2]) / seconds, turned / seconds, 0.0]
            self._anchor = now, pose


def _composed(chain: Sequence[Transform]) -> list[float]:
    """`x, y, heading`. Any of the frames may be tilted."""
    place: Sequence[float] = (0.0, 0.0, 0.0)
    turn: Sequence[float] = (0.0, 0.0, 0.0, 1.0)
    for _, _, translation, rotation in chain:
        if math.isnan(yaw_of(rotation)):
            return [math.nan] * 3
        length = math.hypot(*rotation)
        x, y, z, w = unit = [part / length for part in rotation]
        turned = _product(_product(unit, (*place, 0.0)), (-x, -y, -z, w))
        place = [a + b for a, b in zip(turned[:3], translation, strict=True)]
        turn = _product(unit, turn)
    return [place[0], place[1], yaw_of(turn)]


def _product(a: Sequence[float], b: Sequence[float]) -> tuple[float, float, float, float]:
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] - a[0] * b[2] + a[1] * b[3] + a[2] * b[0],
        a[3] * b[2] + a[0] * b[1] - a[1] * b[0] + a[2] * b[3],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )
