"""The commands for single scenarios."""

import re
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.table import Table

from plantguard.cli._console import (
    BROKEN,
    Settings,
    console,
    explained,
    prepare,
    progress,
    read_settings,
    say,
    writing_to,
)
from plantguard.config._reading import read_toml
from plantguard.config._section import within
from plantguard.lab import Scenario
from plantguard.lab._metrics import Metrics, breach, table
from plantguard.lab._scenario._file import find_shipped, shipped
from plantguard.lab._scenario._scenario import contents_of, subject_of


def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Results go to DIR/covert and DIR/fdi.")
    ] = Path("results"),
) -> None:
    """Run the paper's two attacks on 20 robots, with and without the filter."""
    with explained(status=1):
        _run_all({out / name: Scenario(find_shipped(name)) for name in ("covert", "fdi")})


def scenarios(
    name: Annotated[
        str | None, typer.Argument(help="The one to print, as a start for your own.")
    ] = None,
) -> None:
    """List the shipped scenarios, or print one."""
    with explained():
        if name is None:
            for known, path in shipped().items():
                say(f"{known:<12}{read_toml(path)['title']}")
            return
        with within(name):
            typer.echo(find_shipped(name).read_text(encoding="utf-8"), nl=False)


def run(
    source: Annotated[
        str, typer.Argument(metavar="FILE|NAME", help="A scenario file, or a shipped scenario.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default, results/NAME.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Run one scenario, with and without the filter.

    The exit status is 1 if the filtered run broke a limit, and 2 on an error.
    """
    with explained():
        scenario = Scenario(source, read_settings(settings))
        name = re.sub(r"[^\w-]+", "_", scenario.name)[:60]
        if contents_of(scenario).file.results is not None:  # A campaign's rows all have one name.
            name += f"-{Path(source).stem}"
        _, filtered = _run_all({out or Path("results", name): scenario})
    if filtered["violations"]:
        say(f"The filtered run {breach(filtered)}", stderr=True)
        raise typer.Exit(BROKEN)


def _run_all(scenarios: dict[Path, Scenario]) -> list[Metrics]:
    # Imported here so that --help does not wait for Matplotlib.
    from plantguard.lab._report._folder import write_results

    for folder in scenarios:
        prepare(folder)
    results = Table("", box=box.SIMPLE_HEAD)
    columns: list[Metrics] = []
    for folder, scenario in scenarios.items():
        subject, steps, runs = subject_of(scenario), contents_of(scenario).steps, {}
        for kind, word in (("filtered", "with"), ("unfiltered", "without")):
            with progress(f"{subject.title}, {word} the filter", steps) as advance:
                runs[kind] = scenario.run(filtered=kind == "filtered", on_step=advance)
        with writing_to(folder):
            columns += write_results(folder, subject, runs).values()
        for heading in ("no filter", "filter"):
            results.add_column(f"{scenario.name}\n{heading}", justify="right")
    for row in table(columns):
        results.add_row(*row)
    console().print(results)
    for folder, scenario in scenarios.items():
        if note := subject_of(scenario).note:
            say(note)
        say(f"Report: {folder / 'report.html'}")
    return columns
