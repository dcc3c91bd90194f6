"""The core's answers to a design's questions."""

import ctypes

import numpy as np

from plantguard.design.probe import RestTube, Returns
from plantguard.design.record import Design, LoopDesign
from plantguard.model.arrays import Array, Indices, Mask
from plantguard.runtime.core import Core
from plantguard.runtime.library import LimitKind, core_library
from plantguard.runtime.program import Binding, Program


class CoreProbe:
    """A `Probe` for designs that differ in their numbers alone, and so share one program."""

    def __init__(self) -> None:
        self._programs: dict[bool, Program] = {}

    def _program_of(self, design: Design) -> Program:
        assert design.plant
        key = bool(design.plant.tube and design.plant.tube.sensitivity)
        if key not in self._programs:
            self._programs[key] = Program(design, may_compile=False)
        return self._programs[key]

    def tube_at_rest(self, design: Design, state: Array, held: Array) -> RestTube:
        return RestTube(*Core(design, self._program_of(design)).tube_at_rest(state, held))

    def undecided(self, design: Design, states: Array) -> Mask:
        core = Core(design, self._program_of(design))
        return np.array([core.verify_tail(x).kind == LimitKind.TERMINAL_SET for x in states])

    def returns(self, loop: LoopDesign) -> Returns:
        library, binding = core_library(), Binding(loop, Program(loop))
        memory = np.zeros(library.pg_loop_size(ctypes.byref(binding.struct)) // 8)

        def returns(given: Array) -> Indices:
            boxes = np.array(given, dtype=float, order="C").reshape(-1, 2, loop.n)
            steps = np.zeros(len(boxes), dtype=np.intc)
            library.pg_prove_returns(
                ctypes.byref(binding.struct), memory.ctypes, len(boxes), boxes.ctypes, steps.ctypes
            )
            return steps.astype(np.intp)

        return returns
