"""How far the true state and the input can stray from a plan. Part of the trusted core.

With `e` the true state less the plan's, the input is the plan's plus `c = K (e - delta)`, where
`delta` is the error of the state that is predicted from the measurement through the delay. Then

    e+ = A e + B c + w + r,    |r| <= spread @ [|e|, |mix @ c|].

Each width is the sum of the magnitudes of an impulse response. Without `r` that is exact: some
sequence of disturbances and noise reaches it. All is scaled.
"""

from typing import NamedTuple

import numpy as np

from plantguard.design.tube.slopes import Slopes
from plantguard.model.arrays import Array
from plantguard.model.uncertainty import ErrorBounds

_DECAYED = 1e-12
_ROUNDING = 1e-9  # Added to the disturbance. It also covers each response beyond `_DECAYED`.
_ROUGHLY = 1e-3
_MOST_ENTRIES, _MOST_STEPS = 100_000, 256  # For a rough response, whichever allows more.


class Widths(NamedTuple):
    """The widths mean nothing unless `loop` is below 1.

    Attributes:
        tube: Bounds on `|e|`, on `|c|`, and then on `|directions @ e|`.
        predicted: A bound on `|delta|`, for any prediction up to the delay.
        loop: How much of an error comes back through `r`.
    """

    tube: Array
    predicted: Array
    loop: float


def widths(
    slopes: Slopes, gain: Array, directions: Array, errors: ErrorBounds, *, rough: bool
) -> Widths | None:
    """None if errors die out too slowly, or not at all. `rough` widths are for comparing only."""
    m, n = gain.shape
    a, b = np.hsplit(slopes.centre, [n])
    w, noise, d = errors.disturbance + _ROUNDING, errors.noise, errors.delay
    outputs = np.vstack([np.eye(n), slopes.mix @ gain, gain, directions])
    of_state = np.vstack([np.eye(n), np.zeros((2 * m, n)), directions])
    if (responses := _responses(outputs, a + b @ gain, rough)) is None:
        return None

    def each(matrix: Array, bound: Array) -> Array:
        return (np.abs(responses.reshape(-1, n) @ matrix) @ bound).reshape(len(responses), -1)

    # From a start at a measurement until its first input has acted, there is no feedback.
    powers = np.array([np.linalg.matrix_power(a, j) for j in range(d + 2)])
    open_loop = np.abs(of_state @ powers)
    pushed = _before(open_loop @ w)
    early = open_loop @ noise + pushed
    bent = np.zeros((d + 2, n))
    for j in range(1, d + 2 if slopes.wide.any() else 0):
        remainders = (early[:j, :n] + bent[:j]) @ slopes.wide.T
        bent[j] = np.einsum("ikl,il->k", np.abs(powers[j - 1 :: -1]), remainders)

    # From then on the first measurement's error fades, and every later one is fed back.
    direct = outputs - of_state
    late = pushed[d] + each(powers[d + 1], noise) + np.cumsum(each(powers[d], w), axis=0)
    late += np.abs(direct @ powers[d]) @ noise + _before(each(b @ gain @ powers[d], noise))
    linear = np.maximum(early[: d + 1].max(axis=0), late.max(axis=0))

    sizes = np.abs(responses)
    fixed = linear + sizes.max(axis=0) @ bent.max(axis=0)
    fixed += each(b @ gain, bent[d]).sum(axis=0) + np.abs(direct) @ bent[d]
    returns = sizes.sum(axis=0) @ slopes.spread
    if not np.isfinite(fixed).all():
        return None
    loop = float(np.abs(np.linalg.eigvals(returns[: n + m])).max())
    if loop < 1:
        fixed += returns @ np.linalg.solve(np.eye(n + m) - returns[: n + m], fixed[: n + m])
    tube = np.delete(fixed, slice(n, n + m))
    return Widths(tube, (early[: d + 1, :n] + bent[: d + 1]).max(axis=0), loop)


def _responses(outputs: Array, closed: Array, rough: bool) -> Array | None:
    """`outputs @ closed**j`, for every `j` until the power has decayed."""
    rows, power = outputs, closed
    most = max(_MOST_ENTRIES, _MOST_STEPS * outputs.size) * (1 if rough else 8)
    while not np.abs(power).sum(axis=1).max() < (_ROUGHLY if rough else _DECAYED):
        if rows.size > most:
            return None
        rows, power = np.vstack([rows, rows @ power]), power @ power
    return rows.reshape(-1, *outputs.shape)


def _before(terms: Array) -> Array:
    """For each term, the sum of those before it."""
    return np.cumsum(terms, axis=0) - terms
