"""A PLC with a process behind it, in real time and on loopback. None of it is the product's."""

import json
import math
import os
import random
import re
import select
import socket
import struct
import subprocess
import threading
import time
import tty
from collections import defaultdict
from contextlib import suppress

from commands import BIN
from waiting import until

from plantguard.config._reading import as_toml, with_settings

HOST = "127.0.0.1"
TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding"}
TABLES |= {15: "coil", 16: "holding"}


def free_port():
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return struct.pack("<H", value)


class Plc:
    """Its process is `x' = rate(x, cells)`, which input register 0 shows in `counts` to the unit.

    Attributes:
        writes: Each is a table, an address and the values.
        path: The state at each request, with its time.
    """

    def __init__(self, x, rate, counts, noise, cells=()):
        self.x, self._rate, self._counts, self._noise = x, rate, counts, noise
        self.cells, self.writes, self.path = defaultdict(int, cells), [], []
        self.requests, self.is_frozen, self.is_silent = 0, False, False
        self._then, self._rng, self._ends = time.monotonic(), random.Random(0), False
        self._listener = socket.create_server((HOST, 0))
        self.port, (self._line, self._far) = self._listener.getsockname()[1], os.openpty()
        tty.setraw(self._far)
        self.serial, self._thread = os.ttyname(self._far), threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._ends = True
        self._thread.join()
        os.close(self._line)
        os.close(self._far)

    def _serve(self):
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(10))
        peers = []
        while not self._ends:
            for ready in select.select([self._listener, self._line, *peers], [], [], 0.05)[0]:
                if ready is self._listener:
                    peers.append(ready.accept()[0])
                elif ready == self._line:
                    os.write(ready, self._rtu(os.read(ready, 300)))
                else:
                    try:
                        ready.sendall(self._tcp(ready.recv(300)))
                    except (OSError, IndexError):
                        peers.remove(ready)
                        ready.close()
        for each in (self._listener, *peers):
            each.close()

    def _tcp(self, frame):
        if frame[-2:] == crc(frame[:-2]) and frame[2:6] != struct.pack(">HH", 0, len(frame) - 6):
            return self._rtu(frame)
        reply = self._answer(frame[7:])
        return reply and frame[:4] + struct.pack(">HB", len(reply) + 1, frame[6]) + reply

    def _rtu(self, frame):
        reply = self._answer(frame[1:-2])
        return reply and frame[:1] + reply + crc(frame[:1] + reply)

    def _answer(self, data):
        code, now = data[0], time.monotonic()
        self.x, self._then = self.x + (now - self._then) * self._rate(self.x, self.cells), now
        self.path.append((now, self.x))
        if not self.is_frozen:
            self.cells["input", 0] = round(
                self._counts * (self.x + self._noise * self._rng.uniform(-1, 1))
            )
        self.requests += 1
        if self.is_silent:
            return b""
        table, (address, count) = TABLES[code], struct.unpack(">HH", data[1:5])
        if address > 1000:
            return bytes([code | 0x80, 2])
        if code <= 4:
            values = [self.cells[table, address + k] for k in range(count)]
            bits = sum(value << k for k, value in enumerate(values))
            body = (
                bits.to_bytes(math.ceil(count / 8), "little")
                if code <= 2
                else struct.pack(f">{count}H", *values)
            )
            return bytes([code, len(body)]) + body
        values = [count] if code == 6 else [int(count == 0xFF00)]
        if code == 15:
            values = [int.from_bytes(data[6:], "little") >> k & 1 for k in range(count)]
        if code == 16:
            values = list(struct.unpack(f">{count}H", data[6:]))
        self.cells.update({(table, address + k): value for k, value in enumerate(values)})
        self.writes.append((table, address, values))
        return data[:5]


class Gateway:
    """The installed command, in front of this PLC. `folder` gets its file and its audit log."""

    def __init__(self, plc, table, folder, settings=()):
        self.port, self.folder, self.process = free_port(), folder, None
        places = {"server.port": self.port} | (
            {} if "serial" in table["plc"] else {"plc.port": plc.port}
        )
        self.file = folder / "site.toml"
        self.file.write_text(as_toml(with_settings(table, places | dict(settings))))

    def start(self, *flags, **options):
        command = [BIN / "plantguard", "modbus", self.file, "--record", self.folder / "log", *flags]
        with (self.folder / "said").open("w") as said:
            self.process = subprocess.Popen(command, stdout=said, stderr=said, **options)
        until(lambda: "Clients connect" in self.said or self.process.poll() is not None)
        assert self.process.poll() is None, self.said
        until(lambda: self.read("3", 0))
        return self

    def stop(self):
        if not self.process:
            return None
        self.process.terminate()
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()
            self.process.wait()

    @property
    def said(self):
        return (self.folder / "said").read_text()

    def scans(self):
        texts = [path.read_text() for path in sorted((self.folder / "log").glob("audit-*"))]
        return [json.loads(line) for text in texts for line in text.split("\n")[1:-1]]

    def mbpoll(self, kind, address, *values, flags=()):
        command = ["mbpoll", "-0", "-1", "-p", self.port, "-t", kind, "-r", address, *flags, HOST]
        command += ["--", *values] if values else []
        return subprocess.run([*map(str, command)], capture_output=True, text=True, check=False)

    def read(self, kind, address, count=1, flags=()):
        said = self.mbpoll(kind, address, flags=["-c", count, *flags]).stdout
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", said, re.MULTILINE)]

    def write(self, kind, address, *values, flags=()):
        """It tries again, as a client would, if a busy machine has made the PLC seem lost."""
        until(lambda: not self.mbpoll(kind, address, *values, flags=flags).returncode, 10)

    def connect(self):
        return socket.create_connection((HOST, self.port), timeout=10)


def frame(transaction, *parts, unit=1):
    body = struct.pack(f">B{len(parts) - 1}H", *parts)
    return struct.pack(">HHHB", transaction, 0, len(body) + 1, unit) + body


def received(connection, count):
    data = b""
    with suppress(ConnectionResetError):
        while len(data) < count and (more := connection.recv(count - len(data))):
            data += more
    return data
