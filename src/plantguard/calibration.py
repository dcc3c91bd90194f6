"""From a rough model and a log to a fitted plant, and bounds on what it leaves out."""

import logging
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import ModelError, OptionError
from plantguard.logs.caveats import caveats
from plantguard.logs.coverage import beyond_noise
from plantguard.logs.evidence import Evidence
from plantguard.logs.fitting import error_of_fit, fit
from plantguard.logs.log import within_limits
from plantguard.logs.residuals import Residuals
from plantguard.model.interrupts import interruptible
from plantguard.model.plant import Plant, plant_model, with_parameters
from plantguard.reading.arrays import describe
from plantguard.trusted.arrays import Array
from plantguard.uncertainty import Uncertainty, open_log

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HELD_OUT, _FEWEST = 0.25, 20
_SIGMAS = 3.0
_HIDDEN = 0.05  # Of the noise. A disturbance so small may not show in a log.


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` found. Print it for the evidence.

    Attributes:
        plant: A copy in which the fitted parameters are constants.
        uncertainty: For that plant's filter.
        parameters: The values of all its parameters, by name.
    """

    plant: Plant
    uncertainty: Uncertainty
    parameters: dict[str, float | list[float]]
    _evidence: Evidence = field(repr=False)

    def __str__(self) -> str:
        return str(self._evidence)

    def plot(self) -> "Figure":
        """Each state's error at each step, before and after the fit. Save it with `.savefig`."""
        from plantguard.plot import residuals

        return residuals(self._evidence)


@interruptible()
def calibrate(
    plant: Plant,
    states: object,
    inputs: object = None,
    *,
    noise: ArrayLike | None = None,
    delay: int = 0,
    margin: float = 1.2,
) -> Calibration:
    """Fit the parameters that the dynamics take, within their bounds, and bound what is left.

    The last quarter of the log is held out of the fit, and shows whether the bounds carry over.

    Args:
        plant: The rough model, with `parameters` and their bounds.
        states: The measured states, of shape `(steps, n)`: an array, a DataFrame or a CSV's path.
        inputs: The input sent at each of those steps, of shape `(steps, m)`. If they are columns
            beside the states, their names or None.
        noise: The most by which each measurement is off, in that state's unit.
        delay: Whole steps before an input acts.
        margin: The factor on the bounds that are found, at least 1.
    """
    if not isinstance(plant, Plant):
        raise ModelError(
            f"plant must be a Plant, got {describe(plant)}. For a fleet, use Uncertainty.from_log."
        )
    log, rough, known, factor = open_log(plant, states, inputs, noise, delay, margin)
    log, beyond = within_limits(log, rough.plant)
    steps = log.steps(known.delay)
    if (count := len(steps.rows)) < _FEWEST:
        raise OptionError(f"states: calibrating needs {_FEWEST} steps or more, got {count}.")
    before, split = rough.finite(steps), round((1 - _HELD_OUT) * count)
    used, held_out = steps.taken(slice(split)), steps.taken(slice(split, None))
    values, covariance = fit(rough, used)
    model = Residuals(plant_model(with_parameters(plant, values)), rough.turning)

    moves = ~model.plant.is_constant
    unseen = moves * (_SIGMAS * error_of_fit(model, steps, covariance) + _HIDDEN * known.noise)
    needed = [beyond_noise(model, part, known.noise) for part in (used, held_out)]
    disturbance = _rounded_up(factor * (np.max(needed, axis=0) + unseen))
    evidence = Evidence(
        plant=model.plant,
        declared=rough.plant.parameters,
        deviations=np.sqrt(np.diag(covariance)),
        log=log,
        steps=steps,
        split=split,
        beyond=beyond,
        errors=(before, model.finite(steps)),
        noise=known.noise,
        disturbance=disturbance,
        held_out=needed[1] / np.maximum(factor * (needed[0] + unseen), 1e-100),
        caveats=list(caveats(model, log, known.delay, rough)),
    )
    for warning in evidence.warnings():
        logging.getLogger("plantguard").warning("plantguard: %s", warning)
    declared, bounds = rough.plant.parameters, Uncertainty(disturbance, noise, delay)
    fitted = with_parameters(plant, values, declared.owners(rough.plant.driving_parameters))
    return Calibration(fitted, bounds, declared.by_name(values), evidence)


def _rounded_up(bounds: Array) -> Array:
    """To three digits, so that what is printed is what is used."""
    unit = 10 ** (np.floor(np.log10(np.where(bounds > 0, bounds, 1))) - 2)
    return np.array([float(f"{value:.3g}") for value in np.ceil(bounds / unit) * unit])
