"""The core's headers for ctypes. They are the only definition of its structs and functions.

This reads the plain style of declaration that those headers keep to, and a test has the C compiler
confirm every size and offset.
"""

import ctypes
import re
from enum import IntEnum
from pathlib import Path
from typing import Any

_INSTALLED = Path(__file__).parents[2] / "core"
CORE = _INSTALLED if _INSTALLED.exists() else Path(__file__).parents[4] / "core"
HEADERS = (
    "kernel/signals.h",
    "kernel/problem.h",
    "kernel/hints.h",
    "solve/fleet/rules.h",
    "solve/settings.h",
    "plantguard.h",
    "kernel/terminal/recurrence.h",
    "host.h",
)
_NOISE = re.compile(r'/\*.*?\*/|^#.*?$|extern "C" \{|\bconst\b|\bstruct (?=\w+ \*)', re.S | re.M)
_DECLARATION = re.compile(
    r"typedef (?P<kind>struct|enum) \w* ?\{(?P<body>.*?)\} (?P<name>\w+);"
    r"|^(?P<is_type>typedef )?(?P<result>\w+ \*?)(?P<function>\w+)\((?P<arguments>.*?)\);",
    re.S | re.M,
)

TYPES: dict[str, Any] = {"int": ctypes.c_int, "double": ctypes.c_double, "size_t": ctypes.c_size_t}
STRUCTS: dict[str, Any] = {}
ENUMS: dict[str, Any] = {}
FUNCTIONS: dict[str, tuple[Any, list[Any]]] = {}
"""By name: the type of the result, and those of the arguments."""


def _type(name: str, *, is_pointer: bool) -> Any:
    if name == "void":
        return ctypes.c_void_p if is_pointer else None
    is_function = hasattr(TYPES[name], "_argtypes_")  # ctypes has only pointers to those.
    return ctypes.POINTER(TYPES[name]) if is_pointer and not is_function else TYPES[name]


def _declared(text: str) -> list[tuple[str, Any]]:
    """The names and the types in a declaration such as `double *a, b[3]`."""
    base, names = text.split(None, 1)
    found = []
    for star, name, length in re.findall(r"(\*?)(\w+)(?:\[(\d+)\])?", names):
        kind = _type(base, is_pointer=bool(star))
        found.append((name, kind * int(length) if length else kind))
    return found


def _members(body: str) -> dict[str, int]:
    return {name: value for value, name in enumerate(re.findall(r"PG_(\w+)", body))}


def _read(header: str) -> None:
    for found in _DECLARATION.finditer(_text_of(header)):
        if found["kind"] == "enum":
            name, members = found["name"], _members(found["body"])
            TYPES[name] = ctypes.c_int
            ENUMS[name] = globals()[name] = IntEnum(name, members)  # Pickle looks for it there.
        elif name := found["name"]:
            fields = [each for line in found["body"].split(";")[:-1] for each in _declared(line)]
            TYPES[name] = STRUCTS[name] = type(name, (ctypes.Structure,), {"_fields_": fields})
        else:
            listed = [each for each in found["arguments"].split(",") if each != "void"]
            ((_, result),), arguments = _declared(f"{found['result']}_"), map(_declared, listed)
            kinds = [kind for ((_, kind),) in arguments]
            if found["is_type"]:  # A callback gets its arrays as plain addresses.
                TYPES[found["function"]] = ctypes.CFUNCTYPE(result, *[ctypes.c_void_p] * len(kinds))
            else:
                FUNCTIONS[found["function"]] = result, kinds


def _text_of(header: str) -> str:
    return _NOISE.sub("", (CORE / header).read_text(encoding="utf-8"))


def operation_names() -> list[str]:
    """Those of `pg_operation`, in the order of their codes."""
    declarations = _DECLARATION.finditer(_text_of("kernel/sets/tape.h"))
    return list(_members(next(each["body"] for each in declarations if each["kind"] == "enum")))


for _header in HEADERS:
    _read(_header)

Doubles, Ints = ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_int)
Routine, Clock = TYPES["pg_routine"], TYPES["pg_time"]
FunctionStruct = STRUCTS["pg_function"]
LimitKind, Fault, EndingKind = ENUMS["pg_limit_kind"], ENUMS["pg_fault"], ENUMS["pg_ending_kind"]
NO_STATE = int(ENUMS["pg_status"].NO_STATE)
