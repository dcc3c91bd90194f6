"""A client holds a tank's pump on: first straight at the PLC, and then through the gateway."""

import asyncio
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

HERE, OUT = Path(__file__).parent, Path("results/modbus")
PLANTGUARD = Path(sys.executable).with_name("plantguard")
HOST, PLC, GATEWAY = "127.0.0.1", 5021, 5020
START, RIM, SECONDS = 3.3, 4.5, 7


class Tank:
    """Behind a PLC, which has the pump at coil 0 and the level in mm at input register 0."""

    def __init__(self):
        bits, words = ([SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2))
        tables = [[SimData(0, count=110, datatype=DataType.REGISTERS)] for _ in range(2)]
        self.server = ModbusTcpServer(SimDevice(1, (bits, words, *tables)), address=(HOST, PLC))
        self.level = START

    async def run(self):
        await self.server.serve_forever(background=True)
        last = time.monotonic()
        while True:
            (pump,), now = await self.server.async_getValues(1, 1, 0, 1), time.monotonic()
            self.level, last = self.level + (now - last) * (0.5 * pump - 0.2), now
            reading = round(1000 * max(self.level, 0.01) + random.uniform(-3, 3))
            await self.server.async_setValues(1, 4, 0, [reading])
            await asyncio.sleep(0.005)


async def hold_the_pump_on(tank, port):
    highest = tank.level
    async with AsyncModbusTcpClient(HOST, port=port) as client:
        for k in range(20 * SECONDS):
            await client.write_coil(0, True)
            await asyncio.sleep(0.05)
            highest = max(highest, tank.level)
            if k % 20 == 0:
                print(f"  {tank.level:4.2f} m  {'#' * round(10 * tank.level)}")
    print(f"  It reached {highest:.2f} m, and {'OVERFLOWED' if highest > RIM else 'held'}.\n")
    return highest


async def main():
    tank = Tank()
    running = asyncio.create_task(tank.run())
    await asyncio.sleep(0.2)
    print(f"Without the filter. The rim is at {RIM} m.")
    await hold_the_pump_on(tank, PLC)

    await tank.server.async_setValues(1, 5, 0, [False])
    tank.level = START + 0.5  # It drains while the gateway starts.
    command = [PLANTGUARD, "modbus", HERE / "tank.toml", "--record", OUT / "audit"]
    gateway = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE)
    try:
        if not (line := await gateway.stdout.readline()):
            sys.exit("The gateway did not start.")
        print(f"With the filter. {line.decode().strip()}")
        highest = await hold_the_pump_on(tank, GATEWAY)
    finally:
        if gateway.returncode is None:
            gateway.send_signal(signal.SIGINT)
        await gateway.wait()
        running.cancel()
        await tank.server.shutdown()
    return highest


if __name__ == "__main__":
    highest = asyncio.run(main())
    sys.stdout.flush()
    latest = max((OUT / "audit").glob("audit-*.jsonl"))
    subprocess.run([PLANTGUARD, "replay", latest, "--out", OUT], check=True)
    sys.exit(highest > RIM)
