"""What the ladder needs from a kind of system: a planner that proposes, a verifier that decides."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from plantguard._arrays import Array
from plantguard._command import Command
from plantguard.decision import Plan


class Cost(NamedTuple):
    """What "nearest" means: a weight per input, and one on changes of the correction."""

    weights: Array
    smoothing: float

    @property
    def carry(self) -> float:
        """The share of the cost that is smoothing, and so of the last correction that stays."""
        return self.smoothing / (1 + self.smoothing)

    @property
    def foresight(self) -> int:
        """Over how many further steps, with the command held, changes are penalised."""
        return round(1 + 2 * self.smoothing**0.5) if self.smoothing else 0


class Proposal(NamedTuple):
    """Inputs over the horizon, which the planner gives away, and the limit that shaped them."""

    inputs: Array
    limit: str = ""


class Verifier(Protocol):
    def check(self, state: Array, inputs: Array, *, stored: bool) -> Plan | str:
        """The plan that `inputs` give from `state` if it is safe, or else the limit it breaks."""


class Planner(Protocol):
    """Nothing that a planner yields is trusted, and no call depends on an earlier one."""

    def proposals(self, state: Array, command: Command, stored: Plan | None) -> Iterator[Proposal]:
        """Plans that start at or near the command, the nearest first."""

    def backups(self, state: Array, stored: Plan | None) -> Iterator[Proposal]:
        """Plans that need no command, the stored one first."""

    def recovery(self, state: Array, command: Command, stored: Plan | None) -> Plan:
        """A plan that leads back from a state that cannot be certified."""
