"""Where a nonlinear limit begins. An obstacle can be too small for random states to come near."""

import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, RowEvaluator

_STARTS, _WALKERS, _TRIES, _ROUNDS = 4000, 24, 6, 30
_FARTHEST = 1e4  # In scaled states.


def scatter(centre: Array, scale: Array, box: Array, count: int) -> Array:
    """Random states: near `centre`, all over `box`, and far out where the box is open."""
    rng, n = np.random.default_rng(0), len(centre)
    offsets = np.exp(rng.uniform(np.log(0.02), np.log(5), (count, 1))) * rng.normal(size=(count, n))
    far = (rng.random((count, n)) < 0.15) & np.isinf(box).any(axis=0)
    points = centre + scale * offsets * np.where(far, _FARTHEST ** rng.random((count, n)), 1)
    uniform = box[0] + (box[1] - box[0]) * rng.random((count, n))
    return np.where(np.isfinite(uniform) & (rng.random((count, 1)) < 0.5), uniform, points)


def edge_of(value: Function, centre: Array, scale: Array, box: Array) -> Array:
    """States in `box` at which the one `value` is near zero, or none if no state breaks it."""
    rng, evaluate = np.random.default_rng(0), RowEvaluator(value)
    lowest = np.inf

    def distance(points: Array) -> Array:
        nonlocal lowest
        values = np.nan_to_num(evaluate(points.reshape(-1, len(centre)))[0], nan=np.inf)
        lowest = min(lowest, values.min())
        return np.abs(values).reshape(points.shape[:-1])

    starts = np.clip(scatter(centre, scale, box, _STARTS), *box)
    walkers = starts[np.argsort(distance(starts))[:_WALKERS]]
    for _ in range(_ROUNDS):
        lengths = np.exp(rng.uniform(np.log(1e-4), np.log(1), (_WALKERS, _TRIES, 1)))
        lengths[:, 0] = 0
        steps = lengths * scale * rng.normal(size=(_WALKERS, _TRIES, len(centre)))
        tries = np.clip(walkers[:, None] + steps, *box)
        walkers = tries[np.arange(_WALKERS), distance(tries).argmin(axis=1)]
    return walkers if lowest < 0 else walkers[:0]
