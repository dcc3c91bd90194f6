"""A campaign's CSV and its page."""

import csv
import io
import json
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from plantguard.lab._campaign._plan import Job, caveats
from plantguard.lab._campaign._records import Outcome, record_name
from plantguard.lab._campaign._summary import CONFIDENCE, Summary, summarise
from plantguard.lab._metrics import FIGURES, breach
from plantguard.lab._pages import render
from plantguard.runtime.files import write_atomically

CSV_VERSION = 1
_UNFILTERED = ("violations", "first_violation", "detection_delay", "false_alarm_rate")
_MOST_LISTED = 100

Outcomes = Mapping[str, Outcome | str]
"""By job key: the outcome, or what went wrong."""


def write_results(out: Path, cases: Sequence[Sequence[Job]], outcomes: Outcomes) -> Summary:
    """Write `results.csv` and `report.html`, and return the summary of all runs."""
    keys = list(dict.fromkeys(key for jobs in cases for key in jobs[0].case.swept))
    rows = [(job, outcomes[job.key]) for jobs in cases for job in jobs]

    finished = [
        {job.seed: run for job in jobs if isinstance(run := outcomes[job.key], Outcome)}
        for jobs in cases
    ]
    total = summarise(finished)
    troubles = [
        (job, why)
        for job, outcome in rows
        if (why := outcome if isinstance(outcome, str) else breach(outcome.filtered).capitalize())
    ]
    page = render(
        "campaign.html",
        names=", ".join(dict.fromkeys(jobs[0].case.name for jobs in cases)),
        keys=keys,
        cases=[
            (_labels(jobs[0], keys), summarise([runs]))
            for jobs, runs in zip(cases, finished, strict=True)
        ],
        caveats=caveats(cases),
        total=total,
        failed=len(rows) - total.runs,
        confidence=f"{CONFIDENCE:.0%}",
        troubles=[
            ([*_labels(job, keys), job.seed, why], replay_command(Path(), job))
            for job, why in troubles[:_MOST_LISTED]
        ],
        unlisted=max(0, len(troubles) - _MOST_LISTED),
    )
    write_atomically({out / "results.csv": _csv(keys, rows), out / "report.html": page})
    return total


def replay_command(out: Path, job: Job) -> str:
    path = str(out / record_name(job))
    words = ["plantguard", "run", f"./{path}" if path.startswith("-") else path]
    if sys.platform == "win32":  # Its shells know only double quotes, which no path there holds.
        return f'plantguard run "{words[2]}"'
    return shlex.join(words)


def _labels(job: Job, keys: Sequence[str]) -> list[Any]:
    values = [job.case.swept.get(key, "") for key in keys]
    simple = (str, int, float)
    return [
        job.case.name,
        *(v if type(v) in simple else json.dumps(v, ensure_ascii=False) for v in values),
    ]


def _csv(keys: Sequence[str], rows: Sequence[tuple[Job, Outcome | str]]) -> bytes:
    figures = [*FIGURES, *(f"unfiltered_{key}" for key in _UNFILTERED)]
    table: list[list[Any]] = [
        ["scenario", *keys, "seed", *figures, "error", "file", "format_version"]
    ]
    for job, outcome in rows:
        if isinstance(outcome, str):
            values: list[Any] = [*[None] * len(figures), outcome]
        else:
            without = [outcome.unfiltered[key] for key in _UNFILTERED]
            values = [*(outcome.filtered[key] for key in FIGURES), *without, None]
        table.append([*_labels(job, keys), job.seed, *values, record_name(job), CSV_VERSION])
    text = io.StringIO()
    csv.writer(text).writerows([map(_inert, row) for row in table])
    return text.getvalue().encode(errors="replace")


def _inert(cell: object) -> Any:
    """A spreadsheet would run text that starts like a formula. An apostrophe stops that."""
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if formula else cell
