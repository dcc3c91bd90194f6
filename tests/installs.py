"""Installs the last commit as a user would, with no compiler on the path, and runs the demo.

It does that once from a wheel, and once from a git URL, where Zig has to build the core.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent.resolve()
URL = f"git+{ROOT.as_uri()}"


def run_demo(source, folder):
    venv.create(folder, with_pip=True, symlinks=True)
    programs = folder / "bin"
    for name in ("git", "git-upload-pack"):
        (programs / name).symlink_to(shutil.which(name))
    bare = {name: value for name, value in os.environ.items() if name != "CC"}
    bare |= {"PATH": str(programs), "XDG_CACHE_HOME": str(folder / "cache")}
    export = ["plantguard", "export", "tank", "--out", "guard"]
    for command in (["pip", "install", "--quiet", source], ["plantguard", "demo"], export):
        subprocess.run(command, cwd=folder, env=bare, check=True)
    assert (folder / "results" / "covert" / "report.html").exists()
    assert (folder / "guard" / "guard_core_filter.c").exists()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        build = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", URL]
        subprocess.run(build, cwd=name, check=True)
        (wheel,) = Path(name).glob("*.whl")
        assert "plantguard/core/kernel/sets/tape.c" in zipfile.ZipFile(wheel).namelist()
        run_demo(str(wheel), Path(name, "from-wheel"))
        run_demo(URL, Path(name, "from-git"))
    print("The demo ran from a wheel and from a git URL.")
