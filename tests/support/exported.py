"""Building an export, and calling it in a process of its own: on this computer, or in QEMU."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from targets import ENVIRONMENT

import plantguard as pg
from plantguard.filter import runtime_of

BOARD = Path(__file__).parents[2] / "examples" / "firmware"
BRIDGE = Path(__file__).with_name("bridge.c")
STRICT = ["-Wall", "-Wextra", "-Wshadow", "-Werror"]
HOST = ["cc", "-std=c99", "-pedantic", *STRICT]
SANITIZED = [*HOST, "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
CORTEX = ["arm-none-eabi-gcc", "-std=c99", "-O2", "-mcpu=cortex-m7", "-mfpu=fpv5-d16"]
CORTEX += ["-mfloat-abi=hard", "-fno-math-errno", "-ffunction-sections", "-fdata-sections", *STRICT]
LINKED = [BOARD / "board.c", "-nostartfiles", "-Wl,--gc-sections"]
LINKED += ["-T", BOARD / "board.ld"]
QEMU = [
    "qemu-system-arm",
    "-machine",
    "mps2-an500",
    "-nodefaults",
    "-nic",
    "none",
    "-display",
    "none",
]
QEMU += ["-icount", "shift=0", "-semihosting-config", "enable=on,target=native", "-kernel"]
STEP, START, SELF_TEST, STACK = range(4)


def objects(folder, compiler):
    """Of all its files but the one with a main."""

    def compiled(source):
        subprocess.run([*compiler, "-c", source, "-o", source.with_suffix(".o")], check=True)
        return source.with_suffix(".o")

    with ThreadPoolExecutor(2) as pool:
        sources = (path for path in folder.glob("*.c") if not path.name.endswith("_main.c"))
        return list(pool.map(compiled, sources))


class Exported:
    """It has the `filter` and `reset` of a filter, and keeps each call's instructions."""

    def __init__(self, guard, folder, compiler=HOST, runner=(), suffix="", **options):
        guard.export(folder, **options)
        self.program, is_emulated = folder / f"bridge{suffix}", compiler is CORTEX
        parts = [BRIDGE, *objects(folder, compiler), *LINKED * is_emulated, "-lm"]
        subprocess.run(
            [*compiler, f"-I{folder}", f"-I{BOARD}", *parts, "-o", self.program], check=True
        )
        self._process = subprocess.Popen(
            [*(QEMU if is_emulated else runner), self.program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=ENVIRONMENT,
        )
        core = runtime_of(guard).core
        self._x, self._u, self.instructions = core.x, core.u, []
        self.reset()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._process:
            try:
                self._process.communicate(timeout=20)
            finally:
                self._process.kill()
        assert self._process.returncode == 0

    def _ask(self, kind, count=0, x=None, u=None, rows=()):
        x, u = (
            np.full(like.size, np.nan) if v is None else np.ravel(v)
            for v, like in ((x, self._x), (u, self._u))
        )
        self._process.stdin.write(
            np.hstack([kind, count, x, u, np.ravel(rows)]).astype(float).tobytes()
        )
        self._process.stdin.flush()
        return np.frombuffer(self._process.stdout.read(8 * (2 + self._u.size)))

    def reset(self, budget=0):
        self._ask(START, -1 if budget is None else budget)
        self.instructions = []

    def self_test(self):
        return self._ask(SELF_TEST)[0]

    def stack(self):
        return int(self._ask(STACK)[0])

    def filter(self, x, u, neighbours=()):
        rows = () if neighbours is None else neighbours
        status, spent, *applied = self._ask(
            STEP, -1 if neighbours is None else len(rows), x, u, rows
        )
        self.instructions.append(spent)
        status = list(pg.Status)[int(status)]
        return SimpleNamespace(
            u=np.reshape(applied, self._u.shape), status=status, certified=status != "recovering"
        )
