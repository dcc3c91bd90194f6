"""What the filter is asked under the faults in force, and what becomes of its answer."""

from typing import NamedTuple

import numpy as np

from plantguard.adapters._modbus._faults import Faults
from plantguard.adapters._modbus._filters import Verdict
from plantguard.adapters._modbus._map import RegisterMap
from plantguard.adapters._modbus._registers import Words
from plantguard.adapters._modbus._signals import Actuators
from plantguard.decision import Proof, Status
from plantguard.trusted.arrays import Array


class Outcome(NamedTuple):
    """`cause` is a key of `REASONS`."""

    status: Status
    proof: Proof
    reason: str
    cause: str
    inputs: Array
    limit: tuple[int, str] = (0, "")
    surprised: bool = False
    seconds: float = 0.0

    def uncertified(self, reason: str) -> "Outcome":
        return self._replace(status=Status.RECOVERING, proof="none", reason=reason)


class Responses:
    """`is_blind` says that a sensor is dead, and that no plan holds without it."""

    KEPT = ("is_blind",)

    def __init__(self, registers: RegisterMap, faults: Faults, actuators: Actuators) -> None:
        self._registers, self._faults, self._actuators = registers, faults, actuators
        self._fallback = np.array([each.fallback for each in registers.commands], dtype=float)
        self.is_blind = False

    def command(self, *, is_ending: bool, holds: bool) -> Array | None:
        """With `holds`, clients' commands have to wait."""
        response = "fallback" if is_ending else self._faults.response
        if response in ("hold", "stop") or (holds and response == "filter"):
            return self._actuators.history[-1]
        if response == "fallback":
            return self._fallback
        is_ignored = response == "backup" or self.is_blind
        return None if is_ignored else self._registers.inputs(self._actuators.wanted)

    def outcome(self, verdict: Verdict | None) -> Outcome:
        if verdict is None:
            reason = "too little is known of the state"
            return Outcome(Status.RECOVERING, "none", reason, "other", self._actuators.history[-1])
        decision = verdict.decision
        cause = "repeats" if verdict.is_wary else "other" * (decision.status is not Status.PASSED)
        is_sampled = decision.proof == "forever" and not self._registers.is_proved
        return Outcome(
            decision.status,
            "sampled" if is_sampled else decision.proof,
            "a reading repeats, and may be frozen" if verdict.is_wary else decision.reason,
            *(cause, decision.u, verdict.limit, decision.surprised, decision.elapsed),
        )

    def written(
        self, outcome: Outcome, present: list[Words], *, is_ending: bool
    ) -> tuple[Outcome, list[Words], str]:
        """What the registers are to hold, and the mode."""
        registers, faults, wanted = self._registers, self._faults, self._actuators.wanted
        if faults.response == "stop":
            return outcome.uncertified("the response is stop"), present, "stopped"
        # A filter whose readings are in doubt must not keep the plant from its fallback.
        is_direct = faults.response == "fallback" and faults.is_about_readings
        if is_direct or is_ending or (self.is_blind and registers.file.has_fallback):
            last, most = self._actuators.history[-1], registers.max_change
            inputs = np.clip(self._fallback, last - most, last + most)
            if registers.words(inputs) != registers.words(outcome.inputs):
                outcome = outcome.uncertified("going to the fallback")._replace(inputs=inputs)
        words = registers.words(outcome.inputs)
        is_same = registers.inputs(words) == registers.inputs(wanted)
        words = [
            own if same else new for own, new, same in zip(wanted, words, is_same, strict=True)
        ]
        if outcome.status is not Status.RECOVERING and is_same.all():
            outcome = outcome._replace(status=Status.PASSED, reason="the command is safe", cause="")
        elif outcome.status is Status.PASSED:
            response = "fallback" if is_ending else faults.response
            outcome = outcome._replace(status=Status.BACKUP, reason=f"the response is {response}")
        return outcome, words, "guarding"

    def is_at_fallback(self, words: list[Words]) -> bool:
        registers = self._registers
        return registers.file.has_fallback and bool(
            np.all(registers.inputs(words) == registers.inputs(registers.words(self._fallback)))
        )
