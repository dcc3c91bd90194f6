"""The installed command, as a user runs it."""

import csv
import subprocess
import sys
from pathlib import Path

from typer.testing import CliRunner

from plantguard.cli import app

BIN = Path(sys.executable).parent


def plantguard(*arguments, **options):
    command = [BIN / "plantguard", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def invoke(*arguments):
    """The same in this process, which is quicker."""
    return CliRunner().invoke(app, list(map(str, arguments)))


def rows(folder):
    with (folder / "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
