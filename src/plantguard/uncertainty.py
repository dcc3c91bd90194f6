"""How far the real system may differ from its model."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import OptionError
from plantguard.logs.caveats import caveats, require_right_reading
from plantguard.logs.coverage import cover_fleet
from plantguard.logs.log import Log
from plantguard.logs.reader import read_log
from plantguard.logs.residuals import Residuals
from plantguard.model.fleet import Fleet, FleetModel, robot_of, system_model
from plantguard.model.interrupts import interruptible
from plantguard.model.plant import Plant
from plantguard.model.traced import PlantModel
from plantguard.reading.arrays import describe, read_number, real_array
from plantguard.trusted.arrays import Array, frozen
from plantguard.trusted.model.plant import ErrorBounds, turning_states

_MOST_STEPS = {"delay": 500, "dropouts": 100}
_BOUNDS = ("disturbance", "noise", "slip")


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Bounds for `SafetyFilter(uncertainty=...)`. Within them, the true state holds its limits.

    Each bound has one value per state, in that state's unit, or one value for all.

    Attributes:
        disturbance: The most that is added to the state in one step, either way.
        noise: The most by which a measurement is off, either way. For one plant, a state with
            infinite noise is not measured. A plant with `outputs` has one value per output.
        delay: Whole steps before an input acts, at most 500. At the start, the resting input is
            on its way, unless `reset(inputs=...)` says otherwise. For one plant it may be a range
            `(shortest, longest)`, within which the delay may vary from step to step.
        slip: For a fleet: the most that is added to the state per unit of distance travelled. With
            a footprint, and for robots that coast or hover, a radian of turning counts as a unit
            too. So, for each speed, does its own change.
        dropouts: For one plant, or robots that hover: how many measurements in a row may be lost,
            at most 100.
        parameters: By name, the most by which each true value differs from the filter's, in its
            own unit. The true value is constant, unless it has a `drift`. For one plant, infinity
            says that nothing but its `parameter_bounds` is known.
        drift: By name, the most that a parameter changes per second, which may be infinite, or
            `(fastest fall, fastest rise)` with signs. It stays within its `parameter_bounds`.
            `set_parameters` then gives its measurement, and `parameters` that one's error.
        point_noise: For a fleet: the most that any of the sensed `points` is from the true one.
    """

    disturbance: ArrayLike | None = None
    noise: ArrayLike | None = None
    delay: int | tuple[int, int] = 0
    _: KW_ONLY
    slip: ArrayLike | None = None
    dropouts: int = 0
    parameters: Mapping[str, ArrayLike] | None = None
    drift: Mapping[str, ArrayLike] | None = None
    point_noise: float = 0.0

    def __post_init__(self) -> None:
        for name in _BOUNDS:
            object.__setattr__(self, name, _read_bound(name, getattr(self, name)))
        object.__setattr__(self, "delay", _read_delay(self.delay))
        object.__setattr__(self, "dropouts", _read_steps("dropouts", self.dropouts))
        point_noise = read_number("point_noise", self.point_noise, OptionError, zero=True)
        object.__setattr__(self, "point_noise", point_noise)
        for name, read in {"parameters": _read_error, "drift": _read_drift}.items():
            object.__setattr__(self, name, _read_by_name(name, getattr(self, name), read))

    @classmethod
    @interruptible()
    def from_log(
        cls,
        system: Plant | Fleet,
        states: object,
        inputs: object = None,
        *,
        noise: ArrayLike | None = None,
        delay: int = 0,
        margin: float = 1.2,
    ) -> Self:
        """The bounds that cover the model's error at every step of a log, times `margin`.

        They say nothing of states and inputs that the log does not visit.

        Args:
            system: The model. Robots that can hover get `disturbance`. Others get `slip`, and
                `disturbance` for what no limit sees.
            states: One measured state per step, as an array, a DataFrame or the path of a CSV
                file. Columns are matched by name, and one for the time is checked. NaN or None
                is a gap, or separates two runs.
            inputs: The input that was sent at each of those steps, in any of those forms. The last
                may be missing. If they are columns beside the states, their names or None.
            noise: The known bounds of the sensors, which the result keeps.
            delay: The known delay, which the result keeps.
            margin: At least 1.
        """
        log, known, factor = open_log(system, states, inputs, noise, delay, margin, {})
        if log_hides_states(robot_of(system_model(system)), known):
            raise OptionError(
                "noise must be finite here, and the plant have no outputs: the log needs every "
                "state. For a log of some states or of outputs, use plantguard.calibrate."
            )
        residuals = residuals_of(system, log, known.delay)
        steps, model = log.steps(known.delay), system_model(system)
        errors = residuals.finite(steps)
        for caveat in caveats(residuals, log, known.delay):
            logging.getLogger("plantguard").warning("plantguard: %s", caveat)
        if not isinstance(model, FleetModel):
            return cls(factor * np.abs(errors).max(axis=0), noise, delay)
        disturbance, slip = cover_fleet(model, residuals, steps, known.noise)
        return cls(factor * disturbance, noise, delay, slip=factor * slip)

    def _key(self) -> tuple[Any, ...]:
        named = {
            (kind, name): bound
            for kind in ("parameters", "drift")
            for name, bound in sorted((getattr(self, kind) or {}).items())
        }
        values: list[Any] = [*(getattr(self, name) for name in _BOUNDS), *named.values()]
        return (
            self.delay,
            self.dropouts,
            self.point_noise,
            *named,
            *(v if v is None else (v.shape, *v.flat) for v in values),
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Uncertainty) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


