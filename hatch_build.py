"""Compiles the core into the package. Without a C compiler, `ziglang` from PyPI serves as one.

Run as a program, it rebuilds the libraries of an editable install. Given a file and then flags for
the compiler, it builds that one library instead.
"""

import os
import platform
import shlex
import shutil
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
LIBRARIES = "plantguard/trusted/binding/lib"
SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
ZIG = (sys.executable, "-m", "ziglang", "cc")
COMMON = ("-std=c99", "-fPIC", "-fno-math-errno", "-fno-fast-math")
FAST = ("-O3", "-g0", *(("-fno-semantic-interposition",) if sys.platform == "linux" else ()))
VECTORS = {"avx2": ("avx2", "fma"), "avx512": ("avx2", "fma", "avx512f", "avx512dq", "avx512vl")}
_PROBE = "#include <math.h>\n#include <time.h>\ndouble f(double x) { return sin(x); }\n"


@cache
def system_compiler() -> tuple[str, ...] | None:
    """The first that can build a shared library."""
    for command in (os.environ.get("CC", ""), "cc", "gcc", "clang"):
        if not (words := shlex.split(command)) or not shutil.which(words[0]):
            continue
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "probe.c").write_text(_PROBE)
            probe = [*words, *COMMON, "-shared", "probe.c", "-o", f"probe{SUFFIX}", "-lm"]
            if subprocess.run(probe, cwd=folder, capture_output=True).returncode == 0:
                return tuple(words)
    return None


def compiler() -> tuple[str, ...]:
    # Zig builds for the very processor that it runs on, unless told otherwise.
    return system_compiler() or (*ZIG, "-mcpu=baseline")


def sources(core: Path = ROOT / "core") -> list[Path]:
    return sorted(core.rglob("*.c"))


def compile_core(target: Path, flags: Sequence[str], core: Path = ROOT / "core") -> None:
    """Builds one shared library, and replaces `target` with it in one step."""
    command = [*compiler(), *COMMON, *flags]
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:

        def compiled(source: Path) -> str:
            # Only the solvers may fuse a multiplication with an addition.
            fusing = "fast" if "solve" in source.relative_to(core).parts else "off"
            built = f"{folder}/{source.stem}.o"
            options = [f"-ffp-contract={fusing}", f"-I{core}", "-c", str(source), "-o", built]
            subprocess.run([*command, *options], check=True)
            return built

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = list(pool.map(compiled, sources(core)))
        linked = Path(folder, target.name)
        subprocess.run([*command, "-shared", *objects, "-o", str(linked), "-lm"], check=True)
        linked.replace(target)


def build(folder: Path) -> None:
    """One library for any processor and, on x86-64, one each for AVX2 and AVX-512."""
    compile_core(folder / f"baseline{SUFFIX}", FAST)
    if platform.machine().lower() in ("x86_64", "amd64"):
        for name, features in VECTORS.items():
            named = [f"-m{each}" for each in features]
            flags = named if system_compiler() else ["+".join(["-mcpu=baseline", *features])]
            compile_core(folder / f"{name}{SUFFIX}", [*FAST, *flags])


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
        system = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["tag"] = f"py3-none-{system.replace('universal2', platform.machine())}"
        build_data["pure_python"] = False
        build_data["force_include"][self._folder.name] = LIBRARIES


if __name__ == "__main__":
    if len(sys.argv) > 1:
        compile_core(Path(sys.argv[1]), sys.argv[2:])
    else:
        build(ROOT / "src" / LIBRARIES)
