"""Any kind of filter, as the loop calls it."""

import copy
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from plantguard.decision import Decision, Status
from plantguard.errors import OptionError, StateError
from plantguard.filter import Filter, SafetyFilter, runtime_of
from plantguard.lab._commands import CommandReader
from plantguard.lab._system import System
from plantguard.model.fleet import Fleet, fleet_model
from plantguard.onboard import OnboardFilter
from plantguard.trusted.arrays import Array

Guard = SafetyFilter | OnboardFilter | Callable[[Array, Any], Any]

MOST_ON_BOARD = 1000


class Verdict(NamedTuple):
    u: object
    status: str
    seconds: float
    surprised: bool = False


def started(
    guard: Guard, system: System, inputs: Array | None, *, is_copy: bool
) -> Callable[[Array, Any], Verdict]:
    """`guard`, ready for a new run. A copy, as the controller or an attacker has, does not
    decide what acts. So a state that it did not predict says nothing about its model."""
    if isinstance(guard, Filter):
        runtime_of(guard).is_quiet = is_copy
    if isinstance(guard, OnboardFilter):
        return _EveryRobot(guard, system, inputs)
    if isinstance(guard, SafetyFilter):
        guard.reset(inputs=inputs)
    return _Central(guard)


def expected_delay(guard: Guard | None) -> int:
    errors = runtime_of(guard).design.about.errors if isinstance(guard, Filter) else None
    return errors.delay if errors else 0


class _Central:
    def __init__(self, guard: SafetyFilter | Callable[[Array, Any], Any]) -> None:
        self._guard = guard

    def __call__(self, x: Array, u: object) -> Verdict:
        guard, start = self._guard, time.perf_counter()
        result = _decide(guard, x, u) if isinstance(guard, SafetyFilter) else guard(x, u)
        seconds = time.perf_counter() - start
        if isinstance(result, Decision):
            return Verdict(result.u, result.status.value, seconds, result.surprised)
        return Verdict(result, "", seconds)


class _EveryRobot:
    """A copy of one filter on each robot. The status is the worst, and the time the longest."""

    def __init__(self, guard: OnboardFilter, fleet: System, inputs: Array | None) -> None:
        if not isinstance(fleet, Fleet) or fleet.size > MOST_ON_BOARD:
            raise OptionError(
                f"guard: an OnboardFilter needs a fleet of at most {MOST_ON_BOARD:,} robots."
            )
        self._guards = [copy.deepcopy(guard) for _ in range(fleet.size)]
        for i, own in enumerate(self._guards):
            own.reset(inputs=None if inputs is None else inputs[:, i])
        self._commands = CommandReader(fleet_model(fleet).rest, fleet.robot.input_bounds)

    def __call__(self, x: Array, u: object) -> Verdict:
        rows = self._commands.usable(u)
        decisions = [
            _decide(guard, x[i], rows[i], np.delete(x, i, axis=0))
            for i, guard in enumerate(self._guards)
        ]
        made = [decision for decision in decisions if decision]
        return Verdict(
            [decision.u if decision else None for decision in decisions],
            max((d.status for d in made), key=list(Status).index, default=""),
            max((d.elapsed for d in made), default=0.0),
            any(d.surprised for d in made),
        )


def _decide(guard: SafetyFilter | OnboardFilter, x: Array, *others: Any) -> Decision | None:
    """None if the state is lost and no plan is stored. The actuators then rest."""
    try:
        return guard.filter(x, *others)
    except StateError:
        if np.isfinite(x).all():
            raise
        return None
