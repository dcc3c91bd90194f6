"""One finished run on disk. It is a scenario file, with its results as one more table."""

import os
from pathlib import Path
from typing import NamedTuple

from plantguard.config._reading import as_toml, plain, read_toml
from plantguard.errors import OptionError
from plantguard.lab._campaign._plan import Job
from plantguard.lab._metrics import FIGURES, Metrics
from plantguard.runtime.files import write_atomically

FOLDER = "runs"


class Outcome(NamedTuple):
    """`path` is a digest of the filtered run's states, which tells runs that differ."""

    filtered: Metrics
    unfiltered: Metrics
    path: str


def record_name(job: Job) -> str:
    return f"{FOLDER}/{job.key}.toml"


def keep(out: Path, job: Job, outcome: Outcome | str) -> None:
    """A run that failed, with this text, is kept too, to be replayed."""
    table, _, imports = job.scenario
    if job.case.sources:
        table = table | {"import_from": _way(imports, (out / FOLDER).resolve())}
    results = {"error": outcome} if isinstance(outcome, str) else plain(outcome._asdict())
    text = as_toml(table | {"results": results})
    write_atomically({out / record_name(job): text.encode(errors="replace")})


def recall(out: Path, job: Job) -> Outcome | None:
    """None if the run has yet to succeed, or its record is damaged."""
    try:
        results = read_toml(out / record_name(job))["results"]
        filtered, unfiltered = (
            {key: results[kind].get(key) for key in FIGURES} for kind in ("filtered", "unfiltered")
        )
        for metrics in (filtered, unfiltered):
            numbers = all(isinstance(value, int | float | None) for value in metrics.values())
            if not numbers or metrics["violations"] is None:
                return None
        return Outcome(filtered, unfiltered, str(results["path"]))
    except (OptionError, KeyError, TypeError, AttributeError):
        return None


def _way(target: Path, start: Path) -> str:
    """Relative, so that the project can move as a whole."""
    try:
        return Path(os.path.relpath(target, start)).as_posix()
    except ValueError:  # They are on different drives.
        return str(target)
