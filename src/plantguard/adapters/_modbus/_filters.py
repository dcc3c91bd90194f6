"""The filter, kept safe from a sensor that freezes.

A reading that is the same as the last may be true, or frozen. So while one repeats, a *wary* copy
of the filter takes it to be lost, and checks what the *trusting* one decides. An input is certified
only if both accept it. The trusting one has the last word, so a sound sensor never costs its proof.
"""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plantguard.adapters._loop._deadlines import Deadlines
from plantguard.decision import Decision, Status
from plantguard.errors import StateError
from plantguard.filter import SafetyFilter, runtime_of
from plantguard.runtime.reasons import limit_name
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.binding.core import Core


class Verdict(NamedTuple):
    """`limit` is the kind and the name of the one that binds."""

    decision: Decision
    limit: tuple[int, str]
    is_wary: bool = False


class _Filter:
    KEPT = ("core", "_last")

    def __init__(self, guard: SafetyFilter, deadlines: Deadlines) -> None:
        self.guard, self.core, self._deadlines = guard, runtime_of(guard).core, deadlines
        self.core.signals.heeds_blind, self._last = True, np.full(self.core.u.shape, np.nan)

    def call(self, readings: Array | None, command: Array | None, sent: Array) -> Verdict:
        applied = None if np.array_equal(sent, self._last) else sent
        with self._deadlines.around(self.core):
            decision = self.guard.filter(readings, command, applied=applied)
        self._last, outcome = decision.u.copy(), self.core.outcome
        limit = outcome.limit if outcome.limit.kind else outcome.refusal
        return Verdict(
            decision, (limit.kind, limit_name(self.core.design.about, limit) if limit.kind else "")
        )

    def saved(self) -> tuple[Any, Array]:
        return self.core.saved(), self._last

    def load(self, saved: tuple[Any, Array]) -> None:
        self.core.load(saved[0])
        self._last = saved[1]

    def reset(self, inputs: Array) -> None:
        self.guard.reset(inputs=inputs)
        self._last = inputs[-1].copy()


class Filters:
    """`frozen` marks the readings that count as lost, until they change."""

    KEPT = ("_trusting", "_wary", "_is_apart", "_has_promised", "_is_new", "_is_unproved", "frozen")

    def __init__(self, guard: SafetyFilter, deadlines: Deadlines) -> None:
        self._trusting, self._wary = (_Filter(g, deadlines) for g in (guard, copy.deepcopy(guard)))
        self._is_apart = self._has_promised = self._is_new = False
        self.frozen = np.zeros(self.core.x.shape, bool)
        # The readings that have not changed since before the last reset, which may be frozen too.
        self._is_unproved = np.zeros_like(self.frozen)

    @property
    def core(self) -> Core[Any]:
        return self._trusting.core

    def reset(self, inputs: Array) -> None:
        self._trusting.reset(inputs)
        self._is_apart, self._is_new, self._is_unproved[:] = False, True, True

    def miss(self, sent: Array) -> Verdict | None:
        """For a scan that has no readings, and can write nothing."""
        try:
            if self._is_apart:
                self._wary.call(None, None, sent)
            return self._trusting.call(None, None, sent)
        except StateError:
            return None

    def decide(
        self, readings: Array, repeats: Mask, doubts: Mask, command: Array | None, sent: Array
    ) -> Verdict | None:
        """None if too little is known of the state even to recover.

        `doubts` are those of the `repeats` that are not to be trusted. `sent` is the last input,
        before any rounding.
        """
        self._is_unproved &= repeats
        try:
            verdict = self._decide(readings, repeats, doubts, command, sent)
        except StateError:
            return None
        is_unproved = (self._is_unproved & (doubts | self.frozen)).any()
        return _doubted(verdict) if is_unproved else verdict

    def _decide(
        self, readings: Array, repeats: Mask, doubts: Mask, command: Array | None, sent: Array
    ) -> Verdict:
        before, trusted = self._trusting.saved(), np.where(self.frozen, np.nan, readings)
        first = self._trusting.call(trusted, command, sent)
        is_first, self._is_new = self._is_new, False
        if first.decision.surprised and (repeats & ~self.frozen).any():
            second = self._second_opinion(
                before, np.where(repeats, np.nan, readings), command, sent
            )
            if second.decision.surprised:
                return first
            self.frozen, self._is_apart = self.frozen | repeats, False
            self._trusting.load(self._wary.saved())
            return second
        if is_first or not (doubts & ~self.frozen).any():
            self._is_apart, self._has_promised = False, first.decision.certified
            return first
        unseen = np.where(doubts, np.nan, trusted)
        second = self._second_opinion(before, unseen, first.decision.u, sent)
        if second.decision.status is Status.PASSED or not first.decision.certified:
            return first
        if not (second.decision.certified or self._has_promised):
            return _doubted(first)  # With no promise to keep, a doubt could only disturb the plant.
        # If nothing is safe with it frozen, the backup is the best guess, and it moves the reading.
        self._trusting.load(before)
        asked = second.decision.u if second.decision.certified else None
        third = self._trusting.call(trusted, asked, sent)
        if third.decision.status is not Status.PASSED:
            return _doubted(third)
        return Verdict(replace(third.decision, status=Status.MODIFIED), second.limit, is_wary=True)

    def _second_opinion(
        self, before: tuple[Any, Array], readings: Array, command: Array | None, sent: Array
    ) -> Verdict:
        if not self._is_apart:
            self._wary.load(before)
        self._is_apart = True
        self._wary.core.give_parameters(self.core.given_parameters())
        return self._wary.call(readings, command, sent)


def _doubted(verdict: Verdict) -> Verdict:
    return verdict._replace(
        decision=replace(verdict.decision, status=Status.RECOVERING), is_wary=True
    )
