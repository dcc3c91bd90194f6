"""The untrusted side: a Modbus TCP server in a thread of its own, which only knows the image.

pymodbus decodes, checks and answers each request. Frames and connections are handled here, since
its own server has no limit on either.
"""

import asyncio
import socket
import struct
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from pymodbus.exceptions import ModbusException
from pymodbus.pdu import DecodePDU

from plantguard.adapters._modbus._config import Server
from plantguard.adapters._modbus._image import Image, Refused
from plantguard.adapters._modbus._registers import Cell, Words
from plantguard.errors import OptionError

_HEADER = struct.Struct(">HHHB")  # The transaction, the protocol, the length and the unit.
_LONGEST, _BUFFER = 254, 4096  # Bytes.
_ILLEGAL_FUNCTION, _ILLEGAL_VALUE = 1, 3
_TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding"}
_TABLES |= {15: "coil", 16: "holding", 22: "holding", 23: "holding"}
_LENGTHS = {**dict.fromkeys(range(1, 7), 5), 22: 7}
_BURST = 0.1  # Seconds of a connection's rate that it may use at once.
_TURN = 0.0005  # Seconds for which this thread can keep the interpreter from a scan.


class _Store:
    """The image in the form that pymodbus's requests use. It serves one request."""

    def __init__(self, image: Image) -> None:
        self._image, self._written = image, Words()

    async def async_getValues(self, unit: int, code: int, address: int, count: int = 1) -> Words:
        cells = Cell(unit, _TABLES[code], address).span(count)
        if code in (5, 6):  # Their answers repeat the request.
            return self._written
        return (self._image.before_writing if code == 22 else self._image.read)(cells)

    async def async_setValues(
        self, unit: int, code: int, address: int, values: Sequence[int]
    ) -> None:
        self._written = [int(value) & 0xFFFF for value in values]
        self._image.write(Cell(unit, _TABLES[code], address).span(len(values)), self._written)


async def answer(image: Image, unit: int, data: bytes) -> bytes:
    """To one request, without its header."""
    code, decoder = data[0], DecodePDU(is_server=True)
    try:
        if code not in _TABLES:
            raise Refused(_ILLEGAL_FUNCTION)
        if len(data) != _LENGTHS.get(code, len(data)):
            raise Refused(_ILLEGAL_VALUE)
        request: Any = decoder.decode(data)
        if code == 23 and request.read_count <= request.MAX_READ_COUNT:
            # A request that is refused must change nothing, so its read is tried first.
            image.read(Cell(unit, "holding", request.read_address).span(request.read_count))
        response = await request.datastore_update(_Store(image), unit)
        return bytes([response.function_code]) + decoder.encode(response)
    except (Refused, ModbusException) as error:
        return bytes([code | 0x80, error.code if isinstance(error, Refused) else _ILLEGAL_VALUE])


class _Clients:
    def __init__(self, settings: Server, image: Image) -> None:
        self._settings, self._image = settings, image
        self._heard: dict[asyncio.StreamWriter, float] = {}

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Past the limit, the connection that has been silent for the longest is closed."""
        clock = asyncio.get_running_loop().time
        if len(self._heard) >= self._settings.connections:
            self._drop(min(self._heard, key=self._heard.__getitem__))
        self._heard[writer] = due = clock()
        writer.transport.set_write_buffer_limits(_BUFFER)
        try:
            with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
                writer.get_extra_info("socket").setsockopt(
                    socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
                )
                while await self._exchange(reader, writer) and writer in self._heard:
                    self._heard[writer] = now = clock()
                    due = max(due, now - _BURST) + 1 / self._settings.rate
                    await asyncio.sleep(max(due - now, 0))
        finally:
            self._drop(writer)

    async def _exchange(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bool:
        """After a wrong header there is no telling where the next frame starts."""
        transaction, protocol, length, unit = _HEADER.unpack(await reader.readexactly(_HEADER.size))
        if protocol or not 2 <= length <= _LONGEST:
            return False
        reply = await answer(self._image, unit, await reader.readexactly(length - 1))
        writer.write(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
        await writer.drain()
        return True

    def _drop(self, writer: asyncio.StreamWriter) -> None:
        self._heard.pop(writer, None)
        writer.transport.abort()


def listening_socket(settings: Server) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise OptionError(
            f"server: cannot listen on {settings.host}, port {settings.port}: {cause}. Choose "
            "another host or port."
        ) from None


@contextmanager
def serving(settings: Server, image: Image) -> Iterator[None]:
    ending, turn = threading.Event(), sys.getswitchinterval()

    async def run(listener: socket.socket) -> None:
        server = await asyncio.start_server(
            _Clients(settings, image).serve, sock=listener, limit=_BUFFER
        )
        while not ending.is_set():
            await asyncio.sleep(0.05)
        server.close()

    thread = threading.Thread(
        target=asyncio.run, args=[run(listening_socket(settings))], daemon=True
    )
    sys.setswitchinterval(_TURN)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join(1)
        sys.setswitchinterval(turn)
