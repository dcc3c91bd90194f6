"""What a design may ask the core, before there is a filter."""

from typing import NamedTuple, Protocol

from plantguard.design.record import Design
from plantguard.trusted.arrays import Array, Mask


class RestTube(NamedTuple):
    """`half_widths` go by the whole state and then the input. Unless `holds`, they are a guess."""

    half_widths: Array
    holds: bool


class Probe(Protocol):
    def tube_at_rest(self, design: Design, state: Array, held: Array) -> RestTube:
        """For a plant that rests at a whole state, under an input."""

    def undecided(self, design: Design, states: Array) -> Mask:
        """For each whole state, whether its backup neither breaks a limit nor is proved safe."""
