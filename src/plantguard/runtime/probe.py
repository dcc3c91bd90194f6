"""The core's answers to a design's questions."""

import numpy as np

from plantguard.design.probe import RestTube
from plantguard.design.record import Design
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.binding.core import Core
from plantguard.trusted.binding.header import LimitKind
from plantguard.trusted.binding.program import Program


class CoreProbe:
    """A `Probe` for designs that differ in their numbers alone, and so share one program."""

    def __init__(self) -> None:
        self._programs: dict[bool, Program] = {}

    def _program_of(self, design: Design) -> Program:
        errors = design.problem.plant.errors
        key = bool(errors and errors.sensitive_count)
        if key not in self._programs:
            self._programs[key] = Program(design)
        return self._programs[key]

    def tube_at_rest(self, design: Design, state: Array, held: Array) -> RestTube:
        return RestTube(*Core(design, self._program_of(design)).tube_at_rest(state, held))

    def undecided(self, design: Design, states: Array) -> Mask:
        core = Core(design, self._program_of(design))
        return np.array([core.verify_backup(x).kind == LimitKind.TERMINAL_SET for x in states])
