"""A design as constant data in C. It walks the same structs as the binding does."""

import ctypes
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plantguard.trusted.binding.header import Doubles, EndingKind, FunctionStruct, Ints
from plantguard.trusted.binding.records import CoreDesign, Record
from plantguard.trusted.binding.tape import Tape, as_c, literal

# The kernel bounds these, for which it needs their tapes.
_BOUNDED = ("step", "limits", "input_limits", "terminal", "derivative")
_PER_LINE = 4


class Definitions:
    """Each method returns an expression, and first adds the definitions that it refers to."""

    def __init__(self, design: CoreDesign, tapes: dict[str, Tape], compiled: Iterable[str]) -> None:
        self._tapes, self._compiled = tapes, set(compiled)
        plant = design.problem.plant
        self._is_bounded = plant and (plant.errors or plant.ending.kind == EndingKind.ENDS_AT_REST)
        self._parts: list[str] = []

    def __str__(self) -> str:
        return "\n".join(self._parts)

    def struct(self, given: Record) -> str:
        values = (
            self._value(name, kind, getattr(given, name)) for name, kind in given.struct._fields_
        )
        return "{\n" + "".join(f"  {value},\n" for value in values) + "}"

    def doubles(self, name: str, values: ArrayLike) -> str:
        return self._array("double", name, [literal(float(each)) for each in np.ravel(values)])

    def strings(self, name: str, texts: Sequence[str]) -> str:
        return self._array("char *const", name, list(map(_string, texts)))

    def _value(self, name: str, kind: Any, value: Any) -> str:
        if kind is FunctionStruct:
            return "{0, 0, 0, 0, 0, 0, 0, 0, 0, 0}" if value is None else self._function(name)
        if value is None:
            return "0"
        if kind is Doubles:
            return self.doubles(name, value)
        if kind is Ints:
            return self._array("int", name, [str(int(each)) for each in np.ravel(value)])
        if hasattr(kind, "contents"):
            records = value if isinstance(value, tuple) else (value,)
            return self._array(kind._type_.__name__, name, list(map(self.struct, records)))
        if isinstance(value, Record):
            return self.struct(value)
        if issubclass(kind, ctypes.Array):
            return "{" + ", ".join(map(str, value)) + "}"
        return literal(float(value)) if kind is ctypes.c_double else str(int(value))

    def _function(self, name: str) -> str:
        tape, routine = self._tapes[name], "0"
        if name in self._compiled:
            self._parts.append("static " + as_c(routine := f"model_{name}", tape))
        parts: list[object] = [0, 0, 0, 0, 0]
        if routine == "0" or (self._is_bounded and name in _BOUNDED):
            rows = ["{{{}, {}, {}, {}}}".format(*row) for row in tape.instructions.tolist()]
            parts = [len(tape.constants), tape.register_count, len(rows)]
            parts += [self.doubles(name, tape.constants), self._array("pg_instruction", name, rows)]
        return "{" + ", ".join(map(str, [*tape.sizes, *parts, routine, 0])) + "}"

    def _array(self, kind: str, name: str, items: list[str]) -> str:
        """An empty one gets an entry, because C has none, and null would mean "not given"."""
        if not items and kind not in ("int", "double"):
            return "0"
        name, items = f"{name}_{len(self._parts)}", items or ["0"]
        lines = (", ".join(items[i : i + _PER_LINE]) for i in range(0, len(items), _PER_LINE))
        body = ",\n  ".join(lines)
        self._parts.append(f"static const {kind} {name}[] = {{\n  {body}}};\n")
        return name


def _string(text: str) -> str:
    """Whatever it holds, it stays text. A question mark could start a trigraph."""
    data = text.encode("utf-8", "replace")[:500].replace(b"\0", b" ")
    plain = (chr(b) if 32 <= b < 127 and chr(b) not in '"\\?*' else f"\\{b:03o}" for b in data)
    return f'"{"".join(plain)}"'
