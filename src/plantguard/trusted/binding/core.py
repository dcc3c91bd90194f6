"""One filter's memory, and the calls into the core that use it."""

import ctypes
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from plantguard.errors import OptionError
from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.header import STRUCTS
from plantguard.trusted.binding.library import core_library, pointer_to
from plantguard.trusted.binding.program import Binding, Program
from plantguard.trusted.binding.records import CoreDesign

AnyDesign = TypeVar("AnyDesign", bound=CoreDesign)
_Signals, _Outcome, _Limit = (STRUCTS[f"pg_{name}"] for name in ("signals", "outcome", "limit"))
_MOST_BYTES = 2**32  # Below this, no index in the core overflows.
_ALIGNMENT = 64
MOST_MOVING, MOST_NEIGHBOURS, MOST_POINTS = 1000, 100_000, 100_000
_Saved = tuple[bytes, Array, Array, list[int]]


class Work(NamedTuple):
    """The rounds of the last call, and those among them that proved a new plan."""

    whole: int
    proof: int


class Core(Generic[AnyDesign]):
    """The core sees no array but these, so nothing that a caller does can harm it.

    Attributes:
        x, u, parameters: To be filled before a call. NaN marks what is lost of the first two.
        is_stale: By parameter, whether its measurement is lost, so that its value is an old one.
        start: The least and the most that each state can be at the first call.
        plan: The last decision's inputs, and then its states.
        addresses: Of the arguments of `pg_filter`.
        state: The bytes of all that the core remembers.
    """

    def __init__(
        self, design: AnyDesign, program: Program | None = None, library: ctypes.CDLL | None = None
    ) -> None:
        self._library, self._program = (
            library or core_library(),
            program or Program.compiled(design),
        )
        problem, steps = design.problem, design.hints.horizon
        rows, whole = problem.rows, (problem.plant or problem).n
        self.x, self.u = np.zeros((*rows, problem.reading_count)), np.zeros((*rows, problem.m))
        self.parameters, self.start = problem.parameters.copy(), problem.unknown_start.copy()
        self.plan_shapes = (steps, *rows, problem.m), (steps + 1, *rows, whole)
        self.plan = np.zeros(sum(np.prod(shape) for shape in self.plan_shapes))
        self.is_stale = np.zeros(len(self.parameters), np.intc)
        self.signals = _Signals(
            *map(pointer_to, (self.x, self.u, self.parameters)),
            start=pointer_to(self.start),
            is_stale=pointer_to(self.is_stale),
            budget=design.budget,
        )
        self._applied = np.zeros_like(self.u)
        self._to_applied, self._is_overridden = pointer_to(self._applied), False
        self.outcome = _Outcome()
        self._held: list[object] = []
        self._allocate(design)

    def _allocate(self, design: AnyDesign, remembered: bytes = b"") -> None:
        binding = Binding(design, self._program)
        size = self._library.pg_size(ctypes.byref(binding.struct))
        if size > _MOST_BYTES:
            raise OptionError(
                f"this filter would need {size / 2**30:.1f} GB, and the limit is "
                f"{_MOST_BYTES // 2**30} GB. Shorten the horizon or the delay, or split the fleet."
            )
        block = np.zeros(size + _ALIGNMENT, dtype=np.uint8)
        memory = ctypes.c_void_p(block.ctypes.data + -block.ctypes.data % _ALIGNMENT)
        self._library.pg_init(ctypes.byref(binding.struct), memory)
        first = self._library.pg_state(memory) - block.ctypes.data
        state = block[first : first + self._library.pg_state_size(memory)].data
        if remembered:
            state[:] = remembered
        fleet = design.problem.fleet
        onboard = fleet.onboard if fleet else None
        moving = np.zeros((fleet.most_moving, fleet.dimensions + 2) if fleet else 0)
        neighbours = np.zeros((onboard.most_neighbours if onboard else 0, self.x.shape[-1]))
        points = np.zeros((fleet.most_points, fleet.dimensions) if fleet else 0)
        signals = ctypes.pointer(self.signals)
        arguments = memory, signals, ctypes.pointer(self.outcome), pointer_to(self.plan)
        # The old block stays until nothing points to it, even if this is interrupted.
        self._held.append((binding, block, moving, neighbours, points))
        self.signals.moving_count = self.signals.neighbour_count = self.signals.point_count = 0
        self.signals.points = pointer_to(points)
        self.signals.moving, self.signals.neighbours = pointer_to(moving), pointer_to(neighbours)
        self._memory, self._arguments, self.state = memory, arguments, state
        structs = map(ctypes.addressof, (self.signals, self.outcome))
        self.addresses = (memory.value, *structs, self.plan.ctypes.data)
        self._interruptions = binding.interruptions
        self.design, self._moving, self._neighbours, self._points = (
            design,
            moving,
            neighbours,
            points,
        )
        del self._held[:-1]

    def fresh(self, design: AnyDesign) -> Self:
        """With no past, for a design that has the same functions."""
        return type(self)(design, self._program, self._library)

    def adjust(self, path: str, **changes: Any) -> None:
        """Changes fields of the design that do not affect what is remembered."""
        self._allocate(self.design.changed(path, **changes), self.state.tobytes())

    def sense(self, moving: Array | None, neighbours: Array | None, points: Array | None) -> None:
        """Copies in these rows, and makes room for them first. None is a lost list, and so is one
        that is longer than its limit."""
        if moving is not None and len(self._moving) < len(moving) <= MOST_MOVING:
            self.adjust("problem.fleet", most_moving=min(2 * len(moving), MOST_MOVING))
        if neighbours is not None and len(self._neighbours) < len(neighbours) <= MOST_NEIGHBOURS:
            most = min(2 * len(neighbours), MOST_NEIGHBOURS)
            self.adjust("problem.fleet.onboard", most_neighbours=most)
        if points is not None and len(self._points) < len(points) <= MOST_POINTS:
            self.adjust("problem.fleet", most_points=min(2 * len(points), MOST_POINTS))
        self.signals.point_count = _copy_rows(points, self._points)
        self.signals.moving_count = _copy_rows(moving, self._moving)
        self.signals.neighbour_count = _copy_rows(neighbours, self._neighbours)

    def override(self, applied: Array | None) -> None:
        """Says what was sent in place of the last decision, or with None that it was applied."""
        if applied is not None:
            self._applied[...], self._is_overridden = applied, True
            self.signals.applied = self._to_applied
        elif self._is_overridden:
            self.signals.applied, self._is_overridden = None, False

    def filter(self) -> int:
        status: int = self._library.pg_filter(*self._arguments)
        if self._interruptions:
            self.raise_interruption()
        return status

    def can_certify(self) -> bool:
        fresh, start = _Signals.from_buffer_copy(self.signals), self.design.problem.unknown_start
        fresh.start = pointer_to(start)
        paused = self.state.tobytes()
        try:
            found = self._library.pg_can_certify(self._memory, ctypes.byref(fresh))
        finally:
            self.restore(paused)
        self.raise_interruption()
        return bool(found)

    def work(self) -> Work:
        rounds = np.zeros(2, np.intc)
        self._library.pg_work(self._memory, pointer_to(rounds))
        return Work(*rounds.tolist())

    def verify(self, inputs: Array, *, is_backup: bool) -> Any:
        """The kernel's word on one plant's whole plan, or on each robot's first input."""
        shape = self.plan_shapes[0] if self.design.problem.plant else self.u.shape
        given, broken = np.array(inputs, dtype=float, order="C").reshape(shape), _Limit()
        self._library.pg_verify(
            *self._arguments[:2], pointer_to(given), is_backup, ctypes.byref(broken)
        )
        return broken

    def tube_at_rest(self, state: Array, held: Array) -> tuple[Array, bool]:
        """Its half-widths by state and input, and whether they hold."""
        given = np.array(state, dtype=float).reshape(self.design.problem.plant.n)
        inputs, half_widths = (
            np.array(held, dtype=float).reshape(self.u.shape),
            np.append(given, held),
        )
        holds = self._library.pg_tube_at_rest(
            self._memory, *map(pointer_to, (given, inputs, half_widths))
        )
        self.raise_interruption()
        return half_widths, bool(holds)

    def verify_backup(self, state: Array) -> Any:
        given, broken = np.array(state, dtype=float).reshape(self.design.problem.plant.n), _Limit()
        self._library.pg_verify_backup(self._memory, pointer_to(given), ctypes.byref(broken))
        return broken

    def reset(self, start: Array | None, inputs: Array | None = None) -> None:
        """`inputs` has one or more rows, each shaped as a command."""
        self.start[...] = self.design.problem.unknown_start
        if start is not None:
            self.start[:, : self.design.problem.state_count] = start
        rows = np.array([] if inputs is None else inputs, float, order="C").reshape(-1, self.u.size)
        self._library.pg_reset(self._memory, pointer_to(rows), len(rows))

    def given_parameters(self) -> Array:
        """A copy, with NaN for each whose measurement is lost."""
        return np.where(self.is_stale, np.nan, self.parameters)

    def give_parameters(self, values: Array) -> None:
        """The inverse. Losses are marked first, so an interruption leaves no old value trusted."""
        is_lost = np.isnan(values)
        self.is_stale |= is_lost
        np.copyto(self.parameters, values, where=~is_lost)
        self.is_stale[:] = is_lost

    def restore(self, state: bytes) -> None:
        if len(state) != len(self.state):
            raise OptionError("this filter was pickled by another version of plantguard.")
        self.state[:] = state

    def raise_interruption(self) -> None:
        """What a callback caught during the last call, if anything."""
        for first in self._interruptions[:1]:
            self._interruptions.clear()
            raise first

    def saved(self) -> _Saved:
        """All that a filter of the same design needs to go on as this one would."""
        return (
            self.state.tobytes(),
            self.parameters.copy(),
            self.start.copy(),
            self.is_stale.tolist(),
        )

    def load(self, saved: _Saved) -> None:
        self.restore(saved[0])
        self.parameters[:], self.start[...], self.is_stale[:] = saved[1:]

    def __reduce__(self) -> tuple[type[Self], tuple[AnyDesign], _Saved]:
        return type(self), (self.design,), self.saved()

    __setstate__ = load

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        twin = self.fresh(self.design)
        twin.load(self.saved())
        return twin


def _copy_rows(rows: Array | None, buffer: Array) -> int:
    if rows is None:
        return -1
    if 0 < (count := len(rows)) <= len(buffer):
        buffer[:count] = rows
    return min(count, len(buffer) + 1)
