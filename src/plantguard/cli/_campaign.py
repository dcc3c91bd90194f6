"""The command for campaigns."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from plantguard.cli._console import (
    BROKEN,
    FAILED,
    Settings,
    explained,
    prepare,
    progress,
    read_settings,
    say,
    writing_to,
)
from plantguard.config._reading import read_value, split_setting
from plantguard.errors import OptionError
from plantguard.lab._campaign._cluster import run_all
from plantguard.lab._campaign._plan import Job, caveats, plan
from plantguard.lab._campaign._records import FOLDER, Outcome, keep, recall
from plantguard.lab._campaign._results import replay_command, write_results
from plantguard.lab._campaign._summary import CONFIDENCE, Summary
from plantguard.reading.text import fold

_MOST_WORKERS = 1024


def campaign(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="FILE|NAME...", help="Scenario files, or shipped scenarios."),
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Runs that it holds already are not repeated.")
    ] = Path("results/campaign"),
    seeds: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="For each setting. By default the file's, or 10."),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="Try each value. Repeat it for all combinations."),
    ] = None,
    settings: Settings = None,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1, max=_MOST_WORKERS, metavar="N", help="Local processes. By default one per core."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")
    ] = None,
) -> None:
    """Run scenarios over many seeds and settings, with and without the filter.

    The exit status is 1 if a filtered run broke a limit, and else 2 if any could not be run.
    """
    with explained():
        if workers and scheduler:
            raise OptionError("--workers is for local runs. A scheduler brings its own.")
        cases = plan(sources, read_settings(settings), _read_sweeps(sweep or ()), seeds)
        jobs = {job.key: job for jobs in cases for job in jobs}
        for caveat in caveats(cases):
            say(f"Warning: {caveat}", stderr=True)
        outcomes = _complete(out, jobs, workers, scheduler)
        with writing_to(out):
            total = write_results(out, cases, outcomes)
    _tell(total)
    say(f"Results: {out / 'results.csv'}\nReport: {out / 'report.html'}")
    failed = [key for key in jobs if isinstance(outcomes[key], str)]
    if failed:
        say(
            f"Error: {len(failed):,} could not be run. The first: {outcomes[failed[0]]}\n"
            f"To see more: {replay_command(out, jobs[failed[0]])}",
            stderr=True,
        )
    for key, job in jobs.items():
        if isinstance(outcome := outcomes[key], Outcome) and outcome.filtered["violations"]:
            say(f"The first to break a limit: {replay_command(out, job)}", stderr=True)
            raise typer.Exit(BROKEN)
    raise typer.Exit(FAILED if failed else 0)


def _read_sweeps(texts: Sequence[str]) -> dict[str, list[Any]]:
    sweeps: dict[str, list[Any]] = {}
    for key, values in (split_setting("--sweep", text) for text in texts):
        if fold(key) in map(fold, sweeps):
            raise OptionError(f"{key} is swept twice. Give all its values at once, with commas.")
        if any(mark in values for mark in "[{\"'"):
            sweeps[key] = list(read_value(f"[{values}]"))
        else:
            sweeps[key] = [read_value(value) for value in values.split(",") if value.strip()]
    return sweeps


def _complete(
    out: Path, jobs: dict[str, Job], workers: int | None, scheduler: str | None
) -> dict[str, Outcome | str]:
    prepare(out / FOLDER)
    outcomes: dict[str, Outcome | str] = {
        key: outcome for key, job in jobs.items() if (outcome := recall(out, job))
    }
    waiting = [job for key, job in jobs.items() if key not in outcomes]
    name = f"{len(waiting):,} runs to do, and {len(outcomes):,} kept from before"
    with progress(name, len(waiting), lines=10) as advance:

        def finished(job: Job, outcome: Outcome | str) -> None:
            with writing_to(out):
                keep(out, job, outcome)
            outcomes[job.key] = outcome
            advance()

        try:
            if waiting:
                run_all(waiting, finished, workers=workers, scheduler=scheduler, say=say)
        except KeyboardInterrupt:
            say(f"Stopped after {len(outcomes):,}. Run the same command to go on.", stderr=True)
            raise typer.Exit(130) from None
    return outcomes


def _tell(total: Summary) -> None:
    cells = total.cells
    if not total.runs:
        return
    say(
        f"With the filter, {cells['Broke a limit']} of {cells['Runs']} runs broke a limit. "
        f"Without it, {cells['Broke one, no filter']} did.\n"
        f"Distinct seeds: {cells['Distinct seeds']}. The chance that a new one breaks a limit is "
        f"at most {cells['Chance, at most']}, at {CONFIDENCE:.0%} confidence.\n"
        f"Commands passed: {cells['Passed']}. Mean correction: {cells['Correction']}. "
        f"False alarms: {cells['False alarms']}. Filter time: {cells['Filter time']}."
    )
    if (cells["Uncertified"], cells["Surprised"]) != ("0", "0"):
        say(
            f"Warning: the guarantee lapsed. Runs with uncertified steps: {cells['Uncertified']}. "
            f"With errors beyond [uncertainty]: {cells['Surprised']}.",
            stderr=True,
        )
