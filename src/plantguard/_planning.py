"""What the ladder needs from a kind of system: a planner that proposes, a verifier that decides."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from plantguard._arrays import Array
from plantguard._command import Command
from plantguard.decision import Plan


class Proposal(NamedTuple):
    """Inputs over the horizon, which the planner gives away, and the limit that shaped them."""

    inputs: Array
    limit: str = ""


class Verifier(Protocol):
    def check(self, state: Array, inputs: Array, *, stored: bool) -> Plan | str:
        """The plan that `inputs` give from `state` if it is safe, or else the limit it breaks."""


class Planner(Protocol):
    """Nothing that a planner yields is trusted, and it keeps nothing between calls."""

    def proposals(self, state: Array, command: Command, stored: Plan | None) -> Iterator[Proposal]:
        """Plans that start at or near the command, the nearest first."""

    def backups(self, state: Array, stored: Plan | None) -> Iterator[Proposal]:
        """Plans that need no command, the stored one first."""

    def recovery(self, state: Array, command: Command, stored: Plan | None) -> Plan:
        """A plan that leads back from a state that cannot be certified."""
