"""What the filter returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, TypedDict

import numpy as np

from plantguard.trusted.arrays import Array

Proof = Literal["none", "one step", "sampled", "forever"]


class Status(StrEnum):
    """The rung of the ladder that produced a decision."""

    PASSED = "passed"
    """The command has a safe future and is returned bit for bit."""
    MODIFIED = "modified"
    """The command was replaced by the nearest input found to have a safe future."""
    BACKUP = "backup"
    """The command or the state was unusable, or no plan near the command verified."""
    RECOVERING = "recovering"
    """No plan verifies from this state. The input leads back, without a guarantee."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A future: `inputs[k]` leads from `states[k]` to `states[k + 1]`. Both are read-only.

    Attributes:
        states: Of shape `(horizon + 1, n)`, or `(horizon + 1, robots, n)` for a fleet.
        inputs: Of shape `(horizon, m)`, or `(horizon, robots, m)`.
    """

    states: Array
    inputs: Array

    def __post_init__(self) -> None:
        self.states.setflags(write=False)
        self.inputs.setflags(write=False)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Plan)
            and np.array_equal(self.states, other.states, equal_nan=True)
            and np.array_equal(self.inputs, other.inputs)
        )

    def __hash__(self) -> int:
        return hash(tuple(self.inputs.flat))

    def __reduce__(self) -> tuple[type["Plan"], tuple[Array, Array]]:
        # Copies go through the constructor, because NumPy makes a copied array writable.
        return Plan, (self.states, self.inputs)


@dataclass(frozen=True, repr=False)
class Decision:
    """One control step's result.

    Attributes:
        status: How the input came about.
        reason: The limiting constraint or the fault, in words meant for people.
        plan: The future that starts with `u`. Under uncertainty it starts when `u` acts, and
            the true state stays near it.
        elapsed: The seconds that the call took. Comparisons ignore it.
        surprised: Whether the measurement cannot be explained within the filter's `Uncertainty`.
            The guarantee then starts afresh from this measurement, and `reason` names the state.
        proof: What is known of the future. `"forever"`: the limits are proved to hold from now on.
            `"sampled"`: the same, but a part of that was only checked by sampling. `"one step"`:
            more measurements were lost than allowed for, and the limits hold until `u` has acted.
            `"none"`: the status is `recovering`.
    """

    status: Status
    reason: str
    plan: Plan
    elapsed: float = field(default=0.0, compare=False)
    surprised: bool = False
    proof: Proof = "forever"

    def __post_init__(self) -> None:
        if self.status is Status.RECOVERING:
            object.__setattr__(self, "proof", "none")

    @property
    def u(self) -> Array:
        """The input to apply, shaped as the command: finite, within its bounds and read-only."""
        first: Array = self.plan.inputs[0]
        return first

    @property
    def certified(self) -> bool:
        """Whether the kernel accepted `plan`."""
        return self.status is not Status.RECOVERING

    def __repr__(self) -> str:
        return f"Decision(u={self.u}, status='{self.status}', reason={self.reason!r})"


class Verdict(TypedDict):
    """The fields of a `Decision` that many steps have in common."""

    status: Status
    reason: str
    surprised: bool
    proof: Proof


def decided(verdict: Verdict, states: Array, inputs: Array, elapsed: float) -> Decision:
    """From arrays that are read-only already, without the cost of the frozen constructors."""
    plan, decision = object.__new__(Plan), object.__new__(Decision)
    plan.__dict__.update(states=states, inputs=inputs)
    decision.__dict__.update(verdict, plan=plan, elapsed=elapsed)
    return decision
