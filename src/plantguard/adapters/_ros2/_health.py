"""What the gateway says of itself, a few times a second."""

from collections import Counter
from typing import NamedTuple

from plantguard.adapters._ros2._gate import Tick
from plantguard.decision import Status

OK, WARN, ERROR = 0, 1, 2  # As in diagnostic_msgs.
_LEVELS = {Status.PASSED: OK, Status.MODIFIED: WARN, Status.BACKUP: WARN, Status.RECOVERING: ERROR}


class Report(NamedTuple):
    name: str
    level: int
    message: str
    values: dict[str, str]


class Health:
    """Reports the worst period since the last report, so that none goes unseen."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter(dict.fromkeys([*Status, "surprised", "late"], 0))
        self._worst: tuple[int, Tick] | None = None
        self._slowest = 0.0

    def note(self, tick: Tick, *, late: bool) -> None:
        self._counts.update({tick.status: 1, "surprised": tick.surprised, "late": late})
        level = ERROR if tick.fault or tick.surprised else _LEVELS[tick.status]
        if self._worst is None or level >= self._worst[0]:
            self._worst = level, tick
        self._slowest = max(self._slowest, tick.seconds)

    def reports(self, problems: list[str]) -> tuple[Report, Report]:
        assert self._worst
        (level, tick), slowest = self._worst, self._slowest
        self._worst, self._slowest = None, 0.0
        values = {"status": tick.status.value, "longest filter time (ms)": f"{1e3 * slowest:.2f}"}
        values |= {f"periods {name}": str(count) for name, count in self._counts.items()}
        return (
            Report("filter", level, f"{tick.status}: {tick.reason}", values),
            Report("topics", WARN if problems else OK, "; ".join(problems) or "connected", {}),
        )
