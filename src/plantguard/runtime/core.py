"""One filter's memory, and the calls into the core that use it."""

import ctypes
from dataclasses import replace
from typing import Any, Self

import numpy as np

from plantguard.design.record import Design
from plantguard.errors import OptionError
from plantguard.model.arrays import Array
from plantguard.runtime.library import (
    Doubles,
    LimitStruct,
    OutcomeStruct,
    SignalsStruct,
    core_library,
)
from plantguard.runtime.program import Binding, Program

_MOST_BYTES = 2**32  # Below this, no index in the core overflows.
_ALIGNMENT = 64
_Saved = tuple[bytes, Array, Array]


class Core:
    """The core sees no array but these, so nothing that a caller does can harm it.

    Attributes:
        x, u, parameters: To be filled before a call. NaN marks what is lost.
        start: The least and the most that each state can be at the first call.
        slowest: For a fleet that only slows its commands: what it slows them towards.
        plan: The last decision's inputs, and then its states.
        addresses: Of the arguments of `pg_filter`.
        state: The bytes of all that the core remembers.
    """

    def __init__(
        self, design: Design, program: Program | None = None, library: ctypes.CDLL | None = None
    ) -> None:
        self._library, self._program = library or core_library(), program or Program(design)
        rows, steps = design.about.rows, design.horizon
        self.x, self.u = np.zeros((*rows, design.n)), np.zeros((*rows, design.m))
        self.parameters = design.about.robot.parameters.start.copy()
        self.plan_shapes = (steps, *rows, design.m), (steps + 1, *rows, (design.plant or design).n)
        self.plan = np.zeros(sum(np.prod(shape) for shape in self.plan_shapes))
        self.signals = SignalsStruct(*(_pointer(a) for a in (self.x, self.u, self.parameters)))
        self.start = unknown_start(design)
        self.signals.start = _pointer(self.start)
        self.slowest = np.zeros_like(self.u)
        self.signals.slowest = _pointer(self.slowest)
        self._applied = np.zeros_like(self.u)
        self._to_applied, self._is_overridden = _pointer(self._applied), False
        self.outcome = OutcomeStruct()
        self._held: list[object] = []
        self._allocate(design)

    def _allocate(self, design: Design, remembered: bytes = b"") -> None:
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
        fleet = design.fleet
        onboard = fleet.onboard if fleet else None
        moving = np.zeros((fleet.most_moving, fleet.dimensions + 2) if fleet else 0)
        neighbours = np.zeros((onboard.most_neighbours if onboard else 0, design.n))
        signals = ctypes.byref(self.signals)
        arguments = memory, signals, ctypes.byref(self.outcome), _pointer(self.plan)
        # The old block stays until nothing points to it, even if this is interrupted.
        self._held.append((binding, block, moving, neighbours))
        self.signals.moving_count = self.signals.neighbour_count = 0
        self.signals.moving, self.signals.neighbours = _pointer(moving), _pointer(neighbours)
        self._memory, self._arguments, self.state = memory, arguments, state
        structs = map(ctypes.addressof, (self.signals, self.outcome))
        self.addresses = (memory.value, *structs, self.plan.ctypes.data)
        self._interruptions = binding.interruptions
        self.design, self._moving, self._neighbours = design, moving, neighbours
        del self._held[:-1]

    def adjust(self, **changes: Any) -> None:
        """Changes fields of the fleet's design that do not affect what is remembered."""
        assert self.design.fleet
        design = replace(self.design, fleet=replace(self.design.fleet, **changes))
        self._allocate(design, self.state.tobytes())

    def sense(self, moving: Array | None, neighbours: Array | None) -> None:
        """Copies in these rows, and makes room for them first. None is a lost list."""
        if moving is not None and len(moving) > len(self._moving):
            self.adjust(most_moving=2 * len(moving))
        if neighbours is not None and len(neighbours) > len(self._neighbours):
            assert self.design.fleet
            assert self.design.fleet.onboard
            self.adjust(
                onboard=replace(self.design.fleet.onboard, most_neighbours=2 * len(neighbours))
            )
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
        fresh, start = SignalsStruct.from_buffer_copy(self.signals), unknown_start(self.design)
        fresh.start = _pointer(start)
        found = self._library.pg_can_certify(self._memory, ctypes.byref(fresh))
        self.raise_interruption()
        return bool(found)

    def verify(self, inputs: Array, *, stored: bool) -> LimitStruct:
        """The verifier's word on one plant's whole plan, or on each robot's first input."""
        shape = self.plan_shapes[0] if self.design.plant else self.u.shape
        given, broken = np.array(inputs, dtype=float, order="C").reshape(shape), LimitStruct()
        self._library.pg_verify(*self._arguments[:2], _pointer(given), stored, ctypes.byref(broken))
        return broken

    def tube_at_rest(self, state: Array, held: Array) -> tuple[Array, bool]:
        """Its half-widths by state and input, and whether they hold."""
        assert self.design.plant
        assert self.design.plant.tube
        given = np.array(state, dtype=float).reshape(self.design.plant.n)
        inputs, half_widths = (
            np.array(held, dtype=float).reshape(self.u.shape),
            np.append(given, held),
        )
        holds = self._library.pg_tube_at_rest(
            self._memory, *map(_pointer, (given, inputs, half_widths))
        )
        self.raise_interruption()
        return half_widths, bool(holds)

    def verify_tail(self, state: Array) -> LimitStruct:
        assert self.design.plant
        assert self.design.plant.tail
        given, broken = np.array(state, dtype=float).reshape(self.design.plant.n), LimitStruct()
        self._library.pg_verify_tail(self._memory, _pointer(given), ctypes.byref(broken))
        return broken

    def reset(self, start: Array | None, inputs: Array | None = None) -> None:
        """`inputs` has one or more rows, each shaped as a command."""
        self.start[...] = unknown_start(self.design) if start is None else start
        if inputs is None:
            self._library.pg_reset(self._memory)
        else:
            rows = np.array(inputs, dtype=float, order="C").reshape(-1, self.u.size)
            self._library.pg_take_over(self._memory, _pointer(rows), len(rows))

    def restore(self, state: bytes) -> None:
        if len(state) != len(self.state):
            raise OptionError("this filter was pickled by another version of plantguard.")
        self.state[:] = state

    def raise_interruption(self) -> None:
        """What a callback caught during the last call, if anything."""
        for first in self._interruptions[:1]:
            self._interruptions.clear()
            raise first

    def __reduce__(self) -> tuple[type[Self], tuple[Design], _Saved]:
        saved = self.state.tobytes(), self.parameters.copy(), self.start.copy()
        return type(self), (self.design,), saved

    def __setstate__(self, saved: _Saved) -> None:
        self.restore(saved[0])
        self.parameters[:], self.start[...] = saved[1:]

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        twin = type(self)(self.design, self._program, self._library)
        twin.__setstate__(self.__reduce__()[2])
        return twin


def unknown_start(design: Design) -> Array:
    """A state that is not measured is taken to start within its bounds."""
    errors, anywhere = design.about.errors, np.outer([-np.inf, np.inf], np.ones(design.n))
    if errors is None:
        return anywhere
    return np.where(np.isinf(errors.noise), design.about.robot.state_bounds, anywhere)


def _pointer(array: Array) -> object:
    return array.ctypes.data_as(Doubles)


def _copy_rows(rows: Array | None, buffer: Array) -> int:
    if rows is None:
        return -1
    if count := len(rows):
        buffer[:count] = rows
    return count
