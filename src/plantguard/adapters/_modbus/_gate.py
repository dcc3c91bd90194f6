"""One scan of the gateway: from the PLC's registers and the commands, to what is to be written.

It knows no network, and no clock.
"""

from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plantguard.adapters._loop._deadlines import Deadlines
from plantguard.adapters._loop._gate import Entry, View
from plantguard.adapters._modbus._codes import reason_code, status_words
from plantguard.adapters._modbus._config import ModbusFile
from plantguard.adapters._modbus._faults import Faults
from plantguard.adapters._modbus._filters import Filters
from plantguard.adapters._modbus._map import RegisterMap
from plantguard.adapters._modbus._registers import Cell, Place, Register, Words
from plantguard.adapters._modbus._responses import Outcome, Responses
from plantguard.adapters._modbus._signals import Actuators, Sensors
from plantguard.adapters._modbus._view import view_of
from plantguard.decision import Status
from plantguard.design.shelf import repeatable
from plantguard.filter import runtime_of
from plantguard.model.plant import plant_model
from plantguard.trusted.arrays import Array

_LONGEST_GAP = 20  # Periods without readings through which the filter's estimate is kept.
_PATIENCE = 10  # Between two times of grace, as a multiple of one.


class Heard(NamedTuple):
    """
    Attributes:
        time: Seconds from the first scan to when this one was due.
        words: One for each of the gate's `cells`. None if they did not come in time.
        commands: By command and word, what clients have written since the last scan, or None.
        was_sent: Whether the last scan was complete in time, with all that it had to write.
        skipped: The periods since the last scan that had none.
    """

    time: float
    words: Words | None
    commands: Sequence[Sequence[int | None]] = ()
    was_sent: bool = True
    skipped: int = 0
    is_released: bool = False
    is_ending: bool = False


class Orders(NamedTuple):
    """
    Attributes:
        writes: For the PLC.
        wanted: The commands as they stand, for a client that changes some of their bits.
        is_lost: Whether the last values are too old to be shown to clients.
        is_done: Whether a gateway that is ending has nothing more to write.
    """

    writes: dict[Cell, int]
    status: Words
    wanted: dict[Cell, int]
    entry: Entry
    is_lost: bool
    is_done: bool


