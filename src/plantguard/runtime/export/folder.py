"""Writing an export into a folder, which may hold an earlier one and the user's own files."""

import re
from os import PathLike
from pathlib import Path

from plantguard.design.record import Design
from plantguard.errors import OptionError
from plantguard.model.interrupts import interruptible
from plantguard.reading.arrays import describe, read_count
from plantguard.runtime.export.files import export_files
from plantguard.runtime.export.single import as_single_file
from plantguard.runtime.files import write_atomically
from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.core import MOST_POINTS

_MOST_ROWS, _MOST_ROBOTS = 1000, 1000
_NAME = re.compile("[A-Za-z][A-Za-z0-9_]{0,23}")
# These would hide a header or a library of the system, or clash with the core's names or CMake's.
_TAKEN = (
    "all assert clean errno features float help install limits m math pg stdbool stddef stdint "
    "stdio stdlib string test time"
)


@interruptible()
def export(
    design: Design,
    parameters: Array,
    folder: str | PathLike[str],
    name: str,
    most_moving: int,
    most_points: int,
    most_neighbours: int = 0,
    *,
    single_file: bool = False,
) -> None:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise OptionError(
            f"name must be a letter and then up to 23 letters, digits or _, got {name!r:.40}."
        )
    if not is_free_name(name):
        raise OptionError(
            f"name must not be {name!r}, which C, its libraries or CMake use already."
        )
    if not isinstance(folder, str | PathLike):
        raise OptionError(f"folder must be a path, got {describe(folder)}.")
    texts = export_files(
        with_room(design, most_moving, most_points, most_neighbours), parameters, name
    )
    try:
        _write(Path(folder), as_single_file(texts, name) if single_file else texts, name)
    except OSError as error:
        raise OptionError(f"cannot write to {folder}: {error.strerror}.") from None


def is_free_name(name: str) -> bool:
    is_taken = name.lower() in _TAKEN.split() or name.lower().startswith("pg_")
    return bool(_NAME.fullmatch(name)) and not is_taken


def with_room(design: Design, moving: int, points: int, neighbours: int) -> Design:
    if design.problem.robots > _MOST_ROBOTS:
        raise OptionError(
            f"an export takes up to {_MOST_ROBOTS:,} robots, got {design.problem.robots:,}."
        )
    moving = read_count("most_moving", moving, _MOST_ROWS, OptionError, least=0)
    points = read_count("most_points", points, MOST_POINTS, OptionError, least=0)
    if not (fleet := design.problem.fleet):
        if moving or points:
            name = "most_moving" if moving else "most_points"
            raise OptionError(f"{name} is for fleets. For one plant, use parameters.")
        return design
    if fleet.onboard:
        most = read_count("most_neighbours", neighbours, _MOST_ROWS, OptionError)
        design = design.changed("problem.fleet.onboard", most_neighbours=most)
    return design.changed("problem.fleet", most_moving=moving, most_points=points)


def _write(folder: Path, texts: dict[str, str], name: str) -> None:
    files = {
        folder / path: _mark(folder / path, name) + text.encode() for path, text in texts.items()
    }
    for path in (path for path in files if path.exists() and not _is_ours(path, name)):
        raise OptionError(
            f"{path} was not written by an export of that name, so it is not overwritten. "
            "Choose another folder or name."
        )
    for other in folder.glob("*_config.h"):
        if other.name != f"{name}_config.h" and other.name.lower() == f"{name.lower()}_config.h":
            raise OptionError(f"name differs from that of {other} only in its letter case.")
    earlier = [*folder.glob(f"{name}_*"), *folder.glob(f"example/{name}_*")]
    stale = [path for path in earlier if path not in files and _is_ours(path, name)]
    for parent in {path.parent for path in files}:
        parent.mkdir(parents=True, exist_ok=True)
    write_atomically(files, remove=stale)


def _mark(path: Path, name: str) -> bytes:
    """A file's first line. All exports in a folder share its CMakeLists.txt."""
    whose = "" if path.name == "CMakeLists.txt" else f" for {name}"
    text = f"Written by plantguard{whose}. The next export replaces this file."
    return (f"/* {text} */\n" if path.suffix in (".c", ".h") else f"# {text}\n").encode()


def _is_ours(path: Path, name: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.readline(200).strip() == _mark(path, name).strip()
