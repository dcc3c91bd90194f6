"""The core's answers to a design's questions."""

import numpy as np

from plantguard.design.probe import RestTube
from plantguard.design.record import Design
from plantguard.model.arrays import Array, Mask
from plantguard.runtime.core import Core
from plantguard.runtime.library import LimitKind
from plantguard.runtime.program import Program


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
