"""An export, loaded into this process and given the methods of the library's filters."""

import copy
import ctypes
import subprocess
from types import SimpleNamespace

import numpy as np
from exported import HOST, objects

import plantguard as pg

PROOFS = ("none", "one step", "sampled", "forever")


def given(values):
    return None if values is None else np.array(values, dtype=float, order="C").ctypes


class Linked:
    """Each deep copy is a new filter. `memory` is all that one remembers."""

    def __init__(self, guard, folder, shape, **options):
        guard.export(folder, **options)
        built, parts = folder / "guard.so", objects(folder, [*HOST, "-O1", "-fPIC"])
        subprocess.run([*HOST, "-shared", *parts, "-o", built, "-lm"], check=True)
        self.library, self._shape = ctypes.CDLL(str(built)), shape
        self.library.guard_size.restype = ctypes.c_size_t
        self._start()

    def _start(self):
        self.memory = np.zeros(self.library.guard_size() // 8)
        self.library.guard_init(self.memory.ctypes)

    def __deepcopy__(self, _):
        twin = copy.copy(self)
        twin._start()
        return twin

    def call(self, name, *arguments):
        return getattr(self.library, f"guard_{name}")(self.memory.ctypes, *arguments)

    def reset(self, x=None, error=None, *, inputs=None):
        start = given(x), given(None if x is None else np.full(np.shape(x), error or 0))
        if inputs is None:
            assert self.call("reset", *start)
        else:
            assert self.call("reset_running", *start, given(inputs), len(inputs))

    def set_parameters(self, **values):
        assert self.call("set_parameters", given(list(values.values())))

    def filter(self, x, u, neighbours=(), *, moving=(), applied=None, points=()):
        out, rows = np.zeros(self._shape), (given(neighbours), given(moving), given(points))
        self.call("set_neighbours", rows[0], -1 if neighbours is None else len(neighbours))
        self.call("set_moving", rows[1], len(moving))
        self.call("set_points", rows[2], len(points))
        if applied is not None:
            assert self.call("set_applied", given(applied))
        status = list(pg.Status)[self.call("filter", given(x), given(u), out.ctypes)]
        return SimpleNamespace(
            u=out,
            status=status,
            certified=status != "recovering",
            proof=PROOFS[self.call("proof")],
            surprised=self.call("surprised") >= 0,
        )
