"""The `plantguard` command."""

import typer

from plantguard.cli._campaign import campaign
from plantguard.cli._ros2 import ros2
from plantguard.cli._runs import demo, run, scenarios

app = typer.Typer(
    help="Keep a physical system safe when its commands cannot be trusted.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (demo, scenarios, run, campaign, ros2):
    app.command()(_command)
