"""What the commands for gateways share."""

from pathlib import Path
from typing import Annotated

import typer

from plantguard.adapters._loop._audit import Origin
from plantguard.adapters._loop._recording import Recording
from plantguard.cli._console import Settings, read_settings, say, writing_to
from plantguard.config._reading import read_toml, with_settings
from plantguard.lab import Run
from plantguard.lab._metrics import Subject

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The gateway's TOML file.")]
Shadow = Annotated[
    bool, typer.Option("--shadow", help="Forward commands unchanged, and only watch them.")
]


def origin_of(gateway: str, config: Path, settings: Settings, *, is_shadow: bool) -> Origin:
    table = with_settings(read_toml(config), read_settings(settings))
    return Origin(gateway, config, table, is_shadow)


def write_report(folder: Path, recording: Recording | None, name: str, option: str) -> None:
    # Imported here so that a gateway does not wait for Matplotlib.
    from plantguard.lab._report._folder import write_results

    if recording is None or (fields := recording.fields()) is None:
        say("There is no report, because no measurement came.")
        return
    system, description, _ = recording.view
    subject = Subject(name=name, title=f"Gateway: {name}", system=system, description=description)
    with writing_to(folder, option):
        write_results(folder, subject, {"filtered": Run(**fields)})
    say(f"Report: {folder / 'report.html'}")
