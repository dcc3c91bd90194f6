"""The gateway's file."""

import ipaddress
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from plantguard.adapters._loop._audit import AuditSection
from plantguard.adapters._modbus._registers import Address, Cell, Place, Range, Register, Unit
from plantguard.config._reading import Table
from plantguard.config._section import BadKey, Positive, Section, Steps, Word, validated
from plantguard.config._system import SystemFile
from plantguard.errors import OptionError

FORMAT_VERSION = 1
STATUS_WORDS = ("heartbeat", "status", "grade", "reason", "mode")
MOST_CELLS, _MOST_ENTRIES = 10_000, 200


def _ip_address(text: str) -> str:
    try:
        return str(ipaddress.ip_address("127.0.0.1" if text.lower() == "localhost" else text))
    except ValueError:
        raise ValueError(
            f"must be an IP address, such as '192.168.1.10', got {text[:60]!r}."
        ) from None


_Text = BeforeValidator(lambda value: value.strip() if isinstance(value, str) else value)
_Host = Annotated[str, _Text, AfterValidator(_ip_address)]
_Port = Annotated[int, Field(ge=1, le=65535)]
_Name = Annotated[str, _Text, Field(min_length=1, max_length=200)]
_Short = Field(max_length=_MOST_ENTRIES)
Response = Literal["filter", "hold", "backup", "fallback", "stop"]
FaultName = Literal["lost_plc", "stale_command", "surprise", "frozen_sensor"]


class Load(Register):
    name: _Name


class Measurement(Load):
    may_repeat: bool = False
    frozen_after: Positive | None = None


class Command(Load):
    fallback: float | None = None
    readback: Register | None = None


class Plc(Section):
    host: _Host | None = None
    port: _Port = 502
    serial: Annotated[_Name, Field(pattern=r"^[^\x00:]+$")] | None = None
    baudrate: Annotated[int, Field(ge=300, le=4_000_000)] = 19200
    parity: Annotated[Literal["none", "even", "odd"], Word] = "even"
    stop_bits: Annotated[int, Field(ge=1, le=2)] = 1
    framing: Annotated[Literal["tcp", "rtu"], Word] = "tcp"
    latency: Positive | None = None
    missed_scans: Annotated[Steps, Field(ge=0, le=20)] = 1
    manual: Place | None = None
    release: Place | None = None

    @model_validator(mode="after")
    def _has_one_way(self) -> Self:
        if bool(self.host) == bool(self.serial):
            raise ValueError("needs either a host, or a serial port.")
        unused = {"port", "framing"} if self.serial else {"baudrate", "parity", "stop_bits"}
        for key in sorted(unused & self.model_fields_set):
            raise BadKey(key, f"is not for a {'serial port' if self.serial else 'host'}.")
        return self

    def __str__(self) -> str:
        return self.serial or f"{self.host}, port {self.port}"


class Server(Section):
    host: _Host = "127.0.0.1"
    port: _Port = 5020
    connections: Annotated[int, Field(ge=1, le=256)] = 16
    rate: Annotated[float, Field(ge=1, le=100_000)] = 1000


class StatusBlock(Section):
    unit: Unit = 1
    address: Annotated[Address, Field(le=65536 - len(STATUS_WORDS))]
    to_plc: bool = True

    @property
    def cells(self) -> list[Cell]:
        return Cell(self.unit, "holding", self.address).span(len(STATUS_WORDS))


class FaultSection(Section):
    lost_plc: Annotated[Response, Word] = "filter"
    stale_command: Annotated[Response, Word] = "backup"
    surprise: Annotated[Response, Word] | None = None
    frozen_sensor: Annotated[Response, Word] = "filter"
    latch: list[Annotated[FaultName, Word]] = Field(default=["surprise"])
    command_timeout: Positive | None = None
    at_exit: Annotated[Literal["hold", "fallback"], Word] = "hold"


class ModbusFile(SystemFile):
    plc: Plc
    server: Server = Server()
    measurements: Annotated[list[Measurement], _Short]
    commands: Annotated[list[Command], _Short]
    loads: Annotated[list[Load], _Short] = Field(default_factory=list)
    reads: Annotated[list[Range], _Short] = Field(default_factory=list)
    writes: Annotated[list[Range], _Short] = Field(default_factory=list)
    status: StatusBlock | None = None
    faults: FaultSection = FaultSection()
    audit: AuditSection = AuditSection()

    def scanned(self) -> Iterator[tuple[str, Place]]:
        """All that the filter needs in every scan, each with its key."""
        for kind in ("measurements", "loads", "commands"):
            yield from ((f"{kind}.{i}", each) for i, each in enumerate(getattr(self, kind)))
        for i, command in enumerate(self.commands):
            if command.readback:
                yield f"commands.{i}.readback", command.readback
        for key in ("manual", "release"):
            if place := getattr(self.plc, key):
                yield f"plc.{key}", place

    @property
    def has_fallback(self) -> bool:
        return all(command.fallback is not None for command in self.commands)

    @property
    def responses(self) -> dict[str, Response]:
        faults = self.faults
        return {
            "lost_plc": faults.lost_plc,
            "stale_command": faults.stale_command,
            "surprise": faults.surprise or ("fallback" if self.has_fallback else "backup"),
            "frozen_sensor": faults.frozen_sensor,
        }


def config_of(table: Table) -> ModbusFile:
    file = validated(ModbusFile, table, FORMAT_VERSION)
    if file.fleet:
        raise OptionError("fleet: this gateway is for one plant.")
    if sum(each.count for each in (*file.reads, *file.writes)) > MOST_CELLS:
        raise OptionError(f"reads: with writes, they may cover at most {MOST_CELLS:,} addresses.")
    for kind in ("commands", "writes"):
        for i, each in enumerate(getattr(file, kind)):
            if each.table not in ("holding", "coil"):
                raise OptionError(f"{kind}.{i}.table: must be 'holding' or 'coil', to be written.")
    for key, response in (file.responses | {"at_exit": file.faults.at_exit}).items():
        if response == "fallback" and not file.has_fallback:
            raise OptionError(f"faults.{key}: give each of the [[commands]] a fallback for this.")
    if "stale_command" in file.faults.model_fields_set and not file.faults.command_timeout:
        raise OptionError("faults.stale_command: needs a command_timeout, in seconds.")
    if file.plc.port == file.server.port and file.plc.host == file.server.host:
        raise OptionError("server.port: is the PLC's own. Choose another.")
    _refuse_overlaps(file)
    return file


def _refuse_overlaps(file: ModbusFile) -> None:
    """No client may write what the filter reads, nor write a command by another way."""
    claims = [(key, place.cells) for key, place in file.scanned()]
    claims += [("status", file.status.cells)] if file.status else []
    owners: dict[Cell, str] = {}
    for key, cells in claims + [(f"writes.{i}", each.cells) for i, each in enumerate(file.writes)]:
        for cell in cells:
            owner = owners.setdefault(cell, key)
            if owner != key and not owner.startswith("writes"):
                raise OptionError(
                    f"{key}: covers {cell}, which {owner} has already. A value of 32 bits takes "
                    "two addresses."
                )
            if file.plc.serial and not 1 <= cell.unit <= 247:
                raise OptionError(f"{key}.unit: must be from 1 to 247 on a serial line.")
