"""The gateway's side of the loop: the requests of one scan, the most urgent first."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from plantguard.adapters._loop._clocks import Clock, Period
from plantguard.adapters._loop._gate import Say
from plantguard.adapters._modbus._gate import Gate, Heard, Orders
from plantguard.adapters._modbus._image import Image
from plantguard.adapters._modbus._plc import PlcClient, PlcError
from plantguard.adapters._modbus._registers import Cell, runs_of

_OVERRUN = 0.75  # Of a request's timeout: what must still fit into the period when it starts.
_MOST_TOLD, _QUIET = 50, 1.0  # Refusals, and the seconds between two lines about the status.


def scan_runs(gate: Gate) -> list[list[Cell]]:
    """No value is split between two requests, in which it could change."""
    runs: list[list[Cell]] = []
    for cells in sorted(place.cells for _, place in gate.map.file.scanned()):
        if runs and len(runs_of(runs[-1] + cells)) == 1:
            runs[-1] = runs[-1] + cells
        else:
            runs.append(cells)
    return runs


def mirror_runs(image: Image) -> list[list[Cell]]:
    return runs_of(image.mirrored)


class Link:
    def __init__(self, gate: Gate, image: Image, plc: PlcClient) -> None:
        self._gate, self._image, self._plc, self._clock = gate, image, plc, Clock()
        self._file, self._dt = gate.map.file, gate.map.dt
        self._scanned, self._mirrored = scan_runs(gate), deque(mirror_runs(image))
        self._start: float | None = None
        self._was_sent, self._is_done = True, False
        self._told: set[str] = set()
        self._said, self._said_at = "", -_QUIET

    def periods(self) -> Iterator[Period]:
        return self._clock.periods(self._dt, keeps_grid=True)

    def end(self) -> None:
        """A second signal does not wait for the fallback."""
        is_over = self._clock.is_ending or self._file.faults.at_exit == "hold"
        self._clock.is_ending, self._clock.is_over = True, is_over

    def begin(self, tell: Say, priority: str) -> None:
        self._tell, server = tell, self._file.server
        doing = "Only watching, in shadow mode," if self._gate.is_shadow else "Guarding"
        tell(
            f"{doing} every {self._dt:g} s, {priority}. Clients connect to {server.host}, port "
            f"{server.port}."
        )

    def listen(self, period: Period, *, is_released: bool) -> Heard | None:
        if self._clock.is_over or self._is_done:
            return None
        self._start = period.due if self._start is None else self._start
        self._due, self._problem, self._values = period.due, "", dict[Cell, int]()
        self._late = self._elapsed()
        self._is_ending = self._clock.is_ending and self._file.faults.at_exit == "fallback"
        try:
            for run in self._scanned:
                self._require_time()
                self._values |= self._plc.read(run)
            self._require_time()
        except PlcError as error:
            self._problem, self._values = str(error), {}
        return Heard(
            round((period.due - self._start) / self._dt) * self._dt,
            [self._values[cell] for cell in self._gate.cells] if self._values else None,
            *(self._image.take_commands(), self._was_sent, period.skipped),
            *(is_released, self._is_ending),
        )

    def act(self, orders: Orders) -> dict[str, Any]:
        image, status = self._image, self._file.status
        words = dict(zip(status.cells, orders.status, strict=True)) if status else {}
        image.show(self._values | words, orders.wanted)
        if orders.is_lost:
            image.lose_plc()
        self._was_sent = bool(self._values) and self._write(orders.writes)
        took = self._elapsed()
        if self._was_sent and took > self._gate.map.latency:
            self._was_sent, self._problem = False, "a write came later than plc.latency."
        if self._was_sent:
            if status and status.to_plc:
                self._write(words)
            self._attend()
        self._is_done = self._is_ending and orders.is_done and (self._was_sent or orders.is_lost)
        refusals = image.take_refusals()
        self._speak(orders, refusals)
        notes = {"sent": self._was_sent, "late": round(self._late, 6), "took": round(took, 6)}
        return notes | {"problem": self._problem, "refused": refusals}

    def finish(self, periods: Iterator[Period]) -> None:
        self._plc.close()
        self._tell("Ended. The PLC keeps the last values, and nothing guards them now.")

    def _elapsed(self) -> float:
        return self._clock.now() - self._due

    def _require_time(self) -> None:
        if self._elapsed() > self._gate.map.latency:
            raise PlcError("a scan took longer than plc.latency.")

    def _write(self, values: dict[Cell, int]) -> bool:
        try:
            for run in runs_of(values):
                self._plc.write(run, values)
                self._image.show({cell: values[cell] for cell in run})
        except PlcError as error:
            self._problem = str(error)
            return False
        return True

    def _attend(self) -> None:
        """Other writes and reads take turns, so that a flood of writes cannot starve the reads."""
        unread = len(self._mirrored)
        while self._has_time() and (unread or self._image.passing):
            self._write(self._image.take_passing())
            if unread and self._has_time():
                run, unread = self._mirrored[0], unread - 1
                self._mirrored.rotate(-1)
                try:
                    self._image.show(self._plc.read(run))
                except PlcError as error:
                    self._problem = str(error)
                    self._image.forget(run)

    def _has_time(self) -> bool:
        """For a request that can wait. Even if it times out, the next scan can still be in time."""
        return self._elapsed() < self._dt - _OVERRUN * self._gate.map.latency

    def _speak(self, orders: Orders, refusals: dict[str, int]) -> None:
        for refusal in refusals.keys() - self._told - {"others"}:
            if len(self._told) < _MOST_TOLD:
                self._told.add(refusal)
                self._tell(f"Refused {refusal}.")
        entry = orders.entry
        parts = [f"{entry.mode}, {entry.status}: {entry.reason}", entry.fault, self._problem]
        is_news = (line := "; ".join(filter(None, parts))) != self._said
        if is_news and self._due - self._said_at >= _QUIET:
            self._said, self._said_at = line, self._due
            self._tell(line)
