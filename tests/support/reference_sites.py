"""A process behind a PLC on a simulated clock, with scans that are late or missed.

The process moves between samples, and its registers are written here, apart from the product.
"""

import math
import struct
from pathlib import Path

import numpy as np

from plantguard.adapters._modbus._config import config_of
from plantguard.adapters._modbus._gate import Gate, Heard
from plantguard.config._reading import read_toml, with_settings

EXAMPLE = Path(__file__).parents[2] / "examples" / "modbus"
TANK = read_toml(EXAMPLE / "tank.toml")
LAG, TOP = 20.0, 80
HEATER = {
    "format_version": 1,
    "plant": {
        "kind": "linear",
        "A": [[math.exp(-0.1 / LAG)]],
        "B": [[1 - math.exp(-0.1 / LAG)]],
        "dt": 0.1,
        "state_bounds": [[10], [TOP]],
        "input_bounds": [[0], [100]],
        "state_names": ["T"],
        "input_names": ["valve"],
    },
    "uncertainty": {"disturbance": 0.002, "noise": 0.05},
    "plc": {"host": "127.0.0.1", "latency": 0.03},
    "measurements": [{"name": "T", "table": "input", "address": 0, "type": "int16", "scale": 0.01}],
    "commands": [
        {"name": "valve", "table": "holding", "address": 4, "type": "uint16", "scale": 0.1}
    ],
    "status": {"address": 100},
}
RATED = {"plant.max_input_rate": 20}


def make_gate(table, settings=(), *, is_shadow=False):
    return Gate(config_of(with_settings(table, dict(settings))), EXAMPLE, is_shadow=is_shadow)


def float_words(value, order="big"):
    words = list(struct.unpack(">HH", struct.pack(">f", value)))
    return words if order == "big" else words[::-1]


class Heater:
    SENSOR, ACTUATOR, COUNTS, NOISE = (1, "input", 0), (1, "holding", 4), (100, 10), 0.05

    def __init__(self, x=50.0, u=50.0, seed=0):
        self.x, self.rng, self.path = x, np.random.default_rng(seed), []
        self.cells, self.frozen = {self.ACTUATOR: round(self.COUNTS[1] * u)}, None
        self.time, self.was_sent, self.skipped, self.entries = 0, True, 0, []
        self.push = 1

    @property
    def u(self):
        return self.cells[self.ACTUATOR] / self.COUNTS[1]

    def move(self, seconds):
        self.x += (1 - math.exp(-seconds / LAG)) * (self.u - self.x) + 0.019 * self.push * seconds

    def sense(self):
        error = self.NOISE * self.rng.uniform(-1, 1)
        reading = round(self.COUNTS[0] * (self.x + error))
        self.cells[self.SENSOR] = reading if self.frozen is None else self.frozen

    def scan(self, gate, command=None, fate="sound", log=None, **flags):
        """Its `fate` may also be "unread", "unwritten", "late" or "skipped"."""
        dt, latency = gate.map.dt, gate.map.latency
        read, written = np.sort(self.rng.choice([0, 0.5, 1], 2)) * latency
        written = 0.99 * dt if fate == "late" else written
        self.path.append(self.x)
        self.move(read)
        self.sense()
        if fate == "skipped":
            self.skipped, self.time = self.skipped + 1, self.time + 1
            return self.move(dt - read)
        words = None if fate == "unread" else [self.cells.get(cell, 0) for cell in gate.cells]
        commands = [] if command is None else [[round(self.COUNTS[1] * command)]]
        heard = Heard(self.time * dt, words, commands, self.was_sent, self.skipped, **flags)
        entry, self.orders = gate.decide(heard)
        self.move(written - read)
        if fate in ("sound", "late"):
            self.cells |= self.orders.writes
        self.move(dt - written)
        self.was_sent, self.skipped, self.time = fate == "sound", 0, self.time + 1
        self.entries.append(entry)
        if log:
            log.add(heard, entry, {"sent": self.was_sent})
            log.prepare()
        return entry

    def run(self, gate, count, command, fate=lambda k: "sound", log=None):
        """The entries of these scans."""
        first = len(self.entries)
        for k in range(count):
            self.scan(gate, command(k) if callable(command) else command, fate(k), log)
        return self.entries[first:]


class Tank(Heater):
    SENSOR, ACTUATOR, COUNTS, NOISE = (1, "input", 0), (1, "coil", 0), (1000, 1), 0.005

    def move(self, seconds):
        self.x += seconds * (0.5 * self.u - (0.1 if self.push > 0 else 0.4))


def share(entries, status="passed"):
    return np.mean([entry.status == status for entry in entries])
