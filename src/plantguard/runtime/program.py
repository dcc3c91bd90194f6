"""A design as the core reads it: structs, with functions as tapes or compiled code."""

import ctypes
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from plantguard.design.progress import report
from plantguard.design.record import Design, LoopDesign
from plantguard.model.kernel import Function, Kernel
from plantguard.runtime import compiler, library
from plantguard.runtime.library import (
    DesignStruct,
    Doubles,
    FunctionStruct,
    Ints,
    LoopStruct,
    Routine,
)
from plantguard.runtime.tape import Tape, as_c, record, sizes_of

# These run only in recovery or on a detour, or are only ever bounded, and are long.
_SELDOM = {"limit_gradient", "drive_along", "grip", "keep_right", "derivative"}
_WORTH_COMPILING = 1000  # Instructions times steps times robots.
# Instructions. Compilers take far longer than in proportion. The second is for once an iteration.
_LONGEST_COMPILED, _LONGEST_AT_THE_END = 24_000, 12_000
_TRIED_SIZES = (0.0, 0.01, 0.3, 1.0, 1.0, 30.0, np.nan)  # Of the arguments, to check compiled code.


class Program:
    """The functions of one design, by name. It never changes, so copies of a filter share it."""

    def __init__(self, design: Design | LoopDesign, *, may_compile: bool = True) -> None:
        self.tapes = {name: record(function) for name, function in _functions(design)}
        self.routines: dict[str, object] = {}
        if not may_compile or isinstance(design, LoopDesign):
            return
        hot = {
            name: tape
            for name, tape in self.tapes.items()
            if tape and name not in _SELDOM and pays_to_compile(name, tape)
        }
        work = sum(len(tape.instructions) for tape in hot.values()) * design.horizon * design.robots
        wish = compiler.mode()
        if wish == "always" or (wish == "auto" and work >= _WORTH_COMPILING):
            self._compile(hot)

    def _compile(self, tapes: dict[str, Tape]) -> None:
        report("compiling the model")
        source = "".join(as_c(f"model_{name}", tape) for name, tape in tapes.items())
        agrees = partial(_agrees, tapes)
        if built := compiler.compiled(f"#include <math.h>\n{source}", agrees):
            self.routines = {name: ctypes.cast(built[f"model_{name}"], Routine) for name in tapes}


@np.errstate(all="ignore")
def _agrees(tapes: dict[str, Tape], built: ctypes.CDLL) -> bool:
    """Whether it has each function, and gives the interpreter's very values at some points."""
    rng, interpret = np.random.default_rng(0), library.core_library().pg_host_interpret
    for name, tape in tapes.items():
        if not hasattr(built, f"model_{name}"):
            return False
        routine, function = ctypes.cast(built[f"model_{name}"], Routine), _struct_of(tape)
        registers = np.pad(tape.constants, (0, tape.register_count - len(tape.constants)))
        for size in _TRIED_SIZES:
            a, b = (size * rng.uniform(-0.3, 1, count) for count in tape.sizes[:2])
            wanted, found = np.zeros((2, tape.sizes[2]))
            interpret(ctypes.byref(function), registers.ctypes, a.ctypes, b.ctypes, wanted.ctypes)
            routine(a.ctypes.data, b.ctypes.data, found.ctypes.data)
            if not np.array_equal(wanted, found, equal_nan=True):
                return False
    return True


def _struct_of(tape: Tape) -> FunctionStruct:
    """It points into the tape."""
    counts = len(tape.constants), tape.register_count, len(tape.instructions)
    arrays = tape.constants.ctypes.data_as(Doubles), tape.instructions.ctypes.data_as(Ints)
    return FunctionStruct(*tape.sizes, *counts, *arrays)


def pays_to_compile(name: str, tape: Tape) -> bool:
    """A large matrix of constants takes long to compile, and is no quicker for it."""
    length, copied = len(tape.instructions), tape.sizes[2]
    longest = (
        _LONGEST_AT_THE_END
        if name in ("cone", "cone_jacobian", "terminal", "resting")
        else _LONGEST_COMPILED
    )
    return length <= longest and not (copied > 2000 and copied > 0.8 * length)


class Binding:
    """One filter's `pg_design`, or a `pg_loop_design`, with all that it points to.

    Attributes:
        interruptions: What callbacks caught that has to be raised once the core has returned.
    """

    def __init__(self, design: Design | LoopDesign, program: Program) -> None:
        self._program = program
        self._held: list[object] = []
        self.interruptions: list[BaseException] = []
        self.struct = self._filled(
            DesignStruct if isinstance(design, Design) else LoopStruct, design
        )
        if isinstance(design, Design) and design.deadline:
            self.struct.now = library.host_clock()

    def _filled(self, kind: Any, given: object) -> Any:
        struct = kind()
        for name, field in kind._fields_:
            if name != "now" and (value := getattr(given, name)) is not None:
                setattr(struct, name, self._converted(name, field, value))
        return struct

    def _converted(self, name: str, kind: Any, value: Any) -> object:
        if kind is FunctionStruct:
            return self._function(name, value)
        if kind in (Doubles, Ints):
            # Not the ctypes type itself: NumPy ignores an interrupt while it examines one.
            array = np.ascontiguousarray(value, dtype=np.float64 if kind is Doubles else np.intc)
            self._held.append(array)
            return array.ctypes.data_as(kind)
        if hasattr(kind, "contents"):  # A pointer to one record, or to several.
            records = value if isinstance(value, tuple) else (value,)
            structs = [self._filled(kind._type_, each) for each in records]
            self._held += [structs, items := (kind._type_ * len(structs))(*structs)]
            return ctypes.cast(items, kind)
        return value

    def _function(self, name: str, function: Function) -> FunctionStruct:
        if (tape := self._program.tapes[name]) is None:
            self._held.append(callback := Routine(_Callback(function, self.interruptions)))
            return FunctionStruct(*sizes_of(function), callback=callback)
        struct = _struct_of(tape)
        if name in self._program.routines:
            struct.compiled = self._program.routines[name]
        return struct


class _Callback:
    """Lets CasADi evaluate what is no tape. Where it fails, the core sees NaN."""

    def __init__(self, function: Function, interruptions: list[BaseException]) -> None:
        sizes, self._interruptions = sizes_of(function), interruptions
        self._kernel = Kernel(function, [(size,) for size in (*sizes[: function.n_in()], sizes[2])])
        arrays = (*self._kernel.arguments, *self._kernel.results)
        *self._arguments, self._result = [(array.ctypes.data, array.nbytes) for array in arrays]

    def __call__(self, a: int, b: int, out: int) -> None:
        try:
            for (place, size), given in zip(self._arguments, (a, b), strict=False):
                ctypes.memmove(place, given, size)
            self._kernel.results[0].fill(np.nan)
            self._kernel.evaluate()
            if not self._kernel.has_failed():
                ctypes.memmove(out, *self._result)
        except Exception:  # The ladder must reach its end, whatever the model does.
            pass
        except BaseException as interruption:
            self._interruptions.append(interruption)


def _functions(record: Any) -> Iterator[tuple[str, Function]]:
    for name in (field.name for field in fields(record) if field.name != "about"):
        if isinstance(value := getattr(record, name), ca.Function):
            yield name, value
        elif is_dataclass(value):
            yield from _functions(value)
