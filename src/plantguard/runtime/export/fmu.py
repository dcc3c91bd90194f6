"""A filter as an FMU for co-simulation: its description, its sources, and a binary."""

import hashlib
import io
import re
import struct
import sys
import uuid
import zipfile
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from plantguard.design.record import Design
from plantguard.errors import OptionError
from plantguard.model.interrupts import interruptible
from plantguard.reading.arrays import describe
from plantguard.runtime.export.files import export_files, part
from plantguard.runtime.export.folder import is_free_name, with_room
from plantguard.runtime.export.single import as_single_file
from plantguard.runtime.files import write_atomically
from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.compiler import shared_library

_PLATFORMS = {"win32": ("win", "dll"), "darwin": ("darwin", "dylib")}
_STATUS = "0 is passed, 1 modified, 2 backup, and 3 recovering, which carries no guarantee."
_GRADE = "0 is none, 1 one step, 2 sampled, and 3 forever."
_TAKE_OVER = "Whether the plant is already running, and has had the first command all along."


class _Real(NamedTuple):
    name: str
    causality: str
    start: float


@interruptible()
def export_fmu(design: Design, parameters: Array, path: str | PathLike[str]) -> None:
    if not isinstance(path, str | PathLike) or Path(path).suffix.lower() != ".fmu":
        shown = repr(str(path)) if isinstance(path, str | PathLike) else describe(path)
        raise OptionError(f"path must be that of a file that ends in .fmu, got {shown}.")
    stem = re.sub(r"\W", "_", Path(path).stem, flags=re.ASCII)
    name, reals = stem if is_free_name(stem) else "guard", list(_reals(design, parameters))
    sources = as_single_file(export_files(with_room(design, 0, 0, 0), parameters, name), name)
    digest = hashlib.sha256(repr((sources, reals)).encode()).digest()
    guid = f"{{{uuid.UUID(bytes=digest[:16])}}}"
    sources[f"{name}_fmu.c"] = part("guard_fmu.c", name, _constants(reals, guid))
    folder, suffix = _PLATFORMS.get(sys.platform, ("linux", "so"))
    files = {
        "modelDescription.xml": _description(design, name, guid, reals),
        f"binaries/{folder}{8 * struct.calcsize('P')}/{name}.{suffix}": shared_library(
            sources, "-DFMI2_OVERRIDE_FUNCTION_PREFIX"
        ),
    } | {f"sources/{file}": text.encode() for file, text in sources.items()}
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for file, data in files.items():
            entry = zipfile.ZipInfo(file)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        write_atomically({Path(path): buffer.getvalue()})
    except OSError as error:
        raise OptionError(f"cannot write to {path}: {error.strerror}.") from None


def _reals(design: Design, parameters: Array) -> Iterator[_Real]:
    """In the order of their value references."""
    about, robot = design.about, design.about.robot
    x, u = robot.equilibrium
    rows = [f"{k + 1}." for k in range(design.problem.robots)] if design.fleet else [""]

    def signals(role: str, causality: str, names: Iterable[str], starts: Array) -> list[_Real]:
        pairs = list(zip(names, starts.tolist(), strict=True))
        return [_Real(f"{role}.{row}{name}", causality, v) for row in rows for name, v in pairs]

    yield from signals("measured", "input", robot.reading_names, robot.reading(x, u))
    yield from signals("command", "input", robot.input_names, robot.at_levels(u))
    is_load = about.is_drifting & np.isfinite(about.errors.parameters if about.errors else 0)
    for name, value, varies in zip(
        robot.parameters.names, parameters.tolist(), is_load, strict=True
    ):
        yield (
            _Real(f"load.{name}", "input", value)
            if varies
            else _Real(f"parameter.{name}", "parameter", value)
        )
    yield from signals("safe", "output", robot.input_names, robot.at_levels(u))


def _constants(reals: list[_Real], guid: str) -> str:
    loads = [
        int(each.name.startswith("load."))
        for each in reals
        if each.name.startswith(("load.", "parameter."))
    ]
    return (
        f'static const char GUID[] = "{guid}";\n'
        f"static const double STARTS[] = {{{', '.join(repr(each.start) for each in reals)}}};\n"
        f"static const int IS_LOAD[] = {{{', '.join(map(str, [*loads, 0]))}}};\n"
    )


def _description(design: Design, name: str, guid: str, reals: list[_Real]) -> bytes:
    period, add = repr(design.about.robot.dt), ElementTree.SubElement
    root = ElementTree.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=name,
        guid=guid,
        description=f"A safety filter for steps of {period} s. See sources/{name}.h.",
        generationTool=f"plantguard {version('plantguard')}",
        variableNamingConvention="flat",
    )
    flags = (
        "canHandleVariableCommunicationStepSize",
        "canNotUseMemoryManagementFunctions",
        "canGetAndSetFMUstate",
    )
    listed = add(
        add(root, "CoSimulation", dict.fromkeys(flags, "true"), modelIdentifier=name), "SourceFiles"
    )
    for file in (f"{name}.c", f"{name}_fmu.c"):
        add(listed, "File", name=file)
    add(root, "DefaultExperiment", startTime="0", stepSize=period)
    variables, taken = add(root, "ModelVariables"), set[str]()

    def variable(called: str, reference: int, kind: str, start: str | None, **more: str) -> None:
        # XML cannot hold every character, and two names must not become the same by that.
        called = "".join(c if c.isprintable() else "_" for c in called)
        while called in taken:
            called += "_"
        taken.add(called)
        scalar = add(variables, "ScalarVariable", more, name=called, valueReference=str(reference))
        add(scalar, kind, {"start": start} if start else {})

    for reference, (called, causality, start) in enumerate(reals):
        variability = {"input": "continuous", "parameter": "tunable", "output": "discrete"}[
            causality
        ]
        given = None if causality == "output" else repr(start)
        variable(called, reference, "Real", given, causality=causality, variability=variability)
    variable(
        "status",
        0,
        "Integer",
        None,
        causality="output",
        variability="discrete",
        description=_STATUS,
    )
    variable(
        "grade", 1, "Integer", None, causality="local", variability="discrete", description=_GRADE
    )
    variable(
        "take_over",
        0,
        "Boolean",
        "false",
        causality="parameter",
        variability="fixed",
        description=_TAKE_OVER,
    )
    structure = add(root, "ModelStructure")
    outputs = [str(k) for k, each in enumerate(variables, 1) if each.get("causality") == "output"]
    # An output changes only in a step, so a loop through the filter is no algebraic one.
    for kind, more in (("Outputs", {"dependencies": ""}), ("InitialUnknowns", {})):
        unknowns = add(structure, kind)
        for index in outputs:
            add(unknowns, "Unknown", more, index=index)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))
