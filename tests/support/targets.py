"""Other platforms: how Zig builds for each, and how this computer runs its programs."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

HOME = Path(__file__).parents[2] / "build" / "platforms"
ENVIRONMENT = os.environ | {
    "WINEPREFIX": str(HOME / "wine"),
    "WINEDEBUG": "-all",
    # Microsoft's own maths library where there is one, and no download of Mono or Gecko.
    "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=",
    "QEMU_LD_PREFIX": "/usr/aarch64-linux-gnu",
}


class Target(NamedTuple):
    """`conda` and `wheels` are its names for conda-forge and for pip."""

    triple: str
    runner: tuple[str, ...] | None
    program: str = ""
    library: str = ".so"
    conda: str = ""
    wheels: tuple[str, ...] = ()
    python: str = ""
    site: str = ""

    @property
    def compiler(self):
        return [sys.executable, "-m", "ziglang", "cc", "-target", self.triple]

    @property
    def prefix(self):
        return HOME / self.conda


TARGETS = {
    "windows": Target(
        *("x86_64-windows-gnu", ("wine",), ".exe", ".dll"),
        *("win-64", ("win_amd64",), "python.exe", "Lib/site-packages"),
    ),
    "aarch64": Target(
        *("aarch64-linux-gnu.2.28", ("qemu-aarch64", "-cpu", "cortex-a72"), "", ".so"),
        "linux-aarch64",
        ("manylinux_2_28_aarch64", "manylinux_2_27_aarch64", "manylinux2014_aarch64"),
        *("bin/python3.11", "lib/python3.11/site-packages"),
    ),
    "musl": Target("x86_64-linux-musl", ()),
    "macos": Target("aarch64-macos.11.0", None, "", ".dylib"),
}
