"""Which faults are in force, and what the file says to do about them."""

from typing import get_args

from plantguard.adapters._loop._latch import Latch
from plantguard.adapters._modbus._config import ModbusFile, Response

_BY_SEVERITY = get_args(Response)


class Faults:
    KEPT = ("_latches", "_causes")

    def __init__(self, file: ModbusFile) -> None:
        self._responses, self._lasting = file.responses, file.faults.latch
        self._latches = {name: Latch() for name in self._responses}
        self._causes = dict.fromkeys(self._responses, "")

    def note(self, name: str, reason: str, *, may_latch: bool) -> None:
        """An empty reason says that its cause is gone."""
        self._causes[name] = reason
        if reason and may_latch and name in self._lasting:
            self._latches[name].hold(f"{reason} (latched)")

    def release(self) -> None:
        for name, latch in self._latches.items():
            latch.release()
            self._causes[name] = ""

    @property
    def gravest(self) -> str:
        """Its name, or "" with none in force."""
        active = filter(self._reason_of, self._responses)
        return max(active, key=lambda name: _BY_SEVERITY.index(self._responses[name]), default="")

    @property
    def response(self) -> Response:
        return self._responses.get(self.gravest, "filter")

    @property
    def is_about_readings(self) -> bool:
        """Whether such a fault asks for the response in force."""
        names = filter(self._reason_of, ("surprise", "frozen_sensor"))
        return self.response in map(self._responses.get, names)

    @property
    def reason(self) -> str:
        return self.gravest and self._reason_of(self.gravest)

    def _reason_of(self, name: str) -> str:
        return self._latches[name].reason or self._causes[name]
