"""The command for the ROS 2 gateway."""

from pathlib import Path
from typing import Annotated

import typer

from plantguard.adapters._loop._audit import AuditLog
from plantguard.adapters._loop._recording import Recording
from plantguard.adapters._loop._serving import serve
from plantguard.adapters._ros2._config import GatewayFile, config_of
from plantguard.adapters._ros2._gate import Gate
from plantguard.adapters._ros2._markers import Painter
from plantguard.cli._console import Settings, explained, prepare, say
from plantguard.cli._gateways import Config, Shadow, origin_of, write_report
from plantguard.config._section import within
from plantguard.errors import OptionError
from plantguard.model.fleet import fleet_model


def ros2(
    config: Config,
    record: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep an audit log. At the end, write a report."),
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only check the file, and print the margins.")
    ] = False,
    shadow: Shadow = False,
    settings: Settings = None,
) -> None:
    """Filter a ROS 2 robot's velocity commands, until SIGINT or SIGTERM."""
    with explained():
        try:
            from plantguard.adapters._ros2._domains import interfaces
            from plantguard.adapters._ros2._link import Link
            from plantguard.adapters._ros2._network import Network
        except ImportError as error:
            raise OptionError(
                f"{error}. The gateway needs: pip install 'cyclonedds>=11,<12' psutil"
            ) from None
        with within(str(config)):
            origin = origin_of("ros2", config, settings, is_shadow=shadow)
            gate = Gate(file := config_of(dict(origin.table)), config.parent, is_shadow=shadow)
            interfaces(file)
            _describe(file, gate)
            if check:
                return
            if record:
                prepare(record, "--record")
                if (record / "filtered.npz").exists():
                    raise OptionError(f"{record} holds a run already. Choose another --record.")
            link = Link(gate, Network(file, Painter(fleet_model(gate.drive.fleet))))
        if not record:
            serve(gate, link, say)
            return
        recording = Recording(gate.view())
        try:
            serve(gate, link, say, AuditLog(record, file.audit, origin, gate), recording.add)
        finally:
            write_report(record, recording, config.stem, "--record")


def _describe(file: GatewayFile, gate: Gate) -> None:
    drive = gate.drive
    if drive.hovers:
        say(f"With timing, a position may be off by {drive.blur[0]:.3f} m.")
        say(f"It keeps farther away than its margins, by its tube: {gate.tube}.")
    else:
        say("With timing, a pose may be off by {:.3f} m and {:.2f} rad.".format(*drive.blur))
        say(f"Plan paths that keep the robot's centre {drive.clearance:.2f} m from walls.")
    if file.gateway.use_sim_time:
        say("It follows /clock, and sends nothing while that stands still.")
    for each in fleet_model(drive.world).maps:
        if each.origin[2]:
            say(f"{each.files[0]} is turned by its yaw. Check that your localiser does that too.")
    if not file.untrusted:
        say("With no [untrusted], this is a fence only. Any node can still command the robot.")
    elif file.gateway.allow_shared_network:
        say("allow_shared_network is set. Nothing here keeps a sender from the robot itself.")
