"""Reading a filter's arguments."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import OptionError
from plantguard.model.braking import LONGEST_HORIZON
from plantguard.model.fleet import FleetModel, robot_of
from plantguard.model.traced import PlantModel
from plantguard.reading.arrays import describe, read_array, read_count, read_number
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.outputs import read_states
from plantguard.uncertainty import Uncertainty, error_bounds

COMPACT_HORIZON = 20
_LEAST_BUDGET, _MOST_BUDGET = 0.1, 100_000_000


@dataclass(frozen=True, eq=False)
class Options:
    """What is not given is None for `errors`, and zero for `deadline` and `budget`."""

    horizon: int | None
    errors: ErrorBounds | None
    deadline: float
    weights: Array
    smoothing: float
    unstick: bool
    compact: bool
    dropouts: int
    point_noise: float
    budget: float


def read_options(
    system: PlantModel | FleetModel,
    horizon: int | None,
    uncertainty: Uncertainty | None,
    deadline: float | None,
    weights: ArrayLike | None,
    smoothing: float,
    unstick: bool,
    budget: float | None,
    compact: bool = False,
) -> Options:
    plant = robot_of(system)
    if horizon is not None:
        horizon = read_count("horizon", horizon, LONGEST_HORIZON, OptionError)
    seconds = 0.0 if deadline is None else read_number("deadline", deadline, OptionError)
    errors = _read_errors(Uncertainty() if uncertainty is None else uncertainty, system, plant)
    given = np.ones(plant.m) if weights is None else weights
    read = read_array("weights", given, (plant.m,), OptionError)
    if not np.all((read > 0) & np.isfinite(read)):
        raise OptionError(f"weights must be finite and above zero, got {read}.")
    smoothing = read_number("smoothing", smoothing, OptionError, zero=True)
    for name, flag in {"unstick": unstick, "compact": compact}.items():
        if not isinstance(flag, bool | np.bool_):
            raise OptionError(f"{name} must be True or False, got {flag!r}.")
    if compact and system is not plant:
        raise OptionError("compact is for one plant. Leave it out for a fleet.")
    if unstick and system is plant:
        raise OptionError("unstick is for fleets. Leave it out for one plant.")
    dropouts = uncertainty.dropouts if uncertainty and system is plant else 0
    if (point_noise := uncertainty.point_noise if uncertainty else 0.0) and system is plant:
        raise OptionError("uncertainty: point_noise is for fleets. Leave it out for one plant.")
    flags = bool(unstick), bool(compact)
    rounds = _read_budget(budget)
    return Options(horizon, errors, seconds, read, smoothing, *flags, dropouts, point_noise, rounds)


def _read_budget(budget: float | None) -> float:
    if budget is None:
        return 0.0
    read = read_number("budget", budget, OptionError)
    if not (_LEAST_BUDGET <= read < 1 or (read.is_integer() and read <= _MOST_BUDGET)):
        raise OptionError(
            f"budget must be a whole number up to {_MOST_BUDGET:,}, or a share of a proof from "
            f"{_LEAST_BUDGET} to 1, got {read:g}."
        )
    return read


def _read_errors(
    uncertainty: Uncertainty, system: PlantModel | FleetModel, plant: PlantModel
) -> ErrorBounds | None:
    if not isinstance(uncertainty, Uncertainty):
        raise OptionError(
            "uncertainty must be an Uncertainty(disturbance, noise, delay), "
            f"got {describe(uncertainty)}."
        )
    errors = error_bounds(uncertainty, plant)
    if system is not plant and (np.isinf(errors.noise).any() or errors.jitter):
        raise OptionError(
            "uncertainty: infinite noise and a range for delay are for one plant. A fleet's "
            "robots must be measured in full, and have one delay."
        )
    if errors.jitter and np.isfinite(plant.max_change).any():
        raise OptionError(
            "uncertainty: a delay that varies can skip inputs, so no max_input_rate could be held. "
            "Write the rate limit into the model, as an actuator's state."
        )
    read = read_states(plant).tolist() if plant.outputs else range(plant.n)
    noise = dict(zip(read, errors.noise, strict=True))
    for i in system.turning if isinstance(system, FleetModel) else plant.angles.indices:
        span = np.nan_to_num(np.ptp(plant.state_bounds, axis=0)[i], posinf=0)
        if (most := min(np.pi - span / 2, 1)) <= noise.get(i, np.inf) < np.inf:
            raise OptionError(
                f"uncertainty: the noise on the angle {plant.state_names[i]} must be below "
                f"{most:.3g}, or a measurement could be taken for one a turn away."
            )
    if plant.outputs or plant.half_gaps.any():
        return errors  # Only a tube can estimate a state, or round to a level.
    return errors if any(np.any(each) for each in errors._replace(dropouts=0)) else None
