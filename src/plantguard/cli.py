"""The `plantguard` command."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from plantguard.lab import _paper as paper
from plantguard.lab._metrics import Metrics, table

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def _main() -> None:
    """Keep a physical system safe when its commands cannot be trusted."""


@app.command()
def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Results go to DIR/covert and DIR/fdi.")
    ] = Path("results"),
) -> None:
    """Run the paper's two attacks on 20 robots, with and without the filter."""
    console = Console(markup=False, highlight=False, emoji=False)
    folders = [out / experiment.name for experiment in paper.EXPERIMENTS]
    try:
        for folder in folders:
            # A folder that cannot take the results should fail before the work, not after.
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        columns = _run_experiments(folders)
    except OSError as error:
        typer.echo(
            f"Error: cannot write to {out}: {error.strerror}. Choose another --out.", err=True
        )
        raise typer.Exit(1) from None

    results = Table("", box=box.SIMPLE_HEAD)
    for experiment in paper.EXPERIMENTS:
        for kind in ("no filter", "filter"):
            results.add_column(f"{experiment.name}\n{kind}", justify="right")
    for row in table(columns):
        results.add_row(*row)
    console.print(results)
    console.print(
        f"The limits are {paper.SEPARATION} m apart and {paper.WALL_MARGIN} m from a wall."
    )
    console.print(
        f"In the paper's covert attack, robot 1 is first corrected at "
        f"{paper.COVERT.paper_intervention} s."
    )
    for folder in folders:
        console.print(f"Report: {folder / 'report.html'}", soft_wrap=True)


def _run_experiments(folders: list[Path]) -> list[Metrics]:
    # Imported here so that --help does not wait for Matplotlib.
    from plantguard.lab._report import write_results

    fleet, columns = paper.paper_fleet(), []
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as progress:
        for experiment, folder in zip(paper.EXPERIMENTS, folders, strict=True):
            runs = []
            for filtered in (False, True):
                name = f"{experiment.title}, {'with' if filtered else 'without'} the filter"
                if not errors.is_terminal:
                    errors.print(f"{name} ...", highlight=False)
                advance = partial(progress.advance, progress.add_task(name, total=paper.STEPS))
                runs.append(experiment.run(fleet, filtered=filtered, on_step=advance))
            drawing = progress.add_task(f"{experiment.title}, report", total=1)
            columns += write_results(folder, experiment, fleet, *runs)
            progress.advance(drawing)
    return columns
