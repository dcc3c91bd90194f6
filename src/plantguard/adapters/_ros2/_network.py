"""Everything that the gateway reads and writes."""

from collections.abc import Sequence

from plantguard.adapters._ros2 import _messages as messages
from plantguard.adapters._ros2._config import GatewayFile
from plantguard.adapters._ros2._domains import join
from plantguard.adapters._ros2._health import Report
from plantguard.adapters._ros2._odometry import Reading
from plantguard.adapters._ros2._topics import Inlet, Outlet, Watch
from plantguard.model.arrays import Array

_DIAGNOSTICS = "/diagnostics"


class Network:
    def __init__(self, file: GatewayFile) -> None:
        outer, inner = join(file)
        heard, sent = (messages.COMMANDS[side.message] for side in (file.untrusted, file.trusted))
        self._commands = [Inlet(outer, robot.command, heard) for robot in file.robots]
        self._outputs = [Outlet(inner, robot.output, sent) for robot in file.robots]
        self._odometry = [Inlet(inner, topic, messages.Odometry) for topic in file.odometry]
        shares = file.untrusted.share and outer is not inner
        self._shared = [Outlet(outer, r.odometry, messages.Odometry) for r in file.robots if shares]
        self._diagnostics = [
            Outlet(member, _DIAGNOSTICS, messages.DiagnosticArray)
            for member in [inner, *[outer] * shares]
        ]
        self._watches = [
            Watch(inner, "trusted", [*self._outputs, *self._odometry]),
            Watch(outer, "untrusted", [*self._commands]),
        ]
        self._latest: list[object] = []
        self._unsent = ""

    def receive(self) -> tuple[list[Sequence[float] | None], list[Reading | None]]:
        commands = [inlet.newest() for inlet in self._commands]
        self._latest = [inlet.newest() for inlet in self._odometry]
        return (
            [None if message is None else messages.to_twist(message) for message in commands],
            [None if message is None else messages.to_reading(message) for message in self._latest],
        )

    def send(self, twists: Array) -> None:
        for outlet, twist in zip(self._outputs, twists.tolist(), strict=True):
            if not outlet.send(messages.from_twist(outlet.kind, *twist)):
                self._unsent = f"a command could not be sent on {outlet.name}"

    def attend(self) -> None:
        """What can wait until the twists are out."""
        for outlet, message in zip(self._shared, self._latest, strict=False):
            if isinstance(message, messages.Odometry):
                outlet.send(message)
        for watch in self._watches:
            watch.look()

    def problems(self) -> list[str]:
        unsent, self._unsent = [self._unsent] * bool(self._unsent), ""
        return [*unsent, *(problem for watch in self._watches for problem in watch.problems())]

    def announce(self, reports: Sequence[Report]) -> None:
        for outlet in self._diagnostics:
            outlet.send(messages.from_reports(reports, self._outputs[0].name))
