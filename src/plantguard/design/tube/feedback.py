"""Choosing the tube's feedback, and for a nonlinear plant, the box in which it is relied on.

The choice is not trusted: any gives a valid tube, and a better one a thinner tube.
"""

import itertools
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from plantguard.design.tube.losses import Losses
from plantguard.design.tube.slopes import Slopes, SlopeSampler
from plantguard.design.tube.widths import Widths, widths
from plantguard.model.arrays import Array
from plantguard.model.uncertainty import ErrorBounds

_MOST_LOOP = 0.95
_FRAGILITY = 0.02
_CROWDED = 0.7  # Beyond this share of any room, making the tube fit comes first.
_SHRINK = 0.7  # Of a side of the box, for each unit of its coordinate in the search.
_SHRINKINGS = (0, 1, 2, 3, 5, 8, 12)
_DECADES = 6.0
_STRIDES = (1.0, 0.5, 0.25)
_EFFORT = 10_000  # Trials times the number of states and inputs.


class Feedback(NamedTuple):
    """A feedback and its tube, all scaled.

    Attributes:
        taken: What the tube takes from each state and input.
        shares: The share that it takes of their room in `box`, and then of each constraint's.
    """

    box: Array
    slopes: Slopes
    gain: Array
    widths: Widths
    taken: Array
    shares: Array

    @property
    def bounded(self) -> bool:
        return self.widths.loop < _MOST_LOOP


class FeedbackSearch:
    """Searches the logarithms of an LQR's weights, and how far to shrink each side of the box."""

    def __init__(self, sampler: SlopeSampler, losses: Losses, errors: ErrorBounds) -> None:
        self._sampler, self._losses, self._errors = sampler, losses, errors
        self._size = len(sampler.curved)
        self._box = cache(self._shrunk)

    def best(self) -> Feedback | None:
        """The one that costs the least room. None if nothing stabilises."""
        size, curved = self._size, int(self._sampler.curved.sum())
        even = np.clip(-2 * np.log10(_room(self._sampler.whole)), -2, 2)
        inputs = np.arange(size) >= len(self._errors.noise)
        starts = [
            np.concatenate([even + shift * inputs, np.full(curved, shrinking)])
            for shrinking in (_SHRINKINGS if curved else [0])
            for shift in (-4, -2, -1, 0, 1, 2, 4)
        ]
        start = min(starts, key=self._cost)
        if self._tried(start, rough=True) is None:
            return None
        least = np.repeat([-_DECADES, 0], [size, curved])
        most = np.repeat([_DECADES, _SHRINKINGS[-1]], [size, curved])
        # Inputs tend to act alike, so they also move together, and so does the whole box.
        groups = np.append(inputs, 2 + inputs[self._sampler.curved])
        together = [groups == 1, groups == 3, groups >= 2]
        axes = np.unique(np.vstack([np.eye(len(start)), *filter(np.any, together)]), axis=0)
        best = _compass_search(self._cost, start, axes, (least, most), _EFFORT // size)
        return self._tried(best, rough=False)

    def _cost(self, choice: Array) -> float:
        """Roughly the logarithm of the volume that is lost to the tube and to the box."""
        if (found := self._tried(choice, rough=True)) is None:
            return np.inf
        if not found.bounded:
            return 1e100 * found.widths.loop
        shrunk = -np.log(_SHRINK) * choice[self._size :].sum()
        crowding = 10 * max(found.shares.max() - _CROWDED, 0)
        # With tiny bounds, nothing else would hold the search back from the edge of boundedness.
        fragility = _FRAGILITY * found.widths.loop / (1 - found.widths.loop)
        return float(found.shares.sum() + shrunk + crowding + fragility)

    def _shrunk(self, shrinkings: tuple[float, ...]) -> tuple[Array, Slopes | None]:
        box = self._sampler.whole.copy()
        box[:, self._sampler.curved] *= _SHRINK ** np.array(shrinkings)
        return box, self._sampler.over(box)

    def _tried(self, choice: Array, *, rough: bool) -> Feedback | None:
        sampler, losses, size = self._sampler, self._losses, self._size
        box, slopes = self._box(tuple(choice[size:]))
        if slopes is None or (gain := _lqr(slopes.centre, 10 ** choice[:size])) is None:
            return None
        if (found := widths(slopes, gain, losses.directions, self._errors, rough=rough)) is None:
            return None
        n = len(slopes.centre)
        taken, along = np.split(found.tube.copy(), [size])
        lost = along + losses.steepness @ taken[:n]
        # Predictions through the delay have to stay in the box too.
        taken[:n] += found.predicted * sampler.curved[:n] * bool(self._errors.delay)
        room = _room(box)
        room[sampler.unlimited(box)] = np.inf
        return Feedback(
            box, slopes, gain, found, taken, np.append(taken / room, lost / losses.room)
        )


def _compass_search(
    cost: Callable[[Array], float],
    best: Array,
    axes: Array,
    bounds: tuple[Array, Array],
    trials: int,
) -> Array:
    """Walk along each axis while it pays, in ever shorter strides.

    The cost has kinks and cliffs, and the fixed strides let most trials reuse a sampled box.
    """
    lowest = cost(best)
    for stride in _STRIDES:
        before = np.inf
        while lowest < before:
            before = lowest
            for axis, sign in itertools.product(axes, (1, -1)):
                while (trials := trials - 1) > 0:
                    trial = np.clip(best + sign * stride * axis, *bounds)
                    if not (value := cost(trial)) < 0.999 * lowest:
                        break
                    best, lowest = trial, value
    return best


def _lqr(jacobian: Array, weights: Array) -> Array | None:
    a, b = np.hsplit(jacobian, [len(jacobian)])
    q, r = map(np.diag, np.split(weights, [len(a)]))
    try:
        cost = linalg.solve_discrete_are(a, b, q, r)
        return np.asarray(-np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a))
    except (np.linalg.LinAlgError, ValueError):
        return None


def _room(box: Array) -> Array:
    return np.asarray(np.minimum(-box[0], box[1]))
