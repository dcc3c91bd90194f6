"""States for a linear system that is known only by its inputs and outputs.

The result is a minimal realisation, balanced over a long but finite time, so that integrators and
unstable poles do no harm. Where it can be, each output is then made one of the states.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, signal

from plantguard.errors import ModelError
from plantguard.model.dynamics import zero_order_hold
from plantguard.reading.arrays import describe
from plantguard.trusted.arrays import Array

_DOUBLINGS, _MOST_GROWTH, _NEGLIGIBLE = 12, 1e3, 1e-11


class Realisation(NamedTuple):
    a: Array
    b: Array
    c: Array
    d: Array

    def in_states(self, to: Array, back: Array) -> "Realisation":
        return Realisation(to @ self.a @ back, to @ self.b, self.c @ back, self.d)

    def read_late(self) -> "Realisation":
        """A discrete system's output answers the input of the same step, so a sensor can report it
        only at the next."""
        count, n = self.c.shape
        a = np.pad(np.vstack([self.a, self.c]), ((0, 0), (0, count)))
        return Realisation(a, np.vstack([self.b, self.d]), np.eye(count, n + count, n), 0 * self.d)

    def sampled(self, dt: float | None) -> tuple[Array, Array]:
        """A and B with the input held. None stands for a system that is discrete already."""
        return (self.a, self.b) if dt is None else zero_order_hold(self.a, self.b, dt)


def matrices_of(system: Any) -> Realisation:
    """A transfer matrix is realised entry by entry, which needs no Slycot."""
    if hasattr(system, "A"):
        return Realisation(*(np.array(getattr(system, name), float) for name in "ABCD"))
    if not (hasattr(system, "num") and hasattr(system, "noutputs")):
        raise ModelError(f"system must come from control.tf or control.ss, got {describe(system)}.")
    d, parts = np.zeros((system.noutputs, system.ninputs)), []
    for i, j in np.ndindex(d.shape):
        top, bottom = (np.trim_zeros(each[i][j], "f") for each in (system.num, system.den))
        if len(top) > len(bottom):
            raise ModelError("system has more zeros than poles, so it would need future inputs.")
        if len(top):
            a, b, c, ((d[i, j],),) = signal.tf2ss(top, bottom)
            parts.append(
                (a, b * (np.arange(d.shape[1]) == j), c * (np.arange(len(d)) == i)[:, None])
            )
    if not parts:
        raise ModelError("system is zero, so no input acts on it.")
    a, b, c = zip(*parts, strict=True)
    return Realisation(linalg.block_diag(*a), np.vstack(b), np.hstack(c), d)


def realised(given: Realisation, dt: float | None, inputs: Array, outputs: Array) -> Realisation:
    """`inputs` and `outputs` are their natural sizes."""
    a, b = given.sampled(dt)
    reached, seen = b * inputs, given.c.T / outputs
    for doubling in range(_DOUBLINGS):
        if 2**doubling > len(a) and np.abs(np.linalg.eigvals(a)).max() > _MOST_GROWTH:
            break
        reached, seen = (
            np.linalg.qr(np.hstack([factor, power @ factor]).T).R.T
            for factor, power in ((reached, a), (seen, a.T))
        )
        a = a @ a
    left, sizes, right = np.linalg.svd(seen.T @ reached, full_matrices=False)
    if not (kept := sizes > _NEGLIGIBLE * sizes[0]).any():
        raise ModelError("system has no dynamics. Give it the lag of its actuator or its sensor.")
    roots = np.sqrt(sizes[kept])
    found = given.in_states((seen @ left[:, kept] / roots).T, reached @ right[kept].T / roots)
    if found.d.any() or np.linalg.matrix_rank(found.c) < len(found.c):
        return found
    to = np.vstack([found.c, linalg.null_space(found.c).T])
    return found.in_states(to, np.linalg.inv(to))._replace(c=np.eye(*found.c.shape))
