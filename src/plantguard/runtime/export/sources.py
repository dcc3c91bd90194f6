"""The core's files that a design needs, flat and under one filter's name."""

import re
from pathlib import Path

from plantguard.design.record import Design

_SYSTEMS = ("pg_lay_out_fleet", "pg_lay_out_uncertain_plant", "pg_lay_out_plant")
_FOR_DESIGNING = ("pg_try_tail", "pg_measure_rest")
_INCLUDED = re.compile(r'#include "([\w/]+\.h)"')
_DEFINED = re.compile(r"^(?!static)\w[\w *]*?\b(pg_\w+)\(", re.MULTILINE)
_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)


def system_of(design: Design) -> str:
    """The function that lays it out."""
    return _SYSTEMS[0 if not design.plant else 1 if design.plant.tube else 2]


def core_files(design: Design) -> dict[str, str]:
    """By their paths in the core: the ladder, and all that it calls for this kind of system."""
    folder = Path(__file__).parents[1] / "core"
    folder = folder if folder.exists() else Path(__file__).parents[4] / "core"  # In a clone.
    texts = {
        path.relative_to(folder).as_posix(): path.read_text(encoding="utf-8")
        for path in sorted(folder.rglob("*.[ch]"))
    }
    homes = {name: path for path, text in texts.items() for name in functions_in({path: text})}
    for name in {*_SYSTEMS, *_FOR_DESIGNING} - {system_of(design)}:
        del homes[name]
    needed, waiting = set(), ["filter.c"]
    while waiting:
        if (path := waiting.pop()) not in needed:
            needed.add(path)
            code = _COMMENT.sub("", texts[path])
            waiting += _INCLUDED.findall(code)
            # A header's declarations call nothing.
            used = code if path.endswith(".c") else _DEFINED.sub("", code)
            waiting += [homes[name] for name in re.findall(r"\bpg_\w+", used) if name in homes]
    return {path: text for path, text in texts.items() if path in needed}


def functions_in(files: dict[str, str]) -> list[str]:
    """Those that another file can call."""
    texts = (text for path, text in files.items() if path.endswith(".c"))
    return [name for text in texts for name in _DEFINED.findall(text)]


def flat_name(name: str, path: str) -> str:
    return f"{name}_core_{path.replace('/', '_')}"


def flattened(name: str, text: str, core: dict[str, str]) -> str:
    """With its includes of the core's files renamed."""
    return _INCLUDED.sub(
        lambda found: f'#include "{flat_name(name, found[1])}"' if found[1] in core else found[0],
        text,
    )
