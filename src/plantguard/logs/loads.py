"""The loads of a log: parameters that vary, each with a column of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from plantguard.errors import OptionError
from plantguard.logs.log import Log
from plantguard.model.parameters import Parameters
from plantguard.reading.arrays import describe, read_number
from plantguard.trusted.arrays import Array

_LAGS = 60  # The numbers of steps over which a load's change is taken.


def read_loads(given: Any) -> Mapping[str, Any]:
    names = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(names, Mapping | list | tuple) or not all(isinstance(n, str) for n in names):
        raise OptionError(
            "loads must be a list of parameters' names, or a dict from each to its column's name "
            f"or its values, got {describe(given)}."
        )
    return names if isinstance(names, Mapping) else {name: name for name in names}


def read_load_noise(given: Any, loads: Mapping[str, Any]) -> dict[str, float]:
    """By load."""
    if not isinstance(given, Mapping | None):
        raise OptionError(f"load_noise must be a dict by the loads' names, got {describe(given)}.")
    for name in (name for name in given or {} if name not in loads):
        raise OptionError(f"load_noise: {name!r:.40} is not one of the loads.")
    return {
        name: read_number(f"load_noise: {name}", (given or {}).get(name, 0), OptionError, zero=True)
        for name in loads
    }


def with_slowest_loads(
    log: Log, declared: Parameters, noise: Mapping[str, float]
) -> tuple[Log, dict[str, float]]:
    """The log with the slowest loads that are within `noise` of its columns, and the most that each
    changes in a step. Whatever a true load does beyond that then shows as a disturbance."""
    names, errors = list(noise), np.array(list(noise.values()))
    places = declared.places_of_loads(names)
    lower, upper = declared.lower[places], declared.upper[places]
    for row, i in np.argwhere((log.loads < lower - errors) | (log.loads > upper + errors)):
        raise OptionError(
            f"loads: {names[i]} is {log.loads[row, i]:g} in {log.unit} {log.rows[row]}, outside "
            "its parameter_bounds. Widen those."
        )
    runs, fastest = np.cumsum(np.append(False, ~log.follows)), np.zeros(len(names))
    # Noise can hide any change in one step, so each is taken over longer stretches too.
    for lag in np.unique(np.geomspace(1, max(len(runs), 1), _LAGS).astype(int)):
        changes = np.abs(log.loads[lag:] - log.loads[:-lag])[runs[lag:] == runs[:-lag]]
        needed = np.nan_to_num(changes - 2 * errors).max(axis=0, initial=0) / lag
        fastest = np.maximum(fastest, needed)
    # From one run to the next, a load may do anything.
    ways = np.outer(np.arange(len(runs)), fastest) + np.outer(runs, upper - lower + 2 * errors)
    middle = (_highest_under(log.loads, ways) - _highest_under(-log.loads, ways)) / 2
    slowest = np.where(
        (errors > 0) & np.isfinite(log.loads), np.clip(middle, lower, upper), log.loads
    )
    return log._replace(loads=slowest), dict(zip(names, fastest.tolist(), strict=True))


def _highest_under(values: Array, ways: Array) -> Array:
    """By column, the highest signal below these values that changes by no more than `ways` does."""
    from_before = np.fmin.accumulate(values - ways) + ways
    from_after = np.fmin.accumulate((values + ways)[::-1])[::-1] - ways
    return np.asarray(np.fmin(from_before, from_after))
