"""Which faults are in force, and what the file says to do about them."""

from typing import get_args

from plantguard.adapters._loop._latch import Latch
from plantguard.adapters._modbus._config import ModbusFile, Response

_BY_SEVERITY = get_args(Response)


class Faults:
    KEPT = ("_latches",)

    def __init__(self, file: ModbusFile) -> None:
        self._responses, self._lasting = file.responses, file.faults.latch
        self._latches = {name: Latch() for name in self._responses}

    def note(self, name: str, reason: str, *, may_latch: bool = True) -> None:
        """An empty reason says that its cause is gone."""
        if not (may_latch and name in self._lasting):
            self._latches[name].release()
        self._latches[name].hold(reason)

    def release(self) -> None:
        for latch in self._latches.values():
            latch.release()

    @property
    def gravest(self) -> str:
        """Its name, or "" with none in force."""
        active = [name for name, latch in self._latches.items() if latch.reason]
        return max(active, key=lambda name: _BY_SEVERITY.index(self._responses[name]), default="")

    @property
    def response(self) -> Response:
        return self._responses.get(self.gravest, "filter")

    @property
    def is_about_readings(self) -> bool:
        """Whether such a fault asks for the response in force."""
        return any(
            self._latches[name].reason and self._responses[name] == self.response
            for name in ("surprise", "frozen_sensor")
        )

    @property
    def reason(self) -> str:
        if not (name := self.gravest):
            return ""
        return self._latches[name].reason + " (latched)" * (name in self._lasting)