class Gate:
    KEPT: tuple[str, ...] = (
        *("_filters", "_faults", "_sensors", "_actuators", "_sent", "_misses", "_commanded"),
        *("_settling", "_heartbeat", "_was_releasing", "_responses", "_gap", "_has_started"),
        *("_mode", "_guessing", "_was_uncertified"),
    )
    TYPES: tuple[type, ...] = (Heard,)

    def __init__(self, file: ModbusFile, folder: Path, *, is_shadow: bool = False) -> None:
        self.map = registers = RegisterMap(file, folder)
        self.guard, self.is_shadow, self.deadlines = registers.guard(), is_shadow, Deadlines()
        runtime = runtime_of(self.guard)
        runtime.core = runtime.core.fresh(repeatable(runtime.design))
        self.cells = sorted({cell for _, place in file.scanned() for cell in place.cells})
        self.names = {
            "readings": [each.name for each in registers.measurements],
            "loads": [each.name for each in registers.loads],
            "inputs": [each.name for each in registers.commands],
        }
        self._filters, self._faults = Filters(self.guard, self.deadlines), Faults(file)
        self._sensors, self._actuators = Sensors(registers), Actuators(registers)
        self.limit_names = self._filters.core.design.about.limit_names
        self._nothing = np.full(len(registers.commands), np.nan)
        self._responses = Responses(registers, self._faults, self._actuators)
        self._sent = self._nothing  # The last input, as the filter is to be told it.
        self._misses = self._settling = self._heartbeat = self._gap = 0
        self._commanded, self._has_started, self._was_uncertified = 0.0, False, False
        self._was_releasing, self._mode, self._guessing = (
            True,
            "shadow" if is_shadow else "guarding",
            0,
        )

    def view(self) -> View:
        return view_of(self.map, is_shadow=self.is_shadow)

    def decide(self, heard: Heard) -> tuple[Entry, Orders]:
        most = self.map.file.plc.missed_scans
        if heard.was_sent:
            self._misses = 0
            self._actuators.confirm()
        self._misses += (not heard.was_sent) + heard.skipped
        for _ in range(min(heard.skipped, _LONGEST_GAP + 1)):
            self._miss(is_lost=self._misses > most)
        if any(word is not None for own in heard.commands for word in own):
            self._commanded = heard.time
        if heard.is_released:
            self._faults.release()
        is_lost = self._misses + (heard.words is None) > most
        reason = "the PLC has missed more scans than missed_scans allows" * is_lost
        self._faults.note("lost_plc", reason, may_latch=self._has_started and not self.is_shadow)
        if heard.words is not None:
            return self._scan(
                heard, dict(zip(self.cells, heard.words, strict=True)), is_lost=is_lost
            )
        if heard.commands:
            self._actuators.command(heard.commands)
        is_lost = is_lost or not self._has_started
        entry, status = self._report(
            heard, {}, self._miss(is_lost=is_lost), self._nothing, self._mode
        )
        return entry, Orders(
            {}, status, self._by_cell(self._actuators.wanted), entry, is_lost, is_lost
        )

    def _miss(self, *, is_lost: bool) -> Outcome:
        """The filter goes on blind, and the PLC keeps its last values."""
        history, self._gap = self._actuators.history, self._gap + 1
        lost = Outcome(Status.RECOVERING, "none", "the PLC is lost", "lost_plc", self._nothing)
        if not self._has_started or self._gap > _LONGEST_GAP:
            history.extend([*history][-1:])
            return lost
        history.append(history[-1])
        outcome = self._responses.outcome(
            self._filters.miss(history[-1] if is_lost else self._sent)
        )
        self._sent = outcome.inputs if self._mode == "guarding" else self._sent
        self._guessing = max(self._guessing - 1, 0)
        outcome = outcome._replace(reason="a scan was missed", cause="missed")
        return (
            lost
            if is_lost
            else outcome.uncertified(outcome.reason)
            if self._was_uncertified
            else outcome
        )

    def _scan(self, heard: Heard, image: dict[Cell, int], *, is_lost: bool) -> tuple[Entry, Orders]:
        registers, actuators, plc = self.map, self._actuators, self.map.file.plc
        is_manual = bool(plc.manual and _words(plc.manual, image)[0])
        is_releasing = bool(plc.release and _words(plc.release, image)[0])
        if is_releasing and not self._was_releasing:
            self._faults.release()
        self._was_releasing, is_guarding = is_releasing, not (is_manual or self.is_shadow)
        written = [_words(each, image) for each in registers.commands]
        present = self._by_hand(image, written) if is_manual else written
        self._follow(present, is_manual=is_manual, is_lost=is_lost)
        if heard.commands and not is_manual:
            actuators.command(heard.commands)
        outcome = self._filtered(heard, image, is_guarding=is_guarding)
        words, mode = actuators.wanted, "manual" if is_manual else "shadow"
        if is_guarding:
            outcome, words, mode = self._responses.written(
                outcome, present, is_ending=heard.is_ending
            )
        if is_lost:  # Only a write that arrives shows that the PLC is back.
            outcome = outcome.uncertified("no write has arrived in time yet")
        elif self._guessing:
            outcome = outcome.uncertified("what is on its way through the dead time is not known")
        self._mode, self._was_uncertified = mode, outcome.status is Status.RECOVERING
        applied = actuators.acting(words)
        self._sent = outcome.inputs if mode == "guarding" else applied
        actuators.expect(words)
        actuators.history.append(applied)
        self._heartbeat += mode != "stopped"
        entry, status = self._report(heard, image, outcome, applied, mode)
        # In manual, a register follows its readback, so that the way back has no bump.
        changed = [
            a != b and not (is_manual and self.is_shadow)
            for a, b in zip(words, written, strict=True)
        ]
        writes = self._by_cell([own * is_new for own, is_new in zip(words, changed, strict=True)])
        is_done = mode != "guarding" or (heard.is_ending and self._responses.is_at_fallback(words))
        return entry, Orders(writes, status, self._by_cell(actuators.wanted), entry, False, is_done)

    def _by_hand(self, image: dict[Cell, int], written: list[Words]) -> list[Words]:
        """What the actuators have in manual, in the form of their commands."""
        values = [_value(each.readback or each, image) for each in self.map.commands]
        nearest = self.map.words(plant_model(self.map.plant).at_levels(np.nan_to_num(values)))
        rows = zip(self.map.commands, values, nearest, written, strict=True)
        return [
            near if each.readback and value == value else own for each, value, near, own in rows
        ]

    def _follow(self, present: list[Words], *, is_manual: bool, is_lost: bool) -> None:
        """Takes in what the actuators have now."""
        actuators = self._actuators
        is_set, acting = actuators.follow(present, is_manual=is_manual), actuators.acting(present)
        has_moved = not (actuators.history and np.array_equal(acting, actuators.history[-1]))
        # A first plan takes long, so a filter that restarted whenever it was late could stay late.
        restarts = not self._has_started or (is_lost and (has_moved or self._gap > _LONGEST_GAP))
        grace = self.map.errors.delay + 1
        self._settling, self._gap = max(self._settling - 1, -_PATIENCE * grace), 0
        self._guessing = self.map.stated.delay if restarts else max(self._guessing - 1, 0)
        if restarts or is_lost or (has_moved and is_set.any()):
            # It is not known when that happened, so a surprise that follows is no fault. But a
            # register that keeps changing must not excuse them all.
            if restarts or is_manual or self._settling == -_PATIENCE * grace:
                self._settling = grace
            if actuators.history:
                actuators.history.pop()
            actuators.history.append(acting)
            self._sent = acting
        if restarts:
            self._filters.reset(np.array(actuators.history))
            self._has_started = True

    def _filtered(self, heard: Heard, image: dict[Cell, int], *, is_guarding: bool) -> Outcome:
        """Calls the filter, and notes the faults that it finds."""
        registers, filters, faults = self.map, self._filters, self._faults
        measured, loads = (
            _values(each, image) for each in (registers.measurements, registers.loads)
        )
        readings, repeats, is_overdue = self._sensors.look(heard.time, measured)
        filters.frozen = repeats & (filters.frozen | is_overdue)
        core, timeout = filters.core, registers.file.faults.command_timeout or np.inf
        core.give_parameters(
            registers.parameters(core.parameters, loads, core.design.about.settable)
        )
        is_stale = heard.time - self._commanded > timeout
        faults.note("stale_command", "no command has come" * is_stale, may_latch=is_guarding)
        command = (
            self._responses.command(is_ending=heard.is_ending, holds=bool(self._guessing))
            if is_guarding
            else self._wanted()
        )
        doubts = repeats & self._sensors.is_doubted
        outcome = self._responses.outcome(
            filters.decide(readings, repeats, doubts, command, self._sent)
        )
        is_lost = filters.frozen | (np.isnan(readings) & np.isfinite(registers.stated.noise))
        names = list(compress(plant_model(registers.plant).reading_names, is_lost))
        dead = f"{' and '.join(names)} {'is frozen' if filters.frozen.any() else 'is not a number'}"
        faults.note("frozen_sensor", dead * bool(names), may_latch=is_guarding)
        surprise = outcome.reason.rpartition("; ")[2] * (outcome.surprised and self._settling <= 0)
        for name in compress(
            self.names["loads"], np.isnan(registers.loads_of(core.given_parameters()))
        ):
            surprise = f"{name} is outside its parameter_bounds"
        faults.note("surprise", surprise, may_latch=is_guarding)
        self._responses.is_blind = bool(names) and outcome.status is Status.RECOVERING
        return outcome

    def _wanted(self) -> Array:
        return self.map.inputs(self._actuators.wanted)

    def _report(
        self, heard: Heard, image: dict[Cell, int], outcome: Outcome, applied: Array, mode: str
    ) -> tuple[Entry, Words]:
        registers = self.map
        entry = Entry(
            heard.time,
            *(_values(registers.measurements, image), _values(registers.loads, image)),
            commands=self._wanted() if self._actuators.wanted else self._nothing,
            decided=outcome.inputs,
            applied=applied,
            status=outcome.status,
            proof=outcome.proof,
            reason=outcome.reason,
            fault=self._faults.reason,
            surprised=outcome.surprised,
            mode=mode,
            seconds=outcome.seconds,
        )
        code = reason_code(self._faults.gravest or outcome.cause, outcome.limit, self.limit_names)
        return entry, status_words(self._heartbeat, entry, code)

    def _by_cell(self, words: list[Words]) -> dict[Cell, int]:
        pairs = zip(self.map.commands, words, strict=False)
        return {
            cell: word for each, own in pairs for cell, word in zip(each.cells, own, strict=False)
        }


def _words(place: Place, image: dict[Cell, int]) -> Words:
    return [image[cell] for cell in place.cells]


def _value(register: Register, image: dict[Cell, int]) -> float:
    return register.value(_words(register, image)) if image else np.nan


def _values(registers: Sequence[Register], image: dict[Cell, int]) -> Array:
    return np.array([_value(each, image) for each in registers], dtype=float)
