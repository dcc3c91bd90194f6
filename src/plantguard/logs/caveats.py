"""Signs that a log is not what it is taken for. Each would inflate the bounds."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from plantguard.errors import OptionError
from plantguard.logs.fitting import fit
from plantguard.logs.log import Log
from plantguard.logs.residuals import Residuals
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array

_ROWS, _FEWEST, _MOST_SWAPS, _MOST_DELAY = 2000, 20, 200, 10
_CLEARLY, _LIKELY = 4.0, 2.0  # By so much another reading lowers the typical error.
_POOR = 0.1  # A typical error, against a typical step.
_REFITTED, _MOST_REFITS = 200, 10  # Steps, and readings.
_OUTLYING = 10.0  # Times the error that nine steps in ten stay within.


def require_right_reading(residuals: Residuals, log: Log, delay: int) -> None:
    """It raises if the model fits far better with the rows reversed, or two columns swapped."""
    plant, own = residuals.plant, _typical(residuals, log, delay)
    if own is None:
        return
    for mistake, other in _other_readings(log, plant):
        errors = _typical(residuals, other, delay)
        if errors is not None and _gain(own, errors) > _CLEARLY and np.all(errors <= 2 * own):
            raise OptionError(
                f"states: {mistake}, as the model fits far better that way. Correct the log, and "
                "give it a header with the states' names and a column for the time."
            )


def caveats(
    residuals: Residuals, log: Log, delay: int, rough: Residuals | None = None
) -> Iterator[str]:
    """If the model was fitted to this log, `rough` is the one before."""
    plant, steps = residuals.plant, log.steps(delay)
    sizes = np.abs(residuals.at(steps))
    least = 1e-9 * np.abs(steps.after - steps.before).max(axis=0)
    is_odd = (sizes > _OUTLYING * np.maximum(np.quantile(sizes, 0.9, axis=0), least)).any(axis=1)
    if is_odd.any() and len(sizes) >= _FEWEST:
        rows = ", ".join(map(str, np.unique(steps.rows[is_odd])[:5]))
        cause = "a collision or a glitch" if log.is_timed else "a missing row or a collision"
        yield (
            f"{is_odd.sum():,} of {len(sizes):,} steps have errors far above the others, first "
            f"after {log.unit} {rows}. If that is {cause}, put a row of NaN there."
        )
    if (own := _typical(residuals, log, delay)) is None:
        return
    others = {d: _typical(residuals, log, d) for d in range(delay + _MOST_DELAY) if d != delay}
    gains = {d: _gain(own, errors) for d, errors in others.items() if errors is not None}
    if gains and max(gains.values()) > _LIKELY:
        yield f"The model fits better with delay={max(gains, key=gains.__getitem__)}."
    elif rough and rough.plant.driving_parameters.any():
        yield from _better_refitted(rough, log, delay, own)
    lower, upper = plant.state_bounds
    beyond = np.maximum(lower - steps.before, steps.before - upper) > 5 * (upper - lower)
    for i in np.flatnonzero(beyond.mean(axis=0) > 0.3):
        if i not in plant.angles.indices or np.ptp(steps.before[:, i]) > 7:
            yield f"{plant.state_names[i]} is often far outside its bounds. Check its unit."


def _better_refitted(rough: Residuals, log: Log, delay: int, own: Array) -> Iterator[str]:
    """A fit to a wrong reading of the log may be no better for the right one."""
    steps = log.steps(delay)
    if np.all(own < _POOR * np.median(np.abs(steps.after - steps.before), axis=0)):
        return
    readings = [
        (f"with delay={d}", log, d) for d in range(max(delay - 2, 0), delay + 3) if d != delay
    ]
    swaps = _swaps(log, "inputs", rough.plant.input_names)
    readings += [(f"if {names} are swapped", other, delay) for names, other in swaps]
    gains = {}
    for name, other, late in readings[:_MOST_REFITS]:
        if (errors := _typical(rough, other, late, refits=True)) is not None:
            gains[name] = float(np.max(own / errors)) * np.all(errors <= 2 * own)
    if gains and max(gains.values()) > _LIKELY:
        yield f"The model fits better {max(gains, key=gains.__getitem__)}."


def _other_readings(log: Log, plant: PlantModel) -> Iterator[tuple[str, Log]]:
    x, u = log.states, log.inputs
    if not log.is_timed:
        # The last state may have had no input.
        sent = np.roll(u[::-1], -1, axis=0) if np.isnan(u[-1]).all() else u[::-1]
        reverse = log._replace(states=x[::-1], inputs=sent, follows=log.follows[::-1])
        yield "the rows seem to run from the newest to the oldest", reverse
    for pair, other in itertools.chain(
        _swaps(log, "states", plant.state_names), _swaps(log, "inputs", plant.input_names)
    ):
        yield f"{pair} seem to be swapped", other


def _swaps(log: Log, field: str, names: Sequence[str]) -> Iterator[tuple[str, Log]]:
    for i, j in itertools.islice(itertools.combinations(range(len(names)), 2), _MOST_SWAPS):
        swapped = getattr(log, field)[:_ROWS].copy()
        swapped[..., [i, j]] = swapped[..., [j, i]]
        other = log._replace(states=swapped) if field == "states" else log._replace(inputs=swapped)
        yield f"the columns of {names[i]} and {names[j]}", other


def _typical(residuals: Residuals, log: Log, delay: int, *, refits: bool = False) -> Array | None:
    """Each state's median error, early in the log."""
    rows = max(_ROWS // math.prod(log.states.shape[1:-1]), 2 * _FEWEST)
    early = log._replace(
        states=log.states[:rows], inputs=log.inputs[:rows], follows=log.follows[: rows - 1]
    )
    with suppress(OptionError):
        if len((steps := early.steps(delay)).rows) >= _FEWEST:
            least = 1e-3 * np.median(np.abs(steps.after - steps.before), axis=0) + 1e-100
            values = fit(residuals, steps.taken(slice(_REFITTED))).values if refits else None
            errors = np.nan_to_num(np.abs(residuals.at(steps, values)), nan=np.inf)
            return np.asarray(np.median(errors, axis=0) + least)
    return None


def _gain(own: Array, other: Array) -> float:
    """The mean over the states, on a logarithmic scale."""
    with np.errstate(all="ignore"):
        return float(np.exp(np.log(own / other).mean()))
