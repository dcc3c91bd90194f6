"""The command that writes a file's filter as C."""

from pathlib import Path
from typing import Annotated

import typer

from plantguard.cli._console import Settings, explained, say
from plantguard.cli._sources import read_source
from plantguard.config._section import within
from plantguard.errors import OptionError
from plantguard.filter import SafetyFilter


def export(
    source: Annotated[str, typer.Argument(metavar="FILE", help="A scenario or a gateway's file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the C.")],
    name: Annotated[str, typer.Option(help="What its files and functions start with.")] = "guard",
    neighbours: Annotated[
        int | None, typer.Option(metavar="N", help="On board: the most that it sees. [default: 8]")
    ] = None,
    moving: Annotated[int, typer.Option(metavar="N", help="The most moving obstacles.")] = 0,
    points: Annotated[int, typer.Option(metavar="N", help="The most sensed points.")] = 0,
    single: Annotated[
        bool, typer.Option("--single", help="Write one .c file and its header.")
    ] = False,
    fmu: Annotated[
        bool, typer.Option("--fmu", help="Write DIR/NAME.fmu, for co-simulation.")
    ] = False,
    settings: Settings = None,
) -> None:
    """Write the filter as C, for a microcontroller or a PLC, or as an FMU."""
    with explained():
        file, system, find = read_source(source, settings)
        if neighbours is not None and not file.filter.onboard:
            raise OptionError("--neighbours is for a file with filter.onboard = true.")
        if fmu and (file.filter.onboard or moving or points or single):
            raise OptionError(
                "--fmu does not go with a filter on board, --moving, --points or --single."
            )
        with within(source):
            guard = file.guard(system, find)
        if fmu and isinstance(guard, SafetyFilter):
            guard.export_fmu(path := out if out.suffix.lower() == ".fmu" else out / f"{name}.fmu")
            say(f"Wrote {path}.")
            return
        room = {} if neighbours is None else {"most_neighbours": neighbours}
        guard.export(out, name, most_moving=moving, most_points=points, single_file=single, **room)
        say(f"Read {out / name}.h first.")
