"""The text of each file of an export."""

import copy
import ctypes
import re
from pathlib import Path

from plantguard.design.record import Design
from plantguard.errors import ModelError
from plantguard.runtime.budget import with_proof_rounds
from plantguard.runtime.export.maths import library_values
from plantguard.runtime.export.recording import record_calls
from plantguard.runtime.export.sources import (
    configuration,
    core_files,
    flat_name,
    flattened,
    functions_in,
)
from plantguard.runtime.export.summary import summary
from plantguard.runtime.reasons import kind_name
from plantguard.trusted.arrays import Array
from plantguard.trusted.binding import c_data
from plantguard.trusted.binding.c_data import Definitions
from plantguard.trusted.binding.core import Core
from plantguard.trusted.binding.header import LimitKind, Routine
from plantguard.trusted.binding.library import portable_library
from plantguard.trusted.binding.program import Binding, Program, pays_to_compile

_FRONT = 256  # Bytes for the signals and the outcome of a call.
_CMAKE = """cmake_minimum_required(VERSION 3.13)
project(plantguard_filters C)
file(GLOB filters "${CMAKE_CURRENT_LIST_DIR}/*_target.cmake")
foreach(filter IN LISTS filters)
  include("${filter}")
endforeach()
"""
_TARGET = """set(sources {sources})
list(TRANSFORM sources PREPEND "${{CMAKE_CURRENT_LIST_DIR}}/")
add_library({name} STATIC ${{sources}})
target_include_directories({name} PUBLIC "${{CMAKE_CURRENT_LIST_DIR}}")
if(NOT MSVC)
  target_compile_options({name} PRIVATE -fno-math-errno -ffunction-sections -fdata-sections)
  target_link_libraries({name} PUBLIC m)
endif()
"""


def export_files(design: Design, parameters: Array, name: str) -> dict[str, str]:
    """By their paths in the folder."""
    program = Program(design)
    if any(tape is None for tape in program.tapes.values()):
        raise ModelError(
            "this filter cannot be exported, because its model or its terminal set calls a spline, "
            "a solver or a large table, which only Python can run. Write that part in plain "
            "operations, or as a linear table of up to 2,500 entries."
        )
    design = with_proof_rounds(design, program)
    sources, config = core_files(design), f'#include "{name}_config.h"\n'
    core = Core(design, program, portable_library())
    core.parameters[:] = parameters
    parts = _own_parts(core, program, functions_in(sources), name)
    texts = {name + end: text for end, text in parts.items()}
    texts |= {flat_name(name, path): text for path, text in sources.items()}
    files = {
        path: config * path.endswith(".c") + flattened(name, text, sources)
        for path, text in texts.items()
    }
    built = [path for path in files if path.endswith(".c") and path != f"{name}_main.c"]
    return files | {
        f"example/{name}_example.c": part("guard_example.c", name),
        f"{name}_target.cmake": _TARGET.format(name=name, sources="\n  ".join(built)),
        "CMakeLists.txt": _CMAKE,
    }


def _own_parts(
    core: Core[Design], program: Program, functions: list[str], name: str
) -> dict[str, str]:
    """The files that are not the core's, by what follows the name."""
    design, parameters = core.design, core.parameters
    tapes = {key: tape for key, tape in program.tapes.items() if tape}
    compiled = [key for key, tape in tapes.items() if pays_to_compile(key, tape)]
    doubles = len(parameters) + 2 * design.problem.n + core.u.size + core.plan.size
    size = _core_size(design, program, compiled) + _FRONT + 8 * doubles
    renamed = [*functions, "pg_exported", "pg_recorded"]
    renames = "".join(f"#define {each} {name}_{each}\n" for each in renamed)
    outputs = design.problem.reading_count if design.about.robot.outputs else 0
    inner = f"PLAN_SIZE = {core.plan.size}, START_SIZE = {design.problem.n}, OUTPUTS = {outputs}"
    fillings = {
        ".h": _sizes(design, size, name),
        "_config.h": configuration(design) + renames,
        "_design.h": f"enum {{ {inner} }};\n",
    } | dict.fromkeys((".c", "_self_test.c", "_main.c"), "")
    parts = {end: part(f"guard{end}", name, filling) for end, filling in fillings.items()}
    data, calls = Definitions(design, tapes, compiled), Definitions(design, {}, ())
    twin = Core(design, program, portable_library())
    twin.parameters[:] = parameters
    exported, recorded = _exported(data, design, parameters), _recorded(calls, core, twin)
    return parts | {
        ".h": summary(design, parameters, size) + parts[".h"],
        "_design.c": _defined(name, data, "pg_export pg_exported", exported),
        "_calls.c": _defined(name, calls, "pg_recording pg_recorded", recorded),
    }


def part(file: str, name: str, filling: str = "") -> str:
    # The file that calls the core is trusted, and the others are not.
    folder = Path(c_data.__file__).parent if file == "guard.c" else Path(__file__).with_name("c")
    text = (folder / file).read_text(encoding="utf-8")
    text = re.sub(
        r"\b(guard(?=_|\.h)|GUARD(?=_))",
        lambda found: name.upper() if found[1].isupper() else name,
        text,
    )
    return re.sub(r"/\* [A-Z]+ \*/\n", lambda _: filling, text)


def _sizes(design: Design, size: int, name: str) -> str:
    fleet = design.problem.fleet
    sizes = {
        "ROBOTS": design.problem.robots,
        "STATES": design.problem.state_count,
        "READINGS": design.problem.reading_count,
        "INPUTS": design.problem.m,
        "PARAMETERS": design.problem.parameter_count,
        "MOST_NEIGHBOURS": fleet.onboard.most_neighbours if fleet and fleet.onboard else 0,
        "MOST_MOVING": fleet.most_moving if fleet else 0,
        "MOST_POINTS": fleet.most_points if fleet else 0,
        "BYTES": size,
        "PERIOD": f"{design.about.robot.dt!r} /* In seconds. */",
    }
    return "".join(f"#define {name.upper()}_{key} {value}\n" for key, value in sizes.items())


def _core_size(design: Design, interpreted: Program, compiled: list[str]) -> int:
    """A compiled function needs no registers. Nothing is called here."""
    program = copy.copy(interpreted)
    program.routines = dict.fromkeys(compiled, Routine(lambda *_: None))
    binding = Binding(design, program)
    return int(portable_library().pg_size(ctypes.byref(binding.struct)))


def _exported(data: Definitions, design: Design, parameters: Array) -> list[str]:
    robot = design.about.robot
    arrays = {
        "rest": robot.at_levels(robot.equilibrium[1]),
        "unknown_start": design.problem.unknown_start,
        "parameters": parameters,
        "least": design.about.settable[0],
        "most": design.about.settable[1],
        "is_drifting": design.about.is_drifting.astype(float),
    }
    return [
        data.struct(design),
        *(data.doubles(key, values) for key, values in arrays.items()),
        data.strings("limit_names", design.about.limit_names),
        data.strings("kind_names", list(map(kind_name, LimitKind))),
    ]


def _recorded(data: Definitions, core: Core[Design], twin: Core[Design]) -> list[str]:
    count, calls, sizes = record_calls(core, twin)
    arrays = {"calls": calls, "input_sizes": sizes, "values": library_values()}
    return [str(len(calls)), str(count), *(data.doubles(*each) for each in arrays.items())]


def _defined(name: str, data: Definitions, declared: str, fields: list[str]) -> str:
    body = ",\n".join(fields)
    includes = f'#include <math.h>\n\n#include "{name}_design.h"\n'
    return f"{includes}\n{data}\nconst {declared} = {{\n{body}}};\n"