def open_log(
    system: Plant | Fleet,
    states: object,
    inputs: object,
    noise: Any,
    delay: int,
    margin: float,
    loads: Mapping[str, Any],
) -> tuple[Log, ErrorBounds, float]:
    """The arguments of `Uncertainty.from_log`, read and checked."""
    model = system_model(system)
    robot, rows = robot_of(model), (model.size,) if isinstance(model, FleetModel) else ()
    if (factor := read_number("margin", margin, OptionError)) < 1:
        raise OptionError(f"margin must be at least 1 to cover the log, got {margin!r}.")
    known = error_bounds(Uncertainty(noise=noise, delay=delay), robot)
    if known.jitter:
        raise OptionError("delay must be one number here. Give the filter the range around it.")
    if np.isinf(known.noise).all():
        raise OptionError("noise must be finite for at least one column of the log.")
    return read_log(robot, rows, states, inputs, np.isfinite(known.noise), loads), known, factor


def log_hides_states(plant: PlantModel, known: ErrorBounds) -> bool:
    return bool(plant.outputs or np.isinf(known.noise).any())


def residuals_of(system: Plant | Fleet, log: Log, delay: int) -> Residuals:
    """For a log of whole states. It raises if the log seems to be misread."""
    model = system_model(system)
    turning = (
        model.turning if isinstance(model, FleetModel) else turning_states(model, model.limited)
    )
    residuals = Residuals(robot_of(model), turning)
    require_right_reading(residuals, log, delay)
    return residuals


def error_bounds(uncertainty: Uncertainty, plant: PlantModel) -> ErrorBounds:
    """Its bounds for this plant or robot."""
    bounds = []
    for name in _BOUNDS:
        kind = "output" if name == "noise" and plant.outputs else "state"
        n = len(plant.reading_names) if kind == "output" else plant.n
        value = getattr(uncertainty, name)
        given = np.asarray(0.0 if value is None else value)
        if given.ndim and len(given) != n:
            raise OptionError(
                f"uncertainty: {name} has {len(given)} values, but there are {n} {kind}s. "
                f"Give one bound per {kind}, or one number for all."
            )
        bounds.append(frozen(np.full(n, given)))
    errors, rates = (
        {name: np.asarray(bound) for name, bound in (named or {}).items()}
        for named in (uncertainty.parameters, uncertainty.drift)
    )
    shortest, longest = delay_range(uncertainty)
    return ErrorBounds(
        *(bounds[0], bounds[1], bounds[2], longest, uncertainty.dropouts),
        drift=plant.parameters.drifts(rates, plant.dt),
        parameters=plant.parameters.errors(errors),
        jitter=longest - shortest,
    )


def delay_range(uncertainty: Uncertainty) -> tuple[int, int]:
    delay = uncertainty.delay
    return delay if isinstance(delay, tuple) else (delay, delay)


def _read_delay(given: object) -> int | tuple[int, int]:
    if not (isinstance(given, list | tuple) and len(given) == 2):
        return _read_steps("delay", given)
    shortest, longest = (_read_steps("delay", end) for end in given)
    if shortest > longest:
        raise OptionError(f"delay must be (shortest, longest), got {given!r}.")
    return (shortest, longest) if shortest < longest else longest


def _read_steps(name: str, given: object) -> int:
    if (
        isinstance(given, bool)
        or not isinstance(given, Integral)
        or not 0 <= int(given) <= _MOST_STEPS[name]
    ):
        raise OptionError(
            f"{name} must be a whole number of steps from 0 to {_MOST_STEPS[name]}, got {given!r}. "
            "For a time, pass round(seconds / dt)."
        )
    return int(given)


def _read_by_name(
    kind: str, given: object, read: Callable[[str, object], Array | None]
) -> Mapping[str, Array | None] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or not all(
        isinstance(name, str) and bound is not None for name, bound in given.items()
    ):
        raise OptionError(f"{kind} must be a dict of bounds by name, got {describe(given)}.")
    return {name: read(name, bound) for name, bound in given.items()}


def _read_error(name: str, given: object) -> Array | None:
    return _read_bound(f"the error of {name}", given)


def _read_drift(name: str, given: object) -> Array:
    rates = real_array(given)
    pair = None if rates is None else rates if rates.ndim else rates * [-1, 1]
    if pair is None or pair.shape != (2,) or not pair[0] <= 0 <= pair[1]:
        raise OptionError(
            f"the drift of {name} must be one rate of zero or more, or (fastest fall, fastest "
            f"rise) with signs, as in (-6, 3). It got {describe(given) if pair is None else rates}."
        )
    return frozen(pair)


def _read_bound(name: str, given: object) -> Array | None:
    if given is None:
        return None
    bound = real_array(given)
    if bound is None or not bound.size or bound.squeeze().ndim > 1:
        raise OptionError(
            f"{name} must be one number, or a vector with one per state, got {describe(given)}. "
            "Each bound holds either way, so give no (lower, upper)."
        )
    may_be_infinite = name not in ("disturbance", "slip")
    if not np.all((np.isfinite(bound) | may_be_infinite) & (bound >= 0)):
        wanted = "zero or more" if may_be_infinite else "finite, and zero or more"
        raise OptionError(f"{name} must be {wanted}, got {bound}. Each bound holds either way.")
    return frozen(bound.ravel() if bound.ndim else bound)
