"""The command that replays an audit log."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from plantguard.adapters._loop._audit import Origin
from plantguard.adapters._loop._gate import Gate
from plantguard.adapters._loop._replay import Replay
from plantguard.adapters._modbus import _config as modbus_config
from plantguard.adapters._modbus import _gate as modbus_gate
from plantguard.adapters._ros2 import _config as ros2_config
from plantguard.adapters._ros2 import _gate as ros2_gate
from plantguard.cli._console import BROKEN, explained, prepare, say
from plantguard.cli._gateways import write_report
from plantguard.config._section import within
from plantguard.errors import OptionError

_SHOWN = 12


def replay(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="An audit log's folder, or one file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write the last run's report.")
    ] = None,
    files: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the plant's module or map is now.")
    ] = None,
) -> None:
    """Decide again from a gateway's audit log. It exits with 1 if any decision differs."""
    with explained():
        if out:
            prepare(out)
        found = Replay(partial(_gate, files))
        with within(str(log)):
            found.read(log)
            if not found.scans:
                raise OptionError("holds no scans.")
        for (status, reason), count in found.reasons.most_common(_SHOWN):
            say(f"{count:>9,}  {status}: {' '.join(reason.split())}")
        if found.missing:
            say(f"{found.missing:,} scans are missing between two files.")
        if found.fresh_starts:
            say(
                "The filter started afresh, since another release wrote this log or it was changed."
            )
        if found.differences:
            say(f"{found.differences:,} of {found.scans:,} scans differ. {found.first_difference}")
        else:
            say(f"All {found.scans:,} scans give the same decisions, bit for bit.")
        if out:
            write_report(out, found.recording, found.origin.path.stem, "--out")
        raise typer.Exit(BROKEN if found.differences else 0)


def _gate(files: Path | None, origin: Origin) -> Gate:
    folder, table = files or origin.path.parent, dict(origin.table)
    with within(origin.path.name):
        if origin.gateway == "modbus":
            return modbus_gate.Gate(
                modbus_config.config_of(table), folder, is_shadow=origin.is_shadow
            )
        return ros2_gate.Gate(ros2_config.config_of(table), folder, is_shadow=origin.is_shadow)
