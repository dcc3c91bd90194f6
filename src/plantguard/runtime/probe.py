"""Lets a design ask the core about a tube, before there is a filter."""

from plantguard.design.record import Design
from plantguard.design.tube.designer import RestTube
from plantguard.model.arrays import Array
from plantguard.runtime.core import Core
from plantguard.runtime.program import Program


class Probe:
    """For designs that differ in their numbers alone, and so share one program."""

    def __init__(self) -> None:
        self._program: Program | None = None

    def __call__(self, design: Design, state: Array, held: Array) -> RestTube:
        program = self._program = self._program or Program(design, may_compile=False)
        widths, holds = Core(design, program).tube_at_rest(state, held)
        return RestTube(widths, holds, all(program.tapes[name] for name in ("step", "limits")))
