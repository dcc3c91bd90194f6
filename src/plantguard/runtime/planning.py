"""What the ladder needs from a kind of system.

An observer says where plans may start, a planner proposes them, and a verifier decides.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

from plantguard.decision import Plan
from plantguard.model.arrays import Array
from plantguard.runtime.command import Command

Start = Any
"""Where a plan starts. The observer, the planner and the verifier of a system agree on its form."""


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


class View(NamedTuple):
    """What is known at one step.

    Attributes:
        starts: The first rests on this step's measurement alone. The last carries the stored plan.
        doubt: A limit that may break before a new input acts, so that no plan is certified.
        surprise: What the measurement showed to be outside the promised uncertainty.
        memory: Whatever the observer needs at the next step.
    """

    starts: tuple[Start, ...]
    doubt: str = ""
    surprise: str = ""
    memory: Any = None


class Past(NamedTuple):
    """The last step: its view's memory, the start that was taken, and the plan from there."""

    memory: Any
    start: Start
    plan: Plan


class Observer(Protocol):
    def view(self, measured: Array | None, parameters: Array, past: Past | None) -> View:
        """It changes nothing. `measured` is None for a blind step, which always has a past."""

    def shown(self, plan: Plan) -> Plan:
        """`plan` in the plant's own states."""


class Verifier(Protocol):
    def check(self, start: Start, inputs: Array, /, *, stored: bool) -> Plan | str:
        """The plan that `inputs` give from `start` if it is safe, or else the limit it breaks."""


class Planner(Protocol):
    """Nothing that a planner yields is trusted."""

    def reset(self) -> None:
        """Forget whatever earlier calls could add to the result of the next."""

    def tails(self, start: Start, command: Command, stored: Plan | None, /) -> Iterator[Proposal]:
        """The command, followed by what is cheap to find."""

    def optimised(
        self, start: Start, command: Command, stored: Plan | None, /
    ) -> Iterator[Proposal]:
        """Plans that start near the command, the nearest first, as far as time allows."""

    def backups(self, start: Start, command: Command, stored: Plan | None, /) -> Iterator[Proposal]:
        """Plans that need no command, the stored one first."""

    def recovery(self, start: Start, command: Command, stored: Plan | None, /) -> Plan:
        """A plan that leads back from a start that cannot be certified."""
