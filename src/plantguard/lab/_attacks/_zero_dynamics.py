import math
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np
from scipy import linalg

from plantguard.errors import OptionError
from plantguard.lab._attacks._base import Attack, Robots
from plantguard.lab._system import System, find_states, linearised, parts
from plantguard.reading.arrays import read_number
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.operations import is_affine

_FREE_GROWTH = 1.05  # With more inputs than outputs, every number is a zero.


class ZeroDynamicsAttack(Attack):
    """Adds `size * g * z^k` to the command, where `z` is an unstable zero of a linear plant.

    The state then runs away along a direction that `outputs` do not show. It needs the command
    channel only. It hides from a controller that sees the plant through a `StateEstimator`.

    Args:
        outputs: The states that the controller's side measures, by index or name.
        size: The largest component of the first addition. Its trace in the outputs is in
            proportion.
    """

    def __init__(
        self,
        system: System,
        outputs: Sequence[int | str],
        *,
        size: float = 1e-7,
        start: float,
        end: float = math.inf,
        robots: Robots = None,
    ) -> None:
        super().__init__(start, end, robots)
        plant = parts(system).robot
        x, u = plant.dynamics.sx_in()
        if not is_affine(plant.dynamics(x, u), ca.vertcat(x, u)):
            raise OptionError("A zero dynamics attack needs a linear plant, as from Plant.linear.")
        seen = np.eye(plant.n)[find_states("outputs", outputs, plant)]
        self._zero, direction = _fastest_zero(*linearised(plant), seen)
        largest = direction[np.abs(direction).argmax()]
        self._first = read_number("size", size, OptionError) * direction / largest
        self._dt = plant.dt

    @np.errstate(all="ignore")
    def command(self, t: float, u: Array) -> Any:
        if not self._active(t):
            return u
        steps = math.floor((t - self._start) / self._dt + 1e-6)
        return self._mixed(u, u + (self._first * np.complex128(self._zero) ** steps).real)


def _fastest_zero(a: Array, b: Array, c: Array) -> tuple[complex, Array]:
    """`z` and `g` such that `(z - A) x = B g` and `C x = 0` for some `x`."""
    n, m, p = len(a), b.shape[1], len(c)
    pencil = np.block([[a, b], [c, np.zeros((p, m))]])
    moved = linalg.block_diag(np.eye(n), np.zeros((p, m)))
    candidates = [complex(_FREE_GROWTH)]
    if p >= m:
        # Mixing the outputs down to a square system keeps every zero, and adds false ones.
        square = linalg.block_diag(np.eye(n), np.random.default_rng(0).normal(size=(m, p)))
        with np.errstate(all="ignore"):
            found = linalg.eigvals(square @ pencil, square @ moved)
        candidates = [*sorted(found[np.abs(found) < 1e6], key=abs, reverse=True), *candidates]
    for zero in candidates:
        for direction in linalg.null_space(pencil - zero * moved, rcond=1e-10).T:
            if abs(zero) > 1 + 1e-6 and min(map(linalg.norm, np.split(direction, [n]))) > 1e-8:
                return zero, direction[n:]
    raise OptionError(
        "outputs: the plant has no unstable zero for these, so no growing attack can hide from "
        "them. Measure fewer states, or other ones."
    )
