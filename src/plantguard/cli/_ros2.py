"""The command for the ROS 2 gateway."""

from pathlib import Path
from typing import Annotated

import typer

from plantguard.adapters._ros2._config import GatewayFile, read_config
from plantguard.adapters._ros2._drive import Drive
from plantguard.adapters._ros2._gate import Gate
from plantguard.adapters._ros2._markers import Painter
from plantguard.adapters._ros2._recording import Recording
from plantguard.cli._console import Settings, explained, prepare, read_settings, say, writing_to
from plantguard.config._section import within
from plantguard.errors import OptionError
from plantguard.lab import Run
from plantguard.lab._metrics import Subject
from plantguard.model.fleet import fleet_model


def ros2(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The gateway's TOML file.")],
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="At the end, write an archive and a report.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only check the file, and say what room is kept.")
    ] = False,
    settings: Settings = None,
) -> None:
    """Filter a ROS 2 robot's velocity commands, until SIGINT or SIGTERM."""
    with explained():
        try:
            from plantguard.adapters._ros2._domains import interfaces
            from plantguard.adapters._ros2._network import Network
            from plantguard.adapters._ros2._serving import serve
        except ImportError as error:
            raise OptionError(
                f"{error}. The gateway needs: pip install 'cyclonedds>=11,<12' psutil"
            ) from None
        with within(str(config)):
            file = read_config(config, read_settings(settings))
            gate = Gate(file, config.parent)
            interfaces(file)
            _describe(file, gate)
            if check:
                return
            if record:
                prepare(record, "--record")
                if (record / "filtered.npz").exists():
                    raise OptionError(f"{record} holds a run already. Choose another --record.")
            network = Network(file, Painter(fleet_model(gate.drive.fleet)))
        recording = Recording(len(file.sources), len(gate.drive.top))
        try:
            serve(gate, network, say, recording.add if record else lambda tick: None)
        finally:
            if record:
                _write(record, recording, config.stem, gate.drive)


def _describe(file: GatewayFile, gate: Gate) -> None:
    drive = gate.drive
    if drive.hovers:
        say(f"With timing, a position may be off by {drive.blur[0]:.3f} m.")
        say(f"Beyond the margins, room is kept for its tube: {gate.tube}.")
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


def _write(folder: Path, recording: Recording, name: str, drive: Drive) -> None:
    # Imported here so that the gateway does not wait for Matplotlib.
    from plantguard.lab._report._folder import write_results

    if (fields := recording.fields()) is None:
        say("Nothing was recorded, because no odometry came.")
        return
    subject = Subject(
        name=name,
        title=f"Gateway: {name}",
        system=drive.world,
        description="Positions are as odometry gave them. An alarm is a fault in odometry, or a "
        "pose outside the promised uncertainty.",
    )
    with writing_to(folder, "--record"):
        write_results(folder, subject, {"filtered": Run(**fields)})
    say(f"Report: {folder / 'report.html'}")
