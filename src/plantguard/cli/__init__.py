"""The `plantguard` command."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from plantguard.cli._calibrate import calibrate
from plantguard.cli._campaign import campaign
from plantguard.cli._export import export
from plantguard.cli._modbus import modbus
from plantguard.cli._replay import replay
from plantguard.cli._ros2 import ros2
from plantguard.cli._runs import demo, run, scenarios

app = typer.Typer(
    help="Keep a physical system safe when its commands cannot be trusted.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"plantguard {version('plantguard')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    # On Windows, output to a file or a pipe is in a code page that lacks most letters.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower() != "utf-8":
            stream.reconfigure(encoding="utf-8", errors="replace")


for _command in (demo, scenarios, run, calibrate, campaign, ros2, modbus, replay, export):
    app.command()(_command)
