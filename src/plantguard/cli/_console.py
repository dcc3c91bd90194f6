"""What the commands share: output, errors and exit statuses."""

import tempfile
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from plantguard.config._reading import read_value, split_setting
from plantguard.errors import PlantguardError

BROKEN, FAILED = 1, 2

Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key, as in filter.horizon=10 or attacks.0.start=2. Repeatable.",
    ),
]


def console(*, stderr: bool = False) -> Console:
    """Users' text is no markup."""
    return Console(markup=False, highlight=False, emoji=False, stderr=stderr)


def say(text: str, *, stderr: bool = False) -> None:
    typer.echo("".join(c if c.isprintable() or c == "\n" else "?" for c in text), err=stderr)


def read_settings(settings: Sequence[str] | None) -> dict[str, Any]:
    pairs = (split_setting("--set", text) for text in settings or ())
    return {key: read_value(value) for key, value in pairs}


@contextmanager
def explained(status: int = FAILED) -> Iterator[None]:
    """Turn any error into a message, and into that exit status."""
    try:
        yield
    except typer.Exit:
        raise
    except PlantguardError as error:
        say(f"Error: {error}", stderr=True)
        raise typer.Exit(status) from None
    except (
        Exception,
        SystemExit,
    ):  # Most likely from the user's own code, so they need to see where.
        traceback.print_exc()
        raise typer.Exit(status) from None


@contextmanager
def writing_to(folder: Path, option: str = "--out") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise PlantguardError(
            f"cannot write to {folder}: {error.strerror}. Choose another {option}."
        ) from None


def prepare(folder: Path, option: str = "--out") -> None:
    """A folder that cannot take the results should fail before the work, not after."""
    with writing_to(folder, option):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


@contextmanager
def progress(name: str, total: int, *, lines: int = 0) -> Iterator[Callable[[], None]]:
    """A bar on a terminal. Elsewhere the name, and then about `lines` counts."""
    errors = console(stderr=True)
    if errors.is_terminal:
        columns = Progress.get_default_columns()[1:]
        say(name, stderr=True)
        with Progress(*columns, MofNCompleteColumn(), console=errors, transient=True) as bar:
            yield partial(bar.advance, bar.add_task("", total=total))
        return
    say(f"{name} ...", stderr=True)
    done = 0

    def advance() -> None:
        nonlocal done
        done += 1
        if done * lines // total > (done - 1) * lines // total:
            say(f"{done:,} of {total:,}", stderr=True)

    yield advance
