"""What `--check` prints."""

from collections.abc import Iterator, Mapping
from unicodedata import normalize

import numpy as np

from plantguard.adapters._modbus._codes import FIRST_LIMIT
from plantguard.adapters._modbus._config import STATUS_WORDS
from plantguard.adapters._modbus._gate import Gate
from plantguard.adapters._modbus._registers import Cell, Place, Range, Register
from plantguard.model.plant import plant_model

_SHOWN = 4


def describe_map(gate: Gate, values: Mapping[Cell, int]) -> Iterator[str]:
    """`values` are those that were read."""
    file = gate.map.file
    places = [
        *file.scanned(),
        *((kind, each) for kind in ("reads", "writes") for each in getattr(file, kind)),
    ]
    rows = [["Signal", "Role", "Unit", "Table", "Address", "Listed as", "Type", "Now"]]
    for key, place in places:
        role = (
            key.partition(".")[0].removesuffix("s") if key[-1].isdigit() else key.rpartition(".")[2]
        )
        name, first = normalize("NFC", " ".join(getattr(place, "name", "").split())), place.cells[0]
        rows.append(
            [name, role, *map(str, first), first.reference, _form(place), _now(place, values)]
        )
    for word, cell in zip(STATUS_WORDS, file.status.cells if file.status else (), strict=False):
        rows.append([word, "status", *map(str, cell), cell.reference, "uint16", ""])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip()
    if file.status:
        names = gate.limit_names
        codes = (f"{FIRST_LIMIT + names.index(name)} is {name}" for name in dict.fromkeys(names))
        yield f"In the register for the reason, {'; '.join(codes) or 'no limit has a number'}."


def doubts_about(gate: Gate, values: Mapping[Cell, int]) -> Iterator[str]:
    """A value far from its range is the usual sign of a wrong entry in the map."""
    registers, model = gate.map, plant_model(gate.map.plant)
    limits = np.transpose(model.outputs.bounds if model.outputs else model.state_bounds)
    ranges = [*limits[registers.measured], *np.transpose(model.input_bounds)]
    for each, (low, high) in zip(
        [*registers.measurements, *registers.commands], ranges, strict=True
    ):
        value = each.value([values[cell] for cell in each.cells])
        is_swapped = each.is_float and 0 < abs(value - each.offset) < 1e-5 * abs(high - low)
        if is_swapped or not low <= value <= high:
            yield (
                f"{each.name} reads {value:g}, and its range is {low:g} to {high:g}. Check its "
                "address, type, word_order and scale."
            )


def describe_proof(gate: Gate) -> Iterator[str]:
    registers, file = gate.map, gate.map.file
    model, stated, errors = plant_model(registers.plant), registers.stated, registers.errors
    yield (
        f"A scan starts every {registers.dt:g} s, and must have written within "
        f"{registers.latency:g} s. {file.plc.missed_scans} in a row may fail."
    )
    evidence = "proved by intervals" if registers.is_proved else "checked by sampling"
    yield f"With the registers' rounding, that widens the bounds as follows. This is {evidence}."
    for kind, names, before, after in (
        ("noise on", model.reading_names, stated.noise, errors.noise),
        ("disturbance on", model.state_names, stated.disturbance, errors.disturbance),
        ("error of", model.parameters.names, stated.parameters, errors.parameters),
    ):
        for name, old, new in zip(names, before, after, strict=True):
            if new > old:
                yield f"  the {kind} {name}, from {old:.3g} to {new:.3g}"
    if errors.delay > stated.delay:
        yield f"  the longest delay, from {stated.delay} to {errors.delay} steps"
    yield str(gate.guard)
    for name, response in file.responses.items():
        if name != "stale_command" or file.faults.command_timeout:
            yield f"On {name}: {response}{', until it is released' * (name in file.faults.latch)}."
    yield (
        f"Up to {file.server.connections} clients may connect, with {file.server.rate:,g} requests "
        "a second each."
    )
    if not (file.status and file.status.to_plc):
        yield "The PLC gets no heartbeat, so it cannot tell if the gateway stops. Add [status]."


def _form(place: Place) -> str:
    if not isinstance(place, Register):
        return f"{place.count} in a row" if isinstance(place, Range) else "on if not 0"
    orders = [f", {place.word_order} words"] * (place.width == 2)
    orders += [", little bytes"] * (place.byte_order == "little")
    scaling = f" x {place.scale:g}" * (place.scale != 1) + f" {place.offset:+g}" * bool(
        place.offset
    )
    return place.kind + scaling + "".join(orders)


def _now(place: Place, values: Mapping[Cell, int]) -> str:
    if not all(cell in values for cell in place.cells):
        return "?"
    words = [values[cell] for cell in place.cells]
    if isinstance(place, Register):
        return f"{place.value(words):.7g}"
    return " ".join(map(str, words[:_SHOWN])) + " ..." * (len(words) > _SHOWN)
