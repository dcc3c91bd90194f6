"""Things that are not commands."""

import weakref
from collections import deque

import numpy as np


class Explosive:
    def __array__(self, *args, **kwargs):
        raise RuntimeError("boom")

    def __len__(self):
        raise RuntimeError("boom")

    def __repr__(self):
        raise RuntimeError("boom")


class ExplosiveList(list):
    def __len__(self):
        raise RuntimeError("boom")

    def __iter__(self):
        raise RuntimeError("boom")


def malformed(shape):
    """Values of which no part is a usable command of `shape`."""
    loop = []
    loop += [loop, loop]
    return [
        None,
        np.full(shape, np.nan),
        np.full(shape, np.inf),
        np.full(shape, -np.inf).tolist(),
        np.ma.masked_all(shape),
        list(np.ma.array(np.ones(shape), mask=True)),
        weakref.proxy(np.ones(shape)),
        deque([range(10**12)]),
        np.ones((shape[0] + 1, *shape[1:])),
        np.ones((*shape, 2)),
        np.ones(shape) * 1j,
        np.ones(shape, dtype=bool),
        np.full(shape, "1.0"),
        np.full(shape, "1.0").astype(object),
        np.full(shape, None),
        np.zeros(shape, dtype="datetime64[s]"),
        np.broadcast_to(1.0, (10**6, 10**6)),
        [],
        "full speed",
        b"\x00\x01",
        {"v": 1.0},
        {1.0},
        object(),
        iter([1.0]),
        print,
        range(10**12),
        [range(10**12)],
        loop,
        Explosive(),
        ExplosiveList(),
    ]
