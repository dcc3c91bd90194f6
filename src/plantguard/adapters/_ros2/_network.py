"""Everything that the gateway reads and writes."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

from plantguard.adapters._loop._clocks import Clock, SimulatedClock
from plantguard.adapters._ros2 import _conversions as convert
from plantguard.adapters._ros2 import _messages as messages
from plantguard.adapters._ros2._config import FOLLOWERS, GatewayFile
from plantguard.adapters._ros2._domains import join
from plantguard.adapters._ros2._gate import Tick
from plantguard.adapters._ros2._health import Report
from plantguard.adapters._ros2._markers import Painter
from plantguard.adapters._ros2._poses import Reading
from plantguard.adapters._ros2._scans import Sweep
from plantguard.adapters._ros2._sources import OdometrySource, RobotSource, TransformSource
from plantguard.adapters._ros2._topics import Inlet, Outlet, Watch, encoded

_DIAGNOSTICS, _FENCE, _MARKERS = "/diagnostics", "/plantguard/fence", "/plantguard/markers"


class News(NamedTuple):
    """Each entry is the newest message since the last look, or None."""

    commands: list[Sequence[float] | None]
    readings: list[Reading | None]
    sweeps: list[Sweep | None]
    is_released: bool


class Network:
    def __init__(self, file: GatewayFile, painter: Painter) -> None:
        outer, inner = join(file)
        heard, sent = (messages.COMMANDS[side.message] for side in (file.outside, file.trusted))
        self._file, self._painter = file, painter
        self._commands = [Inlet(outer, robot.command, heard) for robot in file.robots]
        self._outputs = [Outlet(inner, robot.output, sent) for robot in file.robots]
        self._release = Inlet(inner, file.gateway.release, messages.Empty, is_reliable=True)
        needs_twist = file.plant.kind in FOLLOWERS
        self._robots = [
            RobotSource(inner, robot, file.gateway, needs_twist=needs_twist)
            for robot in file.robots
        ]
        self._neighbours = [OdometrySource(inner, topic) for topic in file.gateway.neighbours]
        self._odometry = [each.odometry for each in self._robots if each.odometry]
        self._transforms: dict[str, TransformSource] = {}
        for robot, source in zip(file.robots, self._robots, strict=True):
            if not (robot.base_frame or robot.sensors):
                continue
            if robot.tf not in self._transforms:
                has_poses = any(each.base_frame and each.tf == robot.tf for each in file.robots)
                self._transforms[robot.tf] = TransformSource(inner, robot.tf, has_poses=has_poses)
            self._transforms[robot.tf].trees.append(source.tree)
        shares = bool(file.untrusted and file.untrusted.share and outer is not inner)
        own = self._odometry if shares else []
        self._shared = [Outlet(outer, each.inlet.name, messages.Odometry) for each in own]
        members = [inner, *[outer] * shares]
        self._diagnostics = [Outlet(m, _DIAGNOSTICS, messages.DiagnosticArray) for m in members]
        self._fences, self._markers = (
            [Outlet(member, topic, messages.MarkerArray) for member in members]
            for topic in (_FENCE, _MARKERS)
        )
        parts = [[part] for part in painter.fence()] or [[]]
        self._fence = cycle([encoded(convert.from_drawings(p, file.gateway.frame)) for p in parts])
        poses = [each.inlet for each in (*self._odometry, *self._neighbours)]
        poses += [each.inlet for each in self._transforms.values() if each.inlet]
        poses += [inlet for each in self._robots for inlet in each.sensors]
        self._watches = [
            Watch(inner, "trusted", [*self._outputs, *poses]),
            Watch(outer, "untrusted", [*self._commands]),
        ]
        self._unsent, self.clock = "", Clock()
        if file.gateway.use_sim_time:
            ticks = Inlet(inner, "/clock", messages.Clock)
            self.clock = SimulatedClock(lambda: convert.to_nanoseconds(ticks.newest()))

    def receive(self, now: float) -> News:
        commands = [inlet.newest() for inlet in self._commands]
        for source in self._transforms.values():
            source.read(now)
        return News(
            [None if message is None else convert.to_command(message) for message in commands],
            [each.read(now) for each in self._robots] + [each.read() for each in self._neighbours],
            [sweep for each in self._robots for sweep in each.sweeps()],
            isinstance(self._release.newest(), messages.Empty),
        )

    def send(self, twists: Sequence[Sequence[float] | None]) -> None:
        """One for each robot. It skips a command that did not come, or was no twist."""
        stamp = self.clock.stamp()
        for robot, outlet, twist in zip(self._file.robots, self._outputs, twists, strict=True):
            if twist is None or len(twist) < 2:
                continue
            is_drone = self._file.plant.kind == "drone"
            frame = self._file.gateway.frame if is_drone else robot.base_frame or "base_link"
            header = convert.header(stamp, frame)
            if not outlet.send(convert.from_twist(outlet.kind, header, twist)):
                self._unsent = f"a command could not be sent on {outlet.name}"

    def attend(self) -> None:
        """What can wait until the twists are out."""
        for outlet, source in zip(self._shared, self._odometry, strict=False):
            if isinstance(source.latest, messages.Odometry):
                outlet.send(source.latest)
        for watch in self._watches:
            watch.look()

    def problems(self) -> list[str]:
        unsent, self._unsent = [self._unsent] * bool(self._unsent), ""
        return [*unsent, *(problem for watch in self._watches for problem in watch.problems())]

    def announce(self, reports: Sequence[Report]) -> None:
        header = convert.header(self.clock.stamp())
        for outlet in self._diagnostics:
            outlet.send(convert.from_reports(reports, header, self._outputs[0].name))

    def draw(self, tick: Tick) -> None:
        """Only while somebody looks. The parts of the fence take turns."""
        part = next(self._fence)
        for outlet in self._fences:
            if outlet.connected() and not outlet.send(part):
                self._unsent = f"the fence could not be sent on {outlet.name}"
        if watched := [outlet for outlet in self._markers if outlet.connected()]:
            drawn = convert.from_drawings(self._painter.moment(tick), self._file.gateway.frame)
            for outlet in watched:
                outlet.send(drawn)
