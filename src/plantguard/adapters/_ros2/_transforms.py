"""A robot's pose from TF: the last stamped transform of each frame, chained up to the gateway's."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from plantguard.adapters._ros2._config import GatewaySection, frame_name
from plantguard.adapters._ros2._poses import Placement, Reading, yaw_of

_MOST_FRAMES, _LONGEST_CHAIN = 10_000, 50
_WINDOW = 0.2  # Seconds over which speeds are taken, to tell whether the robot rests.


class Transform(NamedTuple):
    """Where `child` is in `parent`. The rotation is a quaternion `x, y, z, w`."""

    parent: str
    child: str
    translation: Sequence[float]
    rotation: Sequence[float]
    stamp: float = 0.0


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
            known = self._links.get(child)
            is_static = heard == math.inf
            if (
                (is_static or self._is_news(each, known.transform))
                if known
                else len(self._links) < _MOST_FRAMES
            ):
                self._links[child] = _Link(frame_name(each.parent), each, heard)

    def _is_news(self, new: Transform, known: Transform) -> bool:
        """One that comes late or twice is not, unless its clock was set back or it has none."""
        behind = known.stamp - new.stamp
        return (
            behind < 0
            or behind > self._timeout
            or (behind == 0 and (new != known or not new.stamp))
        )

    def mount(self, frame: str, base: str) -> Placement | None:
        """Where one frame is in another, if static transforms alone connect them."""
        (up, top), (down, other) = (self._chain(each, is_static=True) for each in (frame, base))
        return _composed(up).within(_composed(down).inverse()) if top == other else None

    def read(self, now: float) -> Reading | None:
        """None unless odometry has brought a new pose. A correction alone is no sign of life."""
        chain, top = self._chain(self._base)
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
        placement = _composed(chain)
        pose = [*placement.place[:2], yaw_of(placement.turn)]
        # A localiser stamps its transform ahead of time.
        stamp = min(link.transform.stamp for link in chain[: len(times)] if link.heard < math.inf)
        if not all(map(math.isfinite, pose)):
            return Reading(self._frame, pose)
        self._measure_twist(now, pose)
        return (
            Reading(self._frame, [*pose, *self._twist], "", stamp, placement)
            if self._twist
            else None
        )

    def _chain(self, frame: str, *, is_static: bool = False) -> tuple[list[_Link], str]:
        """From this frame upwards, and the frame at which it ends."""
        chain: list[_Link] = []
        while frame != self._frame and frame in self._links and len(chain) < _LONGEST_CHAIN:
            if is_static and self._links[frame].heard < math.inf:
                break
            chain.append(self._links[frame])
            frame = chain[-1].parent
        return chain, frame

    def _measure_twist(self, now: float, pose: Sequence[float]) -> None:
        then, before = self._anchor = self._anchor or (now, pose)
        if (seconds := now - then) >= _WINDOW:
            turned = math.remainder(pose[2] - before[2], math.tau)
            self._twist = [math.dist(pose[:2], before[:2]) / seconds, turned / seconds, 0.0]
            self._anchor = now, pose


def _composed(chain: Sequence[_Link]) -> Placement:
    """Any of the frames may be tilted."""
    found = Placement()
    for link in chain:
        if math.isnan(yaw_of(link.transform.rotation)):
            return Placement([math.nan] * 3, [math.nan] * 4)
        found = found.within(Placement(link.transform.translation, link.transform.rotation))
    return found
