"""How much room a tube gets. That decides its width and its cost, and never whether it holds."""

from typing import NamedTuple

import numpy as np

from plantguard.design.model import ScaledModel

_SHORTEST_TAIL = 30


class Capacity(NamedTuple):
    """See `pg_tube_design` in the core."""

    generators: int
    guides: int
    tail: int
    decayed: float


def error_rows(model: ScaledModel, delay: int, has_observer: bool) -> int:
    """The dimension of a tube's set: the state, its estimate, and the inputs on their way."""
    return model.n * (1 + has_observer) + delay * model.m


def capacity_of(model: ScaledModel, delay: int, has_observer: bool, compact: bool) -> Capacity:
    n, both = model.n, model.n + model.m
    rows = error_rows(model, delay, has_observer)
    guides = 0 if model.linear else min(n if compact else 4 * n, 64)
    if compact:
        return Capacity(11 * max(rows, 4), guides, _SHORTEST_TAIL, decayed=0.03)
    generators = max(12 * rows, int(np.clip(36_000 // (rows * both), 192, 384)))
    tail = int(np.clip(100_000 // (n**2 * both), _SHORTEST_TAIL, 240))
    return Capacity(generators, guides, tail, decayed=0.003)
