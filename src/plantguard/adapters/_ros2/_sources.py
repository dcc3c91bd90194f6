"""The topics from which a robot's pose, its speeds and its sensors' points come."""

import math

from plantguard.adapters._ros2 import _conversions as convert
from plantguard.adapters._ros2 import _messages as messages
from plantguard.adapters._ros2._config import GatewaySection, Robot, frame_name
from plantguard.adapters._ros2._domains import Member
from plantguard.adapters._ros2._poses import Reading
from plantguard.adapters._ros2._scans import Sweep
from plantguard.adapters._ros2._sensor_messages import to_sweep
from plantguard.adapters._ros2._topics import Inlet
from plantguard.adapters._ros2._transforms import TransformTree
from plantguard.trusted.problem.wheels import POSE

_TRANSFORMS = 32  # Messages that may wait. Every node's share one topic.


class OdometrySource:
    def __init__(self, member: Member, topic: str) -> None:
        self.inlet, self.latest, self.base = Inlet(member, topic, messages.Odometry), None, ""

    def read(self) -> Reading | None:
        self.latest = self.inlet.newest()
        if isinstance(self.latest, messages.Odometry):
            self.base = frame_name(self.latest.child_frame_id)
        return None if self.latest is None else convert.to_reading(self.latest)


class TransformSource:
    """Robots that share a topic share what is read from it."""

    def __init__(self, member: Member, topic: str, *, has_poses: bool) -> None:
        self.inlet = Inlet(member, topic, messages.TFMessage, _TRANSFORMS) if has_poses else None
        self._static = Inlet(member, f"{topic}_static", messages.TFMessage, 100, is_latched=True)
        self.trees: list[TransformTree] = []

    def read(self, now: float) -> None:
        fixed = convert.to_transforms(self._static.waiting())
        moving = convert.to_transforms(self.inlet.waiting()) if self.inlet else []
        for tree in self.trees:
            tree.add(fixed)
            tree.add(moving, now)


class RobotSource:
    """With a `base_frame`, its pose comes from `tree`, and odometry gives at most its twist."""

    def __init__(
        self, member: Member, robot: Robot, settings: GatewaySection, *, needs_twist: bool
    ) -> None:
        self.tree, self._base = TransformTree(robot.base_frame or "", settings), robot.base_frame
        self.odometry = (
            OdometrySource(member, robot.odometry) if needs_twist or not self._base else None
        )
        self.sensors = [Inlet(member, topic, messages.LaserScan) for topic in robot.scans]
        self.sensors += [Inlet(member, topic, messages.PointCloud2) for topic in robot.clouds]
        self._timeout, self._heard = settings.odometry_timeout, -math.inf
        self._twist: list[float] = []

    def read(self, now: float) -> Reading | None:
        measured = self.odometry.read() if self.odometry else None
        if not self._base:
            return measured
        if measured:
            self._twist, self._heard = list(measured.values[POSE:]) or [math.nan], now
        pose = self.tree.read(now)
        if not (pose and self.odometry) or pose.fault:
            return pose
        if not now - self._heard < self._timeout:
            return pose._replace(
                fault=f"has no speed, as nothing comes on {self.odometry.inlet.name}"
            )
        return pose._replace(values=[*pose.values[:POSE], *self._twist])

    def sweeps(self) -> list[Sweep | None]:
        base = self._base or (self.odometry.base if self.odometry else "")
        found = [
            None if (got := inlet.newest()) is None else to_sweep(got) for inlet in self.sensors
        ]
        return [
            each and each._replace(mount=self.tree.mount(frame_name(each.frame), base))
            for each in found
        ]
