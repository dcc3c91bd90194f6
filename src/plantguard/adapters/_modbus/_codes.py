"""The numbers in the status registers."""

from collections.abc import Sequence

from plantguard.adapters._loop._gate import Entry
from plantguard.runtime.reasons import PROOFS, STATUSES
from plantguard.trusted.binding.header import LimitKind

MODES = ("guarding", "shadow", "manual", "stopped")
REASONS = {
    "": "none",
    "lost_plc": "the PLC is lost",
    "stale_command": "the command is stale",
    "surprise": "a surprise",
    "frozen_sensor": "a frozen sensor",
    "missed": "a missed scan",
    "repeats": "a reading repeats",
    "bound": "an input's bounds",
    "rate": "an input's rate limit",
    "other": "another reason",
}
FIRST_LIMIT = 100


def reason_code(cause: str, limit: tuple[int, str], limit_names: Sequence[str]) -> int:
    """`cause` is a key of `REASONS`. If that is "other", the limit may say more."""
    kind, name = limit
    if cause == "other" and name in limit_names:
        return FIRST_LIMIT + limit_names.index(name)
    if cause == "other":
        cause = {LimitKind.INPUT_BOUND: "bound", LimitKind.RATE_LIMIT: "rate"}.get(kind, cause)
    return list(REASONS).index(cause)


def status_words(heartbeat: int, entry: Entry, reason: int) -> list[int]:
    status, grade = STATUSES.index(entry.status), PROOFS.index(entry.proof)
    return [heartbeat % 65536, status, grade, reason, MODES.index(entry.mode)]
