"""Looking for the delay with which a simulation fits a log best."""

from collections.abc import Iterator

import numpy as np

from plantguard.logs.log import Log
from plantguard.logs.runs import runs_of, split
from plantguard.logs.shooting import Shooter, Shots
from plantguard.trusted.arrays import Array

_MOST_STEPS, _LONGEST, _FEWEST, _EVALUATIONS = 2000, 500, 40, 15
_BETTER = 0.85  # Of the typical error.


def better_delay(
    shooter: Shooter, log: Log, delay: int, values: Array, weights: Array
) -> Iterator[str]:
    """The parameters make up for a wrong delay in part, so they are fitted anew for each."""
    longest = min(_LONGEST, max(len(run.rows) for run in runs_of(log, 0)) // 5)
    errors: dict[int, float] = {}

    def error(late: int) -> float:
        nonlocal values
        runs = list(split(runs_of(log, late), _MOST_STEPS)) if late >= 0 else []
        if late not in errors and sum(len(run.rows) for run in runs) >= _FEWEST:
            # A wrong delay may have led the fit astray, so it starts from the first guess too.
            shots, guess = Shots(shooter, runs, weights), shooter.sensed.plant.parameters.start
            fits = [
                shots.fit(each, _EVALUATIONS).values for each in np.unique([values, guess], axis=0)
            ]
            left = [float(np.sqrt(np.mean(shots.errors(each)[0] ** 2))) for each in fits]
            errors[late], fitted = min(left), fits[np.argmin(left)]
            values = fitted if errors[late] <= min(errors.values()) else values
        return errors.get(late, np.inf)

    # It strides on while that pays, and then in ever shorter strides.
    best, stride = delay, max(longest // 16, 1)
    while stride:
        nearest = min(
            (best, max(best - stride, 0), min(best + stride, max(longest, delay))), key=error
        )
        best, stride = nearest, stride if nearest != best else stride // 2
    if error(best) < _BETTER * error(delay):
        yield (
            f"The model fits better with delay={best}: its typical error falls by "
            f"{1 - error(best) / error(delay):.0%}."
        )
