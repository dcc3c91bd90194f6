"""From a rough model and a log to a fitted plant, and bounds on what it leaves out."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from plantguard.errors import ModelError, OptionError
from plantguard.logs.estimation import Task, from_readings, from_states
from plantguard.logs.evidence import Evidence
from plantguard.logs.loads import read_load_noise, read_loads, with_slowest_loads
from plantguard.logs.runs import Sensed
from plantguard.model.interrupts import interruptible
from plantguard.model.plant import Plant, plant_model, with_parameters
from plantguard.reading.arrays import describe
from plantguard.uncertainty import Uncertainty, log_hides_states, open_log, residuals_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    loads: Sequence[str] | Mapping[str, str | ArrayLike] | None = None,
    load_noise: Mapping[str, float] | None = None,
) -> Calibration:
    """Fit the parameters that the dynamics take, within their bounds, and bound what is left.

    The last quarter of the log is held out of the fit, and shows whether the bounds carry over.

    Args:
        plant: The rough model, with `parameters` and their bounds.
        states: The measured states, of shape `(steps, n)`: an array, a DataFrame or a CSV's path.
            For a plant with `outputs`, these are its readings.
        inputs: The input sent at each of those steps, of shape `(steps, m)`. If they are columns
            beside the states, their names or None.
        noise: The most by which each measurement is off, in its own unit. A state with infinite
            noise needs no column.
        delay: Whole steps before an input acts.
        margin: The factor on the bounds that are found, at least 1.
        loads: The parameters that vary and were logged, which are not fitted. Give the names that
            they share with their columns, or a dict from each to its column's name or its values.
            The result has their `drift`.
        load_noise: By name, the most by which a load's column is off. The result has that as the
            error of its `parameters`.
    """
    if not isinstance(plant, Plant):
        raise ModelError(
            f"plant must be a Plant, got {describe(plant)}. For a fleet, use Uncertainty.from_log."
        )
    rough, logged = plant_model(plant), read_loads(loads)
    declared = rough.parameters
    places, misread = declared.places_of_loads(logged), read_load_noise(load_noise, logged)
    log, known, factor = open_log(plant, states, inputs, noise, delay, margin, logged)
    log, changes = with_slowest_loads(log, declared, misread)
    task = Task(
        log, known.noise, known.delay, factor, lambda p: plant_model(with_parameters(plant, p))
    )
    if (is_hidden := log_hides_states(rough, known)) and noise is None:
        raise OptionError("noise is needed for a plant with outputs. Give each sensor's bound.")
    drift = {name: factor / rough.dt * change for name, change in changes.items()}
    if is_hidden or logged:
        evidence = from_readings(Sensed(rough, places), task)
    else:
        evidence = from_states(residuals_of(plant, log, known.delay), task)
    for warning in evidence.warnings():
        logging.getLogger("plantguard").warning("plantguard: %s", warning)
    values = evidence.plant.parameters.start
    errors = {name: error for name, error in misread.items() if error} or None
    bounds = Uncertainty(evidence.disturbance, noise, delay, parameters=errors, drift=drift or None)
    fitted = with_parameters(plant, values, declared.owners(evidence.is_fitted))
    return Calibration(fitted, bounds, declared.by_name(values), replace(evidence, drift=drift))
