"""Fetches conda-forge's Pythons for Windows and for Arm, with the packages that the tests need."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from targets import TARGETS

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
OTHERS = ["daqp", "hatchling", "hypothesis", "mpmath", "pytest", "pytest-xdist", "shapely"]
# pip chooses by this computer's system, so it would leave out these two.
OTHERS += ["colorama", "tzdata"]
# Later ones need a library of Windows that Wine 8 lacks.
FOR_WINE = ["pydantic==2.7.0"]

# Later Pythons ask Windows for its version in a way that Wine 8 lacks.
PYTHON = "3.11"

if __name__ == "__main__":
    if not shutil.which("micromamba"):
        sys.exit("The Pythons for other platforms come from conda-forge. Install micromamba.")
    for target in TARGETS.values():
        if not target.conda or (ready := target.prefix / ".ready").exists():
            continue
        create = ["micromamba", "create", "--yes", "--quiet", "--prefix", target.prefix]
        source = ["--platform", target.conda, "--channel", "conda-forge", f"python={PYTHON}"]
        subprocess.run([*create, *source], check=True)
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--only-binary=:all:"]
        where = [
            "--no-compile",
            f"--python-version={PYTHON}",
            f"--target={target.prefix / target.site}",
        ]
        wheels = [f"--platform={tag}" for tag in target.wheels]
        wanted = [*PROJECT["dependencies"], *OTHERS, *FOR_WINE * (target.conda == "win-64")]
        subprocess.run([*install, *where, *wheels, *wanted], check=True)
        ready.touch()
