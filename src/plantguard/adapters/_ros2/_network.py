"""Everything that the gateway reads and writes."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

from plantguard.adapters._ros2 import _conversions as convert
from plantguard.adapters._ros2 import _messages as messages
from plantguard.adapters._ros2._clocks import Clock, SimulatedClock
from plantguard.adapters._ros2._config import GatewayFile, Robot
from plantguard.adapters._ros2._domains import Member, join
from plantguard.adapters._ros2._gate import Tick
from plantguard.adapters._ros2._health import Report
from plantguard.adapters._ros2._markers import Painter
from plantguard.adapters._ros2._odometry import Reading
from plantguard.adapters._ros2._topics import Inlet, Outlet, Watch, encoded
from plantguard.adapters._ros2._transforms import TransformTree
from plantguard.trusted.arrays import Array

_DIAGNOSTICS, _FENCE, _MARKERS = "/diagnostics", "/plantguard/fence", "/plantguard/markers"
_TRANSFORMS = 32  # Messages that may wait. Every node's share one topic.


class News(NamedTuple):
    """Each entry is the newest message since the last look, or None."""

    commands: list[Sequence[float] | None]
    readings: list[Reading | None]
    is_released: bool


class _OdometrySource:
    def __init__(self, member: Member, topic: str) -> None:
        self.inlet, self.latest = Inlet(member, topic, messages.Odometry), None

    def read(self, now: float) -> Reading | None:
        self.latest = self.inlet.newest()
        return None if self.latest is None else convert.to_reading(self.latest)


class _TransformSource:
    """Robots that share a topic share what is read from it."""

    def __init__(self, member: Member, topic: str) -> None:
        self.inlet = Inlet(member, topic, messages.TFMessage, _TRANSFORMS)
        self._static = Inlet(member, f"{topic}_static", messages.TFMessage, 100, is_latched=True)
        self.trees: list[TransformTree] = []

    def read(self, now: float) -> None:
        moving, fixed = (
            convert.to_transforms(each.waiting()) for each in (self.inlet, self._static)
        )
        for tree in self.trees:
            tree.add(fixed)
            tree.add(moving, now)


class Network:
    def __init__(self, file: GatewayFile, painter: Painter) -> None:
        outer, inner = join(file)
        heard, sent = (messages.COMMANDS[side.message] for side in (file.outside, file.trusted))
        self._file, self._painter = file, painter
        self._commands = [Inlet(outer, robot.command, heard) for robot in file.robots]
        self._outputs = [Outlet(inner, robot.output, sent) for robot in file.robots]
        self._release = Inlet(inner, file.gateway.release, messages.Empty, is_reliable=True)
        self._transforms: dict[str, _TransformSource] = {}
        self._sources = [self._source(inner, robot) for robot in file.robots]
        self._sources += [_OdometrySource(inner, topic) for topic in file.gateway.neighbours]
        self._odometry = [each for each in self._sources if isinstance(each, _OdometrySource)]
        shares = bool(file.untrusted and file.untrusted.share and outer is not inner)
        own = self._odometry[: sum(not robot.base_frame for robot in file.robots) * shares]
        self._shared = [Outlet(outer, each.inlet.name, messages.Odometry) for each in own]
        members = [inner, *[outer] * shares]
        self._diagnostics = [Outlet(m, _DIAGNOSTICS, messages.DiagnosticArray) for m in members]
        self._fences, self._markers = (
            [Outlet(member, topic, messages.MarkerArray) for member in members]
            for topic in (_FENCE, _MARKERS)
        )
        parts = [[part] for part in painter.fence()] or [[]]
        self._fence = cycle([encoded(convert.from_drawings(p, file.gateway.frame)) for p in parts])
        poses = [each.inlet for each in self._odometry]
        poses += [each.inlet for each in self._transforms.values()]
        self._watches = [
            Watch(inner, "trusted", [*self._outputs, *poses]),
            Watch(outer, "untrusted", [*self._commands]),
        ]
        self._unsent, self.clock = "", Clock()
        if file.gateway.use_sim_time:
            ticks = Inlet(inner, "/clock", messages.Clock)
            self.clock = SimulatedClock(lambda: convert.to_nanoseconds(ticks.newest()))

    def _source(self, member: Member, robot: Robot) -> _OdometrySource | TransformTree:
        if not robot.base_frame:
            return _OdometrySource(member, robot.odometry)
        if robot.tf not in self._transforms:
            self._transforms[robot.tf] = _TransformSource(member, robot.tf)
        tree = TransformTree(robot.base_frame, self._file.gateway)
        self._transforms[robot.tf].trees.append(tree)
        return tree

    def receive(self, now: float) -> News:
        commands = [inlet.newest() for inlet in self._commands]
        for source in self._transforms.values():
            source.read(now)
        return News(
            [None if message is None else convert.to_command(message) for message in commands],
            [source.read(now) for source in self._sources],
            isinstance(self._release.newest(), messages.Empty),
        )

    def send(self, twists: Array) -> None:
        stamp = self.clock.stamp()
        for robot, outlet, twist in zip(
            self._file.robots, self._outputs, twists.tolist(), strict=True
        ):
            header = convert.header(stamp, robot.base_frame or "base_link")
            if not outlet.send(convert.from_twist(outlet.kind, header, *twist)):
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
