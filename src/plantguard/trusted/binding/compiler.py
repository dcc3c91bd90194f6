"""Compiling a model's tapes, where a C compiler is found. The interpreter gives the same bits."""

import ctypes
import hashlib
import logging
import os
import platform
import shlex
import stat
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs

from plantguard.errors import OptionError
from plantguard.trusted.binding.command import compilers

# These follow what the user's CC holds, and so undo a -ffast-math there, which would swallow NaN.
_ARITHMETIC = ("-fno-fast-math", "-fno-unsafe-math-optimizations", "-ffp-contract=off")
_SHARED = ("-fPIC", "-shared", "-fvisibility=default")
_FLAGS = ("-std=c99", "-O2", *_SHARED, *_ARITHMETIC, "-fno-math-errno")
_PATIENCE = 120  # Seconds.
_MOST_FILES, _MANY_LINES = 500, 25_000
_MODES = ("auto", "always", "never")

Check = Callable[[ctypes.CDLL], bool]


def mode() -> str:
    """The user's wish, from the environment."""
    given = os.environ.get("PLANTGUARD_COMPILE", "").strip().lower() or "auto"
    if given not in _MODES:
        raise OptionError(f"PLANTGUARD_COMPILE must be one of {', '.join(_MODES)}, got {given!r}.")
    return given


def compiled(source: str, is_right: Check = bool) -> ctypes.CDLL | None:
    """The library of `source`, from the cache if it is there. None if none that `is_right` can be
    had."""
    try:
        return _load(source, is_right)
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        if mode() == "always":
            raise OptionError(
                f"PLANTGUARD_COMPILE is always, but compiling failed: {error}"
            ) from None
        logging.getLogger("plantguard").info("plantguard: the model is interpreted: %s", error)
        return None


def shared_library(files: dict[str, str], *flags: str) -> bytes:
    """Built from these sources and headers, for a user to take away."""
    if not (command := next(compilers(), None)):
        raise OptionError(
            "this needs a C compiler, and none was found. Install one, or run pip install ziglang "
            "and set CC to 'python -m ziglang cc'."
        )
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        sources = [name for name in files if name.endswith(".c")]
        arguments = [
            *command,
            *_FLAGS,
            "-fvisibility=hidden",
            *flags,
            *sources,
            "-o",
            "built",
            "-lm",
        ]
        done = subprocess.run(
            arguments, cwd=folder, capture_output=True, errors="replace", check=False
        )
        if done.returncode:
            raise OptionError(f"{shlex.join(command)} could not compile it: {done.stderr[-500:]}")
        return Path(folder, "built").read_bytes()


def _load(source: str, is_right: Check) -> ctypes.CDLL:
    """A file is named for its source and then for its compiler. With no compiler, any will do."""
    cache, command = _private_cache(), next(compilers(), None)
    stem = _digest(source, _FLAGS, sys.platform, platform.machine(), platform.libc_ver())
    name = f"{stem}-{_identity(command) if command else '*'}.model"
    for path in filter(_is_intact, sorted(cache.glob(name)) if cache else ()):
        with suppress(OSError):  # Another process may have just pruned it.
            if is_right(library := ctypes.CDLL(str(path))):
                return library
    if not command:
        raise FileNotFoundError("no C compiler was found")
    with tempfile.TemporaryDirectory(dir=cache, ignore_cleanup_errors=True) as folder:
        built = Path(folder, name)
        Path(folder, "model.c").write_text(source, encoding="ascii")
        arguments = [*command, *_FLAGS, *_quickly(source), "model.c", "-o", name, "-lm"]
        subprocess.run(arguments, cwd=folder, capture_output=True, check=True, timeout=_PATIENCE)
        if not is_right(library := ctypes.CDLL(str(built))):
            raise ValueError(f"the code from {shlex.join(command)} does not compute the model")
        if cache:
            _store(built, cache)
        return library


def _quickly(source: str) -> list[str]:
    """A very long model compiles three times as fast with this, and may run a quarter slower."""
    return ["-Og"] if source.count("\n") > _MANY_LINES else []


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _identity(command: list[str]) -> str:
    """It changes with the user's flags, and when the program is replaced."""
    program = Path(command[0]).resolve()
    return _digest(command, str(program), program.stat().st_size, program.stat().st_mtime_ns)


def _private_cache() -> Path | None:
    """None unless only this user, and the system's owner, can change what is in it."""
    try:
        folder = platformdirs.user_cache_path("plantguard")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = folder.resolve()
        if sys.platform != "win32" and not all(map(_is_guarded, (folder, *folder.parents))):
            return None
        is_shared = sys.platform != "win32" and folder.stat().st_mode & 0o022
        return folder if os.access(folder, os.W_OK) and not is_shared else None
    except (OSError, RuntimeError, KeyError):  # There may be no home.
        return None


def _is_guarded(folder: Path) -> bool:
    found = folder.stat()
    is_open = found.st_mode & 0o022 and not found.st_mode & stat.S_ISVTX
    return found.st_uid in (0, os.geteuid()) and not is_open


def _store(built: Path, cache: Path) -> None:
    """With a digest beside it, because loading a damaged library can end the process."""
    digest = built.with_suffix(".sha256")
    digest.write_bytes(hashlib.sha256(built.read_bytes()).digest())
    # Windows does not let go of a library that another process has loaded.
    with suppress(OSError):
        for path in (built, digest):
            path.chmod(0o700)
            path.replace(cache / path.name)
        for old in sorted(cache.glob("*.model"), key=lambda p: p.stat().st_mtime)[:-_MOST_FILES]:
            old.unlink()
            old.with_suffix(".sha256").unlink()


def _is_intact(path: Path) -> bool:
    try:
        return (
            hashlib.sha256(path.read_bytes()).digest() == path.with_suffix(".sha256").read_bytes()
        )
    except OSError:
        return False
