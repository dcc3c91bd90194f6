"""The trusted side: a client of the PLC, over TCP or a serial line."""

import logging
from collections.abc import Callable
from typing import Any

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException

from plantguard.adapters._modbus._config import Plc
from plantguard.adapters._modbus._registers import Cell
from plantguard.errors import OptionError

_EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}
_EXCEPTIONS |= {6: "busy", 10: "no such unit", 11: "no response from that unit"}


class PlcError(OptionError):
    """One request has failed."""


class PlcClient:
    """It connects when it has to. A request is for neighbouring cells."""

    def __init__(self, settings: Plc, timeout: float) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # A full pipe would block a scan.
        self._settings, self._timeout = settings, timeout
        self._client: ModbusSerialClient | ModbusTcpClient
        if settings.serial:
            self._client = ModbusSerialClient(
                settings.serial,
                baudrate=settings.baudrate,
                parity=settings.parity[0].upper(),
                stopbits=settings.stop_bits,
                timeout=timeout,
                retries=0,
            )
        else:
            framer = FramerType.RTU if settings.framing == "rtu" else FramerType.SOCKET
            self._client = ModbusTcpClient(
                str(settings.host), port=settings.port, framer=framer, timeout=timeout, retries=0
            )

    def read(self, cells: list[Cell]) -> dict[Cell, int]:
        client, first = self._client, cells[0]
        call = {
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
        }[first.table]
        response = self._ask("read", first, call, count=len(cells))
        values = response.bits if first.is_bit else response.registers
        if len(values) != len(cells) + first.is_bit * (-len(cells) % 8):
            self.close()
            raise PlcError(f"the PLC gave a wrong number of values for {first}.")
        return {cell: int(value) for cell, value in zip(cells, values, strict=False)}

    def write(self, cells: list[Cell], values: dict[Cell, int]) -> None:
        client, first = self._client, cells[0]
        given = [bool(values[cell]) if first.is_bit else values[cell] for cell in cells]
        if len(cells) == 1:
            one = client.write_coil if first.is_bit else client.write_register
            self._ask("write", first, one, value=given[0])
        else:
            many = client.write_coils if first.is_bit else client.write_registers
            self._ask("write", first, many, values=given)

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _ask(self, verb: str, first: Cell, call: Callable[..., Any], **more: Any) -> Any:
        try:
            response = call(first.address, device_id=first.unit, **more)
        except (ModbusException, OSError) as error:
            self.close()  # So that no late answer is taken for the next one's.
            if isinstance(error, ConnectionException | OSError):
                raise PlcError(f"the PLC at {self._settings} cannot be reached.") from None
            raise PlcError(
                f"the PLC at {self._settings} did not answer a {verb} of {first} within "
                f"{self._timeout:g} s. Check the unit, and plc.latency."
            ) from None
        if response.isError():
            code, guess = response.exception_code, first.address % 10_000 - 1
            advice = f" Addresses count from 0, so a list's {first.address} may be {guess}."
            raise PlcError(
                f"the PLC refuses to {verb} {first}: {_EXCEPTIONS.get(code, f'exception {code}')}."
                + advice * (code == 2 and 10_000 < first.address < 50_000)
            )
        return response
