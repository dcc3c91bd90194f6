"""A log as a list of steps, each from one measured state to the next."""

from typing import Any, NamedTuple, Self

import numpy as np

from plantguard.errors import OptionError
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array, Indices, Mask

_BEYOND = 0.05  # Of a state's range.
_LEAST_SHARE, _FEWEST = 0.1, 200


class Steps(NamedTuple):
    """`rows` are those of the states `before`, in the log's own count."""

    before: Array
    acting: Array
    after: Array
    rows: Indices

    def taken(self, which: Any) -> Self:
        return type(self)(*(part[which] for part in self))


class Log(NamedTuple):
    """By row, the oldest first.

    Attributes:
        states: Or the outputs. A column that is not measured is NaN.
        inputs: What was sent when the state was measured.
        loads: The parameters that were logged.
        follows: For each row but the first, whether nothing is missing before it.
        rows, unit: How to point a user to each row.
        is_timed: Whether the log itself vouches for its order.
    """

    states: Array
    inputs: Array
    follows: Mask
    rows: Indices
    unit: str
    is_timed: bool
    loads: Array

    @classmethod
    def joined(cls, runs: list[Self]) -> Self:
        """Its rows are numbered on from one run to the next."""
        runs = [run for run in runs if len(run.rows)] or runs[:1]
        if len(runs) == 1:
            return runs[0]
        firsts = np.cumsum([0, *(run.rows.max() + 1 for run in runs)])
        return cls(
            np.concatenate([run.states for run in runs]),
            np.concatenate([run.inputs for run in runs]),
            np.concatenate([np.append(run.follows, False) for run in runs])[:-1],
            np.concatenate([run.rows + first for run, first in zip(runs, firsts, strict=False)]),
            "joined row",
            all(run.is_timed for run in runs),
            np.concatenate([run.loads for run in runs]),
        )

    def steps(self, delay: int) -> Steps:
        """Each is driven by the input sent `delay` steps before, if that was in the same run."""
        x, span = self.states, delay + 2
        is_lost = np.asarray(~np.isfinite(x).all(axis=-1))
        breaks = is_lost[1:] | is_lost[:-1] | ~self.follows.reshape(-1, *[1] * (is_lost.ndim - 1))
        gaps = np.concatenate([np.zeros_like(is_lost[:1]), np.cumsum(breaks, axis=0)])
        count = max(len(x) - span + 1, 0)
        usable = (gaps[span - 1 :] == gaps[:count]) & np.isfinite(self.inputs[:count]).all(axis=-1)
        if not usable.any():
            raise OptionError(f"states: the log needs at least {span} finite steps in a row.")
        rows = self.rows[delay:-1][np.nonzero(usable)[0]]
        steps = Steps(x[delay:-1][usable], self.inputs[:count][usable], x[span - 1 :][usable], rows)
        # A fleet's go robot by robot, so that each follows from the one before.
        return steps.taken(np.argsort(np.nonzero(usable)[-1], kind="stable"))


def within_limits(log: Log, plant: PlantModel) -> tuple[Log, int]:
    """Without the steps that start well beyond a bound, and their count. A guarded plant never gets
    there, and may hit a hard stop if it does. A bound that would leave too few is passed over."""
    (lower, upper), x = plant.state_bounds, log.states[:-1].copy()
    plant.angles.wrap(x)
    outside = np.maximum(lower - x, x - upper) > _BEYOND * (upper - lower)
    is_beyond = np.zeros(len(x), dtype=bool)
    for column in sorted(outside.T, key=np.count_nonzero):
        if np.sum(~(is_beyond | column)) >= max(_LEAST_SHARE * len(x), _FEWEST):
            is_beyond |= column
    return log._replace(follows=log.follows & ~is_beyond), int(is_beyond.sum())
