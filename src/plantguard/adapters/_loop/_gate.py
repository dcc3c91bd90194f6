"""The two halves of a gateway.

A *link* talks to the world. A *gate* decides, from nothing but what the link has heard and what it
remembers. So the same calls give the same decisions, and a log of them can be replayed.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

from plantguard.adapters._loop._clocks import Period
from plantguard.adapters._loop._deadlines import Deadlines
from plantguard.decision import Proof, Status
from plantguard.model.fleet import Fleet
from plantguard.model.plant import Plant
from plantguard.trusted.arrays import Array

Say = Callable[[str], None]


class Entry(NamedTuple):
    """What one period did, as the audit log has it. NaN stands for what was missing.

    Attributes:
        time: In seconds, on the gateway's clock.
        decided, applied: What the filter gave, and what was meant for the plant.
        fault: What is wrong on the trusted side, or "".
        seconds: Spent in the filter.
    """

    time: float
    readings: Array
    loads: Array
    commands: Array
    decided: Array
    applied: Array
    status: Status
    proof: Proof
    reason: str
    fault: str
    surprised: bool
    mode: str
    seconds: float


class View(NamedTuple):
    """How a report shows a gateway's entries.

    Attributes:
        system: Its states are what is measured.
        signals: From an entry to its states, its commands and the filter's inputs.
    """

    system: Plant | Fleet
    description: str
    signals: Callable[[Entry], tuple[Array, Array, Array]]


class Gate(Protocol):
    """`KEPT` names the attributes that it remembers, and `TYPES` the named tuples that it hears."""

    KEPT: tuple[str, ...]
    TYPES: tuple[type, ...]
    deadlines: Deadlines

    @property
    def names(self) -> dict[str, list[str]]:
        """Of the `readings`, the `loads` and the `inputs`."""

    def decide(self, heard: Any) -> tuple[Entry, Any]:
        """The second result is for the link."""

    def view(self) -> View: ...


class Link(Protocol):
    def periods(self) -> Iterator[Period]: ...

    def end(self) -> None:
        """A signal has come. It must be safe to call this at any moment."""

    def begin(self, tell: Say, priority: str) -> None: ...

    def listen(self, period: Period, *, is_released: bool) -> Any:
        """None once the gateway has ended."""

    def act(self, result: Any) -> dict[str, Any]:
        """It returns more fields for the audit log."""

    def finish(self, periods: Iterator[Period]) -> None:
        """However the loop has ended."""
