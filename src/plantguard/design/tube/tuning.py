"""Tuning a tube's feedback."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from plantguard.design.tube.capacity import error_rows
from plantguard.design.tube.channels import channels_of
from plantguard.design.tube.gains import Gains, tune
from plantguard.design.tube.gauge import TINY, Gauge
from plantguard.design.tube.sources import share_of
from plantguard.trusted.problem.sources import Sensitivity, Sources

AMPLE = 1.5  # Plans bend the model more than rest does, so it tunes for this share of the errors.
_WORK = 600_000  # Of one search, in about a microsecond each.
_SHARES, _WORTH_IT = (1, 0.7, 0.5, 0.3, 0.1), 0.9


def tuned(gauge: Gauge, felt: Sources, sources: Sources, starts: Sequence[Gains]) -> Gains:
    """For the errors as they are `felt` in motion or, if those do not fit, as they are at rest.

    A tube with no bound cannot guide a search, so each takes as much of the errors as fits so far.
    """
    model, gains, share = gauge.model, starts[0], 0.0
    rows = error_rows(model, gauge.delay, gains.observer is not None)
    work = 2000 + rows**2 * model.n / 3 + model.step.n_instructions()
    trials = int(np.clip(_WORK / work, 4 * (model.n + model.m), 400))
    for aim in (felt, felt, sources, sources, sources):
        before, share = share, gauge.largest_share(aim, gains, AMPLE)
        if aim is sources and (share == AMPLE or abs(share - before) < 0.04 * share):
            break
        cost = partial(gauge.cost, aim, share)
        gains = tune(model, felt, cost, min([gains, *starts], key=cost), trials)
        if share == AMPLE:
            break
    return gains


def with_sensitivity(gauge: Gauge, offered: Sensitivity, sources: Sources, gains: Gains) -> Gauge:
    """It makes a proof several times slower, so it is left out unless the tube gets thinner."""
    tube = gauge.tube(share_of(sources, TINY), gains)
    if not tube.holds:
        return gauge
    finer = replace(
        gauge, sensitivity=offered, channels=channels_of(offered, gauge.model, tube.half_widths)
    )
    for share in _SHARES:
        plain = gauge.cost(sources, share, gains)
        if finer.cost(sources, share, gains) < _WORTH_IT * plain:
            return finer
        if plain < np.inf:
            break
    return gauge
