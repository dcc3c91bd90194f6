"""What clients can read and write. It is all that the server's thread and the scans share."""

import threading
from collections import Counter, deque
from collections.abc import Iterable, Sequence

from plantguard.adapters._modbus._config import Command, ModbusFile
from plantguard.adapters._modbus._registers import Cell, Words, runs_of

ILLEGAL_ADDRESS, BUSY, NO_SUCH_UNIT, NO_RESPONSE = 2, 6, 10, 11  # Modbus's exception codes.
MOST_WAITING, _MOST_REFUSALS = 32, 20


class Refused(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class Image:
    """A command never goes to the PLC from here. It waits for the next scan, and so for the filter.

    Attributes:
        passing: The writes that the file allows, which wait to be sent on. Each is one request.
    """

    def __init__(self, file: ModbusFile, commands: Sequence[Command]) -> None:
        self._lock, self._commands = threading.Lock(), [each.cells for each in commands]
        self._guarded = {cell for cells in self._commands for cell in cells}
        self._allowed = {cell for each in file.writes for cell in each.cells}
        self._status = set(file.status.cells if file.status else ())
        scanned = {cell for _, place in file.scanned() for cell in place.cells}
        shown = {cell for each in file.reads for cell in each.cells} | self._allowed
        self.mirrored, self._readable = (
            shown - scanned - self._status,
            shown | scanned | self._status,
        )
        self._units = {cell.unit for cell in self._readable}
        self._values: dict[Cell, int] = {}
        self._wanted: dict[Cell, int] = {}
        self._written: dict[Cell, int] = {}
        self._refusals: Counter[str] = Counter()
        self.passing: deque[dict[Cell, int]] = deque()

    def read(self, cells: list[Cell]) -> Words:
        with self._lock:
            self._require(cells, self._readable, "read", "reads")
            return self._of(cells, self._values)

    def before_writing(self, cells: list[Cell]) -> Words:
        """The values that a change of some bits starts from."""
        with self._lock:
            self._require(cells, self._readable, "write", "writes")
            values = {cell: self._values[cell] for cell in cells if cell in self._values}
            for newer in (*self.passing, self._wanted, self._written):
                values |= {cell: newer[cell] for cell in cells if cell in newer}
            return self._of(cells, values)

    def write(self, cells: list[Cell], words: Words) -> None:
        """All of it is taken, or none. Beside a command, it may repeat what others hold already."""
        given = dict(zip(cells, words, strict=True))
        with self._lock:
            commands = {cell: word for cell, word in given.items() if cell in self._guarded}
            others = [cell for cell in cells if cell not in commands]
            changed = [c for c in others if not commands or self._values.get(c) != given[c]]
            self._require(changed, self._allowed, "write", "writes")
            if not self._wanted:
                raise Refused(NO_RESPONSE)
            passing = {cell: given[cell] for cell in others if cell in self._allowed}
            if passing and len(self.passing) >= MOST_WAITING:
                raise Refused(BUSY)
            self._written |= commands
            self.passing.extend({cell: given[cell] for cell in run} for run in runs_of(passing))

    def take_commands(self) -> list[list[int | None]]:
        with self._lock:
            written, self._written = self._written, {}
            self._wanted |= written if self._wanted else {}
        return (
            [[written.get(cell) for cell in cells] for cells in self._commands] if written else []
        )

    def take_passing(self) -> dict[Cell, int]:
        with self._lock:
            return self.passing.popleft() if self.passing else {}

    def take_refusals(self) -> Counter[str]:
        with self._lock:
            refusals, self._refusals = self._refusals, Counter()
        return refusals

    def show(self, values: dict[Cell, int], wanted: dict[Cell, int] | None = None) -> None:
        with self._lock:
            self._values |= values
            self._wanted = self._wanted if wanted is None else dict(wanted)

    def forget(self, cells: Iterable[Cell]) -> None:
        with self._lock:
            for cell in cells:
                self._values.pop(cell, None)

    def lose_plc(self) -> None:
        """Clients get an exception, as they would with no gateway. No old write is sent later."""
        with self._lock:
            self._values = {c: self._values[c] for c in self._status if c in self._values}
            self._wanted = {}
            self.passing.clear()

    def _require(self, cells: list[Cell], known: set[Cell], verb: str, key: str) -> None:
        for cell in (cell for cell in cells if cell not in known):
            told = f"a {verb} of {cell}, which is not in [[{key}]]"
            self._refusals[told if len(self._refusals) < _MOST_REFUSALS else "others"] += 1
            raise Refused(ILLEGAL_ADDRESS if cell.unit in self._units else NO_SUCH_UNIT)

    @staticmethod
    def _of(cells: list[Cell], values: dict[Cell, int]) -> Words:
        try:
            return [values[cell] for cell in cells]
        except KeyError:
            raise Refused(NO_RESPONSE) from None
