"""The command that writes a file's filter as C."""

from pathlib import Path
from typing import Annotated

import typer

from plantguard.adapters._ros2._config import read_config
from plantguard.cli._console import Settings, explained, read_settings, say
from plantguard.config._section import within
from plantguard.config._system import SystemFile
from plantguard.errors import OptionError
from plantguard.lab import Scenario
from plantguard.lab._scenario._file import locate
from plantguard.lab._scenario._scenario import contents_of
from plantguard.onboard import OnboardFilter
from plantguard.reading.text import fold


def export(
    source: Annotated[str, typer.Argument(metavar="FILE", help="A scenario or a gateway's file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the C.")],
    name: Annotated[str, typer.Option(help="What its files and functions start with.")] = "guard",
    neighbours: Annotated[
        int | None, typer.Option(metavar="N", help="On board: the most that it sees. [default: 8]")
    ] = None,
    moving: Annotated[int, typer.Option(metavar="N", help="The most moving obstacles.")] = 0,
    points: Annotated[int, typer.Option(metavar="N", help="The most sensed points.")] = 0,
    settings: Settings = None,
) -> None:
    """Write the filter as C, for a microcontroller or a PLC."""
    with explained():
        located, changes = locate(source), read_settings(settings)
        file: SystemFile
        if "gateway" in map(fold, located.table):
            with within(source):
                file = read_config(Path(source), changes)
                system = file.system(find := file.importer(Path(source).parent))
        else:
            contents = contents_of(scenario := Scenario(located, changes))
            file, system, find = contents.file, scenario.system, contents.find
        with within(source):
            guard = file.guard(system, find)
        if neighbours is None:
            guard.export(out, name, most_moving=moving, most_points=points)
        elif isinstance(guard, OnboardFilter):
            guard.export(
                out, name, most_moving=moving, most_points=points, most_neighbours=neighbours
            )
        else:
            raise OptionError("--neighbours is for a file with filter.onboard = true.")
        say(f"Read {out / name}.h first.")
