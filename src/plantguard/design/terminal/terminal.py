"""What a terminal set is, to the user and to the filter."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi as ca

from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, function
from plantguard.trusted.terminal.ending import Ending

UNNAMED = "the terminal set"
_PROVED_BY_PLAN = "from there, each plan is proved to stay within the limits for ever"
OPAQUE = "the model calls a function that can only be sampled"


@dataclass(frozen=True)
class TerminalSet:
    """Your own terminal set, for `SafetyFilter(terminal=...)`.

    Both functions are called once, with CasADi symbols. The filter intersects the set with the
    plant's limits, clips the policy to the input bounds, and searches for a state that escapes.

    Attributes:
        constraints: `constraints(x)` returns values that are all `>= 0` inside the set. For a
            plant with parameters it is called as `constraints(x, p)`.
        policy: `policy(x)` returns the input that keeps the state inside.
    """

    constraints: Callable[..., Any]
    policy: Callable[[Any], Any]


@dataclass(frozen=True)
class TerminalInfo:
    """The terminal set that a filter uses.

    Attributes:
        kind: `"polytope"`, `"rest"`, `"ellipsoid"` or `"custom"`.
        proved: Whether every plan is proved safe beyond its end. If not, that rests on sampling.
        what, evidence: Both of these in words.
    """

    kind: str
    proved: bool
    what: str
    evidence: str

    def __str__(self) -> str:
        return f"{self.what}; {self.evidence}"


def with_evidence(info: TerminalInfo, obstacle: str | None) -> TerminalInfo:
    """For a set from which each plan is proved by itself, unless there is an obstacle to that."""
    if obstacle is None:
        return replace(info, proved=True, evidence=_PROVED_BY_PLAN)
    evidence = f"checked by sampling, not proved, because {obstacle}"
    return replace(info, proved=False, evidence=evidence)


class Shape(NamedTuple):
    """The set as the optimiser sees it: `room >= slopes * |z|`, where `(room, z) = parts(x)`.

    `names` says for each row which limit it serves.
    """

    parts: Function
    slopes: Array
    names: list[str]

    def margin(self) -> Function:
        x = ca.SX.sym("x", self.parts.numel_in(0))
        room, z = self.parts(x)
        return function([x], [room - ca.DM(self.slopes) * ca.norm_2(z)])


class Terminal(NamedTuple):
    """`margin(x) >= 0`, within the plant's limits, is the set. `policy(x)` is within bounds.

    Attributes:
        ending: For a set that its policy returns to: the proof of that, or the trial of it.
    """

    info: TerminalInfo
    margin: Function
    policy: Function
    shape: Shape
    ending: Ending | None = None


class NotFound(Exception):
    """Why one kind of terminal set cannot be had. It ends the sentence "... because"."""
