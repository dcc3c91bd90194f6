"""The core's files that a design needs, flat and under one filter's name."""

import re

from plantguard.design.record import Design
from plantguard.trusted.binding.header import CORE

# For each kind of system, the functions that lay out its checker and its strategy.
_SYSTEMS = (
    ("pg_lay_out_fleet", "pg_lay_out_fleet_strategy"),
    ("pg_lay_out_uncertain_plant", "pg_lay_out_tube_strategy"),
    ("pg_lay_out_exact_plant", "pg_lay_out_exact_strategy"),
)
_FOR_DESIGNING = ("pg_try_backup", "pg_measure_rest")
_INCLUDED = re.compile(r'#include "([\w/]+\.h)"')
_DEFINED = re.compile(r"^(?!static)\w[\w *]*?\b(pg_\w+)\(", re.MULTILINE)
_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)


def _system_of(design: Design) -> tuple[str, str]:
    return _SYSTEMS[0 if not design.plant else 1 if design.plant.tube else 2]


def configuration(design: Design) -> str:
    """Macros that let the compiler leave out what this design does not need."""
    (checker, strategy), problem = _system_of(design), design.problem
    fleet = problem.fleet
    is_plain = not (problem.levels or problem.jitter or design.about.is_drifting.any())
    is_plain &= not (fleet and (fleet.hover or fleet.footprint or fleet.most_points))
    macros = {"CHECKER": checker, "STRATEGY": strategy, "IS_PLAIN": int(is_plain)}
    return "".join(f"#define PG_{name} {value}\n" for name, value in macros.items())


def core_files(design: Design) -> dict[str, str]:
    """By their paths in the core: `filter.c`, and all that it calls for this kind of system."""
    texts = {
        path.relative_to(CORE).as_posix(): path.read_text(encoding="utf-8")
        for path in sorted(CORE.rglob("*.[ch]"))
    }
    homes = {name: path for path, text in texts.items() for name in functions_in({path: text})}
    for name in set(_FOR_DESIGNING).union(*_SYSTEMS) - set(_system_of(design)):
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
