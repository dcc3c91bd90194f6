"""Where a value is in a PLC, and how it is written there."""

import math
import re
import struct
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from plantguard.config._section import BadKey, Section
from plantguard.reading.text import fold

Words = list[int]
"""Registers of 16 bits, or bits, in the order of their addresses."""

_LONGEST = 120  # Cells in a request. Every function code takes so many.
_FORMATS = {"bit": "H", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f"}
_REFERENCES = {"coil": 0, "discrete": 1, "input": 3, "holding": 4}


def _table(name: object) -> object:
    if not isinstance(name, str):
        return name
    return re.sub(r"(?<=discrete)_inputs?$|_registers?$|(?<=coil)s$", "", fold(name))


def _type(name: object) -> object:
    others = {"float": "float32", "real": "float32", "bool": "bit"}
    return others.get(fold(name), fold(name)) if isinstance(name, str) else name


def _order(name: object) -> object:
    return fold(name).removesuffix("_endian") if isinstance(name, str) else name


Unit = Annotated[int, Field(ge=0, le=255)]
Address = Annotated[int, Field(ge=0, le=65535)]
TableName = Annotated[Literal["holding", "input", "coil", "discrete"], BeforeValidator(_table)]
_Type = Literal["bit", "int16", "uint16", "int32", "uint32", "float32"]
_Order = Annotated[Literal["big", "little"], BeforeValidator(_order)]


class Cell(NamedTuple):
    """One register or bit."""

    unit: int
    table: str
    address: int

    def __str__(self) -> str:
        return f"{self.table} {self.address} of unit {self.unit}"

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def reference(self) -> str:
        """As many register lists number it, from 1 and after a digit for its table."""
        return f"{_REFERENCES[self.table]}{self.address + 1:0{4 + (self.address >= 9999)}}"

    def span(self, count: int) -> list["Cell"]:
        return [Cell(self.unit, self.table, self.address + k) for k in range(count)]


def runs_of(cells: Iterable[Cell]) -> list[list[Cell]]:
    """Neighbours go into one request. A gap is never bridged, since a PLC may refuse it."""
    runs: list[list[Cell]] = []
    for cell in sorted(set(cells)):
        if runs and runs[-1][-1].span(2)[1] == cell and len(runs[-1]) < _LONGEST:
            runs[-1].append(cell)
        else:
            runs.append([cell])
    return runs


class Place(Section):
    unit: Unit = 1
    table: TableName
    address: Address

    @property
    def width(self) -> int:
        return 1

    @property
    def cells(self) -> list[Cell]:
        return Cell(self.unit, self.table, self.address).span(self.width)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.address + self.width > 65536:
            raise BadKey("address", "leaves no room for the rest. The last address is 65535.")
        return self


class Range(Place):
    count: Annotated[int, Field(ge=1, le=10_000)] = 1

    @property
    def width(self) -> int:
        return self.count


class Register(Place):
    """Its value is `scale * raw + offset`."""

    type: Annotated[_Type, BeforeValidator(_type)] | None = None
    word_order: _Order | None = None
    byte_order: _Order = "big"
    scale: Annotated[float, Field(ge=-1e30, le=1e30)] = 1.0
    offset: Annotated[float, Field(ge=-1e30, le=1e30)] = 0.0

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        is_bit = self.cells[0].is_bit
        if not is_bit and self.type in (None, "bit"):
            raise BadKey("type", f"is needed: one of {', '.join(list(_FORMATS)[1:])}.")
        if is_bit and self.kind != "bit":
            raise BadKey("type", f"must be 'bit' in the table {self.table}.")
        if self.width == 2 and not self.word_order:
            raise BadKey(
                "word_order", "is needed: 'big' if the high word comes first, and else 'little'."
            )
        if is_bit and self.byte_order != "big":
            raise BadKey("byte_order", "is not for a bit.")
        if abs(self.scale) < 1e-30:
            raise BadKey("scale", "must not be zero.")
        return self

    @property
    def kind(self) -> str:
        return self.type or "bit"

    @property
    def width(self) -> int:
        return struct.calcsize(f">{_FORMATS[self.kind]}") // 2

    @property
    def is_float(self) -> bool:
        return self.kind == "float32"

    @property
    def raw_range(self) -> tuple[float, float]:
        if self.kind == "bit":
            return 0, 1
        limits = np.finfo(np.float32) if self.is_float else np.iinfo(self.kind)
        return float(limits.min), float(limits.max)

    @property
    def range(self) -> list[float]:
        return sorted(map(self.scaled, self.raw_range))

    def step_within(self, ends: Iterable[float]) -> float:
        """The widest gap between two of its values, as far as those of these that are finite."""
        raws = [abs(end - self.offset) / abs(self.scale) for end in ends if math.isfinite(end)]
        return abs(self.scale) * (2**-23 * max(raws, default=1) if self.is_float else 1)

    def scaled(self, raw: float) -> float:
        """In decimals, so that 35 hundredths are the float that 0.35 is."""
        if not math.isfinite(raw):
            return math.nan
        return float(Fraction(raw) * Fraction(repr(self.scale)) + Fraction(repr(self.offset)))

    def value(self, words: Sequence[int]) -> float:
        data = struct.pack(self._packing, *self._ordered(words))
        return self.scaled(struct.unpack(f">{_FORMATS[self.kind]}", data)[0])

    def words(self, value: float, lower: float = -math.inf, upper: float = math.inf) -> Words:
        """Of the nearest value that it can hold, within these bounds if it has one there."""
        raw = float(
            np.clip((np.clip(value, lower, upper) - self.offset) / self.scale, *self.raw_range)
        )
        raw = float(np.float32(raw)) if self.is_float else math.floor(raw + 0.5)
        inwards = (int(self.scaled(raw) < lower) - int(self.scaled(raw) > upper)) * np.sign(
            self.scale
        )
        if inwards and self.is_float:
            raw = float(np.nextafter(np.float32(raw), np.float32(inwards * np.inf)))
        elif inwards:
            raw = int(np.clip(raw + inwards, *self.raw_range))
        data = struct.pack(f">{_FORMATS[self.kind]}", raw)
        return self._ordered(struct.unpack(self._packing, data))

    @property
    def _packing(self) -> str:
        return f"{'>' if self.byte_order == 'big' else '<'}{self.width}H"

    def _ordered(self, words: Sequence[int]) -> Words:
        return list(reversed(words) if self.word_order == "little" else words)
