"""Compiles the core into the package. Without a C compiler, `ziglang` from PyPI serves as one.

Run as a program, it rebuilds the libraries of an editable install. Given a file and then flags for
the compiler, it builds that one library instead.
"""

import os
import platform
import runpy
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parent
BINDING = "plantguard/trusted/binding"
LIBRARIES = f"{BINDING}/lib"
SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
ZIG = (sys.executable, "-m", "ziglang", "cc")
COMMON = ("-std=c99", "-fPIC", "-fno-math-errno", "-fno-fast-math")
FAST = ("-O3", "-g0", *(("-fno-semantic-interposition",) if sys.platform == "linux" else ()))
VECTORS = {"avx2": ("avx2", "fma"), "avx512": ("avx2", "fma", "avx512f", "avx512dq", "avx512vl")}
_PROBE = "#include <math.h>\n#include <time.h>\ndouble f(double x) { return sin(x); }\n"


@cache
def system_compiler() -> tuple[str, ...] | None:
    """The first that can build a shared library."""
    for words in runpy.run_path(str(ROOT / "src" / BINDING / "command.py"))["compilers"]():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "probe.c").write_text(_PROBE)
            probe = [*words, *COMMON, "-shared", "probe.c", "-o", f"probe{SUFFIX}", "-lm"]
            if subprocess.run(probe, cwd=folder, capture_output=True).returncode == 0:
                return tuple(words)
    return None


def compiler() -> tuple[str, ...]:
    # Zig builds for the very processor that it runs on, unless told otherwise.
    return system_compiler() or (*ZIG, "-mcpu=baseline")


def compile_core(
    target: Path, flags: Sequence[str], more: Sequence[Path] = (), command: Sequence[str] = ()
) -> None:
    """Builds one shared library, with `more` sources, and replaces `target` with it in one step."""
    core, command = ROOT / "core", [*(command or compiler()), *COMMON, *flags]
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:

        def compiled(source: Path) -> str:
            # Only the solvers may fuse a multiplication with an addition.
            fusing = "fast" if source.is_relative_to(core / "solve") else "off"
            built = f"{folder}/{source.stem}.o"
            options = [f"-ffp-contract={fusing}", f"-I{core}", "-c", str(source), "-o", built]
            subprocess.run([*command, *options], check=True)
            return built

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = list(pool.map(compiled, [*sorted(core.rglob("*.c")), *more]))
        linked = Path(folder, target.name)
        subprocess.run([*command, "-shared", *objects, "-o", str(linked), "-lm"], check=True)
        linked.replace(target)


def build(folder: Path) -> None:
    """One library for any processor and, on x86-64, one each for AVX2 and AVX-512."""
    fast = [*FAST, *([f"-mmacosx-version-min={oldest_macos()}"] if SUFFIX == ".dylib" else [])]
    compile_core(folder / f"baseline{SUFFIX}", fast)
    if platform.machine().lower() in ("x86_64", "amd64"):
        for name, features in VECTORS.items():
            named = [f"-m{each}" for each in features]
            flags = named if system_compiler() else ["+".join(["-mcpu=baseline", *features])]
            compile_core(folder / f"{name}{SUFFIX}", [*fast, *flags])


def oldest_macos() -> str:
    """That the libraries are built for. From 11 on, pip knows only whole versions."""
    stated = os.environ.get("MACOSX_DEPLOYMENT_TARGET") or sysconfig.get_platform().split("-")[1]
    major, minor = map(int, [*stated.split("."), "0"][:2])
    if major >= 11 or platform.machine() == "arm64":
        return f"{max(major, 11)}.0"
    return f"{major}.{minor}"


def wheel_platform() -> str:
    """A Python for macOS may be built for two processors, but the libraries are for this one."""
    system = sysconfig.get_platform()
    if system.startswith("macosx"):
        system = f"macosx-{oldest_macos()}-{platform.machine()}"
    return system.replace("-", "_").replace(".", "_")


class CoreHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return [] if system_compiler() else ["ziglang>=0.14"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            build(ROOT / "src" / LIBRARIES)
            return
        self._folder = tempfile.TemporaryDirectory()
        build(Path(self._folder.name))
        # The libraries are loaded by ctypes, so one wheel serves every Python on this platform.
        build_data["tag"] = f"py3-none-{wheel_platform()}"
        build_data["pure_python"] = False
        build_data["force_include"][self._folder.name] = LIBRARIES


if __name__ == "__main__":
    if len(sys.argv) > 1:
        compile_core(Path(sys.argv[1]), sys.argv[2:])
    else:
        build(ROOT / "src" / LIBRARIES)
