"""From what the sensors last saw to points in the gateway's frame.

Each point is placed by the pose that the robot had when it was measured. So a sweep waits until
odometry has caught up with its stamp, and the one before it serves meanwhile.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantguard.adapters._ros2._config import GatewayFile, frame_name
from plantguard.adapters._ros2._poses import Placement, Reading, turned
from plantguard.model.fleet import FleetModel
from plantguard.trusted.arrays import Array, Mask

_POSES, _WAITING = 500, 4
_NONE = np.zeros((0, 3))


class Sweep(NamedTuple):
    """One message, with its points in its own frame.

    Attributes:
        delays: For a laser scan, the seconds from the stamp to each point. None for a cloud.
        is_open: Whether it says of any direction that nothing is there.
        mount: Where its frame is on the robot, if that is known.
    """

    frame: str
    stamp: float = 0.0
    points: Array = _NONE
    delays: Array | None = None
    is_open: bool = False
    fault: str = ""
    mount: Placement | None = None


class Scans:
    KEPT = ("_poses", "_waiting", "_points", "_seen", "_faults")

    def __init__(self, file: GatewayFile, world: FleetModel) -> None:
        self._sensors, self._settings, self._world = file.sensors, file.gateway, world
        # By robot: rows of a stamp, a place and a turn.
        self._poses: list[deque[list[float]]] = [deque(maxlen=_POSES) for _ in file.robots]
        self._waiting: list[deque[tuple[float, Sweep]]] = [
            deque(maxlen=_WAITING) for _ in self._sensors
        ]
        self._points = [_NONE] * len(self._sensors)
        self._seen, self._faults = (
            [-math.inf] * len(self._sensors),
            ["has sent nothing yet"] * len(self._sensors),
        )

    def look(
        self,
        now: float,
        arrival: float,
        sweeps: Sequence[Sweep | None],
        readings: Sequence[Reading | None],
    ) -> tuple[Array | None, str]:
        """All points, and the first fault. With one, the points hold a lost row.

        The readings are those that odometry has accepted.
        """
        if not self._sensors:
            return None, ""
        for poses, reading in zip(self._poses, readings, strict=False):
            if reading:
                _remember(poses, reading)
        for i, sweep in enumerate(sweeps):
            if sweep:
                self._take(i, sweep, arrival)
        for i in range(len(self._sensors)):
            self._place(i)
        points = np.vstack(self._points)[:, : len(self._world.robot.position)]
        for (_, topic), seen, fault in zip(self._sensors, self._seen, self._faults, strict=True):
            if not now - seen <= self._settings.scan_timeout:
                return np.full((1, points.shape[1]), np.nan), f"the sensor on {topic} {fault}"
        return points, ""

    def _take(self, i: int, sweep: Sweep, arrival: float) -> None:
        fault = sweep.fault
        if not fault and sweep.mount is None and frame_name(sweep.frame) != self._settings.frame:
            fault = (
                f"is in the frame {sweep.frame[:60]!r}, which no static transform puts on the robot"
            )
        if not fault and sweep.mount and not sweep.is_open:
            is_blind = self._is_on_the_robot(_on_base(sweep, sweep.mount)).all()
            fault = "sees nothing but the robot" * bool(is_blind)
        if fault:
            self._waiting[i].clear()
            self._seen[i], self._faults[i] = -math.inf, fault
        else:
            self._waiting[i].append((arrival, sweep))
            self._faults[i] = "has stamps that do not fit those of the poses"

    def _place(self, i: int) -> None:
        """The newest sweep that the poses cover."""
        poses, waiting = self._poses[self._sensors[i][0]], self._waiting[i]
        for age, (arrival, sweep) in enumerate(reversed(waiting) if poses else ()):
            times = sweep.stamp + np.append(0, [] if sweep.delays is None else sweep.delays)
            oldest = max(poses[0][0], poses[-1][0] - self._settings.scan_timeout)
            if oldest <= times.min() and times.max() <= poses[-1][0]:
                self._points[i] = self._placed(sweep, np.array(poses))
                self._seen[i], self._faults[i] = arrival, "is stale"
                for _ in range(len(waiting) - age):
                    waiting.popleft()
                return

    @np.errstate(all="ignore")
    def _placed(self, sweep: Sweep, poses: Array) -> Array:
        if sweep.mount is None:
            return sweep.points[self._counts(sweep.points, sweep)]
        own = _on_base(sweep, sweep.mount)
        counts = self._counts(own, sweep) & ~self._is_on_the_robot(own)
        times = sweep.stamp if sweep.delays is None else sweep.stamp + sweep.delays[counts]
        then = np.transpose([np.interp(times, poses[:, 0], column) for column in poses.T[1:]])
        return np.asarray(turned(own[counts], then[..., 3:]) + then[..., :3])

    def _counts(self, points: Array, sweep: Sweep) -> Mask:
        """A robot on wheels passes over the floor, and under the ceiling."""
        if sweep.delays is not None or len(self._world.robot.position) == 3:
            return np.ones(len(points), bool)
        heights = points[:, 2]
        return np.asarray(
            ~((heights < self._settings.min_height) | (heights > self._settings.max_height))
        )

    def _is_on_the_robot(self, points: Array) -> Mask:
        is_inside = np.full(len(points), bool(self._world.footprint))
        if self._world.footprint:
            corners = self._world.footprint.corners
            for corner, side in zip(corners, np.roll(corners, -1, axis=0) - corners, strict=True):
                is_inside &= (points[:, :2] - corner) @ [-side[1], side[0]] > 0
        return is_inside


@np.errstate(all="ignore")
def _on_base(sweep: Sweep, mount: Placement) -> Array:
    return np.asarray(turned(sweep.points, np.array(mount.turn)) + mount.place)


def _remember(poses: deque[list[float]], reading: Reading) -> None:
    place, turn = reading.placement
    while poses and poses[-1][0] >= reading.stamp:
        poses.pop()
    # Of the two quaternions for a turn, the one that lies near the last.
    sign = -1 if poses and np.dot(poses[-1][4:], turn) < 0 else 1
    poses.append([reading.stamp, *place, *(sign * part for part in turn)])
