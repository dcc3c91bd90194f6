"""What a flood of requests does to the Modbus gateway's scans, and its memory over many of them."""

import multiprocessing
import socket
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import psutil
from modbus_rig import HOST, Gateway, Plc, frame, received
from reference_sites import HEATER, LAG

RATE, BATCH, TURNS, SECONDS = 5000, 10, 3, 15
SCANS, SHORT = 100_000, 0.003


def flood(port: int, rate: float, answered) -> None:
    """Reads and writes by turns, in small batches."""
    batch = (frame(1, 4, 0, 1) + frame(2, 6, 4, 1000)) * (BATCH // 2)
    with socket.create_connection((HOST, port)) as connection:
        due = time.monotonic()
        while True:
            connection.sendall(batch)
            for _ in range(BATCH):
                received(connection, received(connection, 6)[5])
            answered.value += BATCH
            due += BATCH / rate
            time.sleep(max(due - time.monotonic(), 0))


@contextmanager
def flooding(gateway: Gateway, rate: float) -> Iterator:
    context = multiprocessing.get_context("fork")
    answered = context.Value("q", 0, lock=False)
    client = context.Process(target=flood, args=(gateway.port, rate, answered))
    client.start()
    try:
        yield answered
    finally:
        client.terminate()
        client.join()


@contextmanager
def heater(settings: dict, lag: float = LAG) -> Iterator[Gateway]:
    """It is held at its limit, so every scan has a command to correct."""
    plc = Plc(79, lambda x, c: (c["holding", 4] / 10 - x) / lag, 100, 0.04, {("holding", 4): 790})
    with closing(plc), tempfile.TemporaryDirectory() as folder:
        gateway = Gateway(plc, HEATER, Path(folder), settings)
        try:
            yield gateway.start()
        finally:
            gateway.stop()


def delays(limit: int) -> None:
    took, served = defaultdict(list), []
    with heater({"server.rate": limit}) as gateway:
        for rate in [10, RATE] * TURNS:
            first = len(gateway.scans())
            with flooding(gateway, rate) as answered:
                time.sleep(SECONDS)
            took[rate] += [1e3 * scan["took"] for scan in gateway.scans()[first + 1 : -1]]
            served += [answered.value / SECONDS] * (rate == RATE)
        missed = sum(not scan["sent"] for scan in gateway.scans())
        print(f"server.rate = {limit:,}, {gateway.said.split(', ')[1].partition('.')[0]}")
    for rate, times in took.items():
        median, p99, worst = np.percentile(times, [50, 99, 100])
        print(f"  {rate:5,} a second: median {median:.1f}, p99 {p99:.1f}, worst {worst:.1f} ms")
    more = np.percentile(took[RATE], 99) - np.percentile(took[10], 99)
    print(f"  p99: {more:+.1f}% of the period. {np.mean(served):,.0f} a second were served.")
    print(f"  {missed} scans were missed.")


def memory() -> None:
    """The same heater, in a time that runs faster."""
    settings = {"plant.dt": SHORT, "plc.latency": 0.75 * SHORT, "plc.missed_scans": 3}
    settings |= {"audit": {"megabytes": 1, "files": 2}, "faults.latch": []}
    with heater(settings, LAG * SHORT / 0.1) as gateway, flooding(gateway, 200):
        process, sizes = psutil.Process(gateway.process.pid), []
        while len(sizes) < 10:
            time.sleep(2)
            if gateway.scans()[-1]["scan"] > (len(sizes) + 1) * SCANS / 10:
                sizes.append(process.memory_info().rss / 1e6)
    print(f"Resident MB after each {SCANS // 10:,} scans: {' '.join(f'{s:.1f}' for s in sizes)}")


if __name__ == "__main__":
    delays(1000)
    delays(10_000)
    memory()
