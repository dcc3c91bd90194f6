"""A design as the core reads it: structs, with functions as tapes or compiled code."""

import ctypes
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import casadi as ca
import numpy as np

from plantguard.trusted.binding import compiler, library
from plantguard.trusted.binding.header import STRUCTS, Doubles, FunctionStruct, Ints, Routine
from plantguard.trusted.binding.library import pointer_to
from plantguard.trusted.binding.records import CoreDesign, Record
from plantguard.trusted.binding.tape import Tape, as_c, record, sizes_of
from plantguard.trusted.symbolic.functions import Evaluator, Function

# These run only in recovery or on a detour, or are only ever bounded, and are long.
_SELDOM = {"limit_gradient", "drive_along", "grip", "keep_right", "derivative"}
_WORTH_COMPILING = 1000  # Instructions times steps times robots.
# Instructions. Compilers take far longer than in proportion. The second is for once an iteration.
_LONGEST_COMPILED, _LONGEST_AT_THE_END = 24_000, 12_000
_Instructions = ctypes.POINTER(STRUCTS["pg_instruction"])
_TRIED_SIZES = (0.0, 0.01, 0.3, 1.0, 1.0, 30.0, np.nan)  # Of the arguments, to check compiled code.


class Program:
    """The functions of one design, by name. It never changes, so copies of a filter share it."""

    def __init__(self, design: Record) -> None:
        self.tapes = {name: record(function) for name, function in _functions(design)}
        self.routines: dict[str, object] = {}

    @classmethod
    def compiled(cls, design: CoreDesign, on_compiling: Callable[[], None] = lambda: None) -> Self:
        """With compiled code in place of the interpreter, where that is wanted and can be had."""
        self = cls(design)
        hot = {
            name: tape
            for name, tape in self.tapes.items()
            if tape and name not in _SELDOM and pays_to_compile(name, tape)
        }
        work = (
            sum(len(tape.instructions) for tape in hot.values())
            * design.hints.horizon
            * design.problem.robots
        )
        wish = compiler.mode()
        if wish == "always" or (wish == "auto" and work >= _WORTH_COMPILING):
            on_compiling()
            self._compile(hot)
        return self

    def _compile(self, tapes: dict[str, Tape]) -> None:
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
        routine, function = ctypes.cast(built[f"model_{name}"], Routine), struct_of(tape)
        registers = np.pad(tape.constants, (0, tape.register_count - len(tape.constants)))
        for size in _TRIED_SIZES:
            a, b = (size * rng.uniform(-0.3, 1, count) for count in tape.sizes[:2])
            wanted, found = np.zeros((2, tape.sizes[2]))
            interpret(ctypes.byref(function), *map(pointer_to, (registers, a, b, wanted)))
            routine(a.ctypes.data, b.ctypes.data, found.ctypes.data)
            if not np.array_equal(wanted, found, equal_nan=True):
                return False
    return True


def struct_of(tape: Tape) -> FunctionStruct:
    """It points into the tape."""
    counts = len(tape.constants), tape.register_count, len(tape.instructions)
    arrays = pointer_to(tape.constants), tape.instructions.ctypes.data_as(_Instructions)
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
    """One filter's `pg_design`, or a `pg_loop_problem`, with all that it points to.

    Attributes:
        interruptions: What callbacks caught that has to be raised once the core has returned.
    """

    def __init__(self, design: Record, program: Program) -> None:
        self._program = program
        self._held: list[object] = []
        self.interruptions: list[BaseException] = []
        self.struct = self._filled(design)
        if isinstance(design, CoreDesign) and design.deadline:
            self.struct.now = library.host_clock()

    def _filled(self, given: Record) -> Any:
        struct = given.struct()
        for name, kind in struct._fields_:
            if (value := getattr(given, name)) is not None:
                setattr(struct, name, self._converted(name, kind, value))
        return struct

    def _converted(self, name: str, kind: Any, value: Any) -> object:
        if kind is FunctionStruct:
            return self._function(name, value)
        if kind in (Doubles, Ints):
            # Not the ctypes type itself: NumPy ignores an interrupt while it examines one.
            array = np.ascontiguousarray(value, dtype=np.float64 if kind is Doubles else np.intc)
            self._held.append(array)
            return pointer_to(array)
        if hasattr(kind, "contents"):  # A pointer to one record, or to several.
            records = value if isinstance(value, tuple) else (value,)
            structs = list(map(self._filled, records))
            self._held += [structs, items := (kind._type_ * len(structs))(*structs)]
            return ctypes.cast(items, kind)
        if isinstance(value, Record):
            self._held.append(struct := self._filled(value))
            return struct
        return value

    def _function(self, name: str, function: Function) -> FunctionStruct:
        if (tape := self._program.tapes[name]) is None:
            self._held.append(callback := Routine(_Callback(function, self.interruptions)))
            return FunctionStruct(*sizes_of(function), callback=callback)
        struct = struct_of(tape)
        if name in self._program.routines:
            struct.compiled = self._program.routines[name]
        return struct


class _Callback:
    """Lets CasADi evaluate what is no tape. Where it fails, the core sees NaN."""

    def __init__(self, function: Function, interruptions: list[BaseException]) -> None:
        sizes, self._interruptions = sizes_of(function), interruptions
        self._evaluator = Evaluator(
            function, [(size,) for size in (*sizes[: function.n_in()], sizes[2])]
        )
        arrays = (*self._evaluator.arguments, *self._evaluator.results)
        *self._arguments, self._result = [(array.ctypes.data, array.nbytes) for array in arrays]

    def __call__(self, a: int, b: int, out: int) -> None:
        try:
            for (place, size), given in zip(self._arguments, (a, b), strict=False):
                ctypes.memmove(place, given, size)
            self._evaluator.results[0].fill(np.nan)
            self._evaluator.evaluate()
            if not self._evaluator.has_failed():
                ctypes.memmove(out, *self._result)
        except Exception:  # The ladder must reach its end, whatever the model does.
            pass
        except BaseException as interruption:
            self._interruptions.append(interruption)


def _functions(given: Record) -> Iterator[tuple[str, Function]]:
    for name, _ in given.struct._fields_:
        if isinstance(value := getattr(given, name), ca.Function):
            yield name, value
        elif isinstance(value, Record):
            yield from _functions(value)
