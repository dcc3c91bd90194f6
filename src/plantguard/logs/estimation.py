"""The two ways from a log to fitted parameters and to the disturbance that they leave."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plantguard.errors import OptionError
from plantguard.logs.caveats import caveats
from plantguard.logs.coverage import beyond_noise
from plantguard.logs.delay import better_delay
from plantguard.logs.evidence import Evidence
from plantguard.logs.fitting import error_of_fit, fit
from plantguard.logs.hidden import Explainer
from plantguard.logs.log import Log, Steps, within_limits
from plantguard.logs.residuals import Residuals
from plantguard.logs.runs import Run, Sensed, runs_of, split
from plantguard.logs.shooting import Shooter, Shots
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.operations import is_elementary

_HELD_OUT, _FEWEST = 0.25, 20
_SIGMAS = 3.0
_HIDDEN = 0.05  # Of the noise. A disturbance so small may not show in a log.
_MOST_SIMULATED, _MOST_FITTED = 100_000, 10_000  # Steps.
_QUICK = 20_000  # Instructions times states, up to which other delays are simulated too.


class Task(NamedTuple):
    """`fitted` gives the plant for other values of the parameters."""

    log: Log
    noise: Array
    delay: int
    margin: float
    fitted: Callable[[Array], PlantModel]


def from_states(rough: Residuals, task: Task) -> Evidence:
    """By the error of each single step."""
    (log, beyond), noise = within_limits(task.log, rough.plant), task.noise
    steps = log.steps(task.delay)
    before, cut = rough.finite(steps), _fitted_steps(len(steps.rows))
    used, held_out = steps.taken(slice(cut)), steps.taken(slice(cut, None))
    values, covariance = fit(rough, used)
    model = Residuals(plant := task.fitted(values), rough.turning)
    unseen = ~plant.is_constant * (
        _SIGMAS * error_of_fit(model, steps, covariance) + _HIDDEN * noise
    )
    needed = [beyond_noise(model, part, noise) for part in (used, held_out)]
    errors, notes = model.finite(steps), list(caveats(model, log, task.delay, rough))
    step = plant.parametric
    is_quick = is_elementary(step) and step.n_instructions() * plant.n < _QUICK
    if is_quick and not any("fits better" in note for note in notes) and (runs := runs_of(log, 0)):
        weights = 1 / _typical(errors, log.states)
        shooter = _first_shooter(Sensed(plant, []), Run.joined(runs))
        notes += better_delay(shooter, log, task.delay, values, weights)
    return Evidence(
        plant=plant,
        declared=rough.plant.parameters,
        is_fitted=plant.driving_parameters,
        deviations=np.sqrt(np.diag(covariance)),
        log=log,
        steps=steps,
        split=cut,
        beyond=beyond,
        is_simulated=False,
        errors=(before, errors),
        noise=noise,
        disturbance=_rounded_up(task.margin * (np.max(needed, axis=0) + unseen)),
        held_out=needed[1] / np.maximum(task.margin * (needed[0] + unseen), 1e-100),
        caveats=notes,
    )


@np.errstate(all="ignore")
def from_readings(sensed: Sensed, task: Task) -> Evidence:
    """By simulation, which needs no column for a state that is not measured."""
    log, rough, runs = task.log, sensed.plant, runs_of(task.log, task.delay)
    if (count := sum(len(run.rows) for run in runs)) > _MOST_SIMULATED:
        raise OptionError(
            f"states: the log has {count:,} steps. Where it has to be simulated, the limit is "
            f"{_MOST_SIMULATED:,}. Pass its most varied part."
        )
    cut, whole, values = _fitted_steps(count), Run.joined(runs), rough.parameters.start
    weights = 1 / _typical(np.nan_to_num(np.diff(log.states, axis=0)), log.states)
    shooter = _first_shooter(sensed, whole)
    first_path = Shots(shooter, runs, weights).simulated(values)
    if shooter.is_unstable:  # Now the hidden states are known roughly, and so is how unstable.
        shooter = Shooter(sensed, whole, first_path.before)
        first_path = Shots(shooter, runs, weights).simulated(values)
    shots = Shots(shooter, list(split(runs, min(cut, _MOST_FITTED))), weights)
    for _ in range(2):  # The second round weighs each reading by the errors that the first left.
        values, covariance = shots.fit(values, 60)
        shots.weights = 1 / _typical(shots.simulated(values).misses, log.states)
    plant, path = task.fitted(values), Shots(shooter, runs, shots.weights).simulated(values)
    sizes = _typical(path.after - path.before, path.after)
    # Where the simulation strays, it says nothing of where the plant was.
    starts, ends = (
        sensed.corrected(path.before, whole.before),
        sensed.corrected(path.after, whole.after),
    )
    steps = Steps(starts, whole.acting, ends, whole.rows)
    explainer = Explainer(sensed, values, task.noise, sizes)
    firsts, needed = np.cumsum([0, *(len(run.rows) for run in runs)]), []
    for start, end in ((0, cut), (cut, count)):
        for run, first in zip(split(runs, end), firsts, strict=False):
            if first + len(run.rows) > start:
                own = slice(first, first + len(run.rows))
                explainer.cover(run, starts[own], ends[own], max(start - first, 0))
        needed.append(explainer.bounds)
    unseen = ~plant.is_constant * _SIGMAS * error_of_fit(Residuals(plant, []), steps, covariance)
    first_bounds = task.margin * (needed[0] + unseen)
    raised = np.sum(needed[1] / sizes) / max(np.sum(first_bounds / sizes), 1e-100)
    return Evidence(
        plant=plant,
        declared=rough.parameters,
        is_fitted=sensed.is_free,
        deviations=np.sqrt(np.diag(covariance)),
        log=log,
        steps=steps,
        split=cut,
        beyond=0,
        is_simulated=True,
        errors=(first_path.misses, path.misses),
        noise=task.noise,
        disturbance=_rounded_up(task.margin * (needed[1] + unseen)),
        held_out=raised * (np.arange(plant.n) == np.argmax((needed[1] - needed[0]) / sizes)),
        caveats=list(better_delay(shooter, log, task.delay, values, shots.weights)),
    )


def _first_shooter(sensed: Sensed, run: Run) -> Shooter:
    """It takes each state that is not read to be at rest."""
    at_rest = np.tile(sensed.plant.equilibrium[0], (len(run.rows), 1))
    return Shooter(sensed, run, sensed.corrected(at_rest, run.before))


def _fitted_steps(count: int) -> int:
    if count < _FEWEST:
        raise OptionError(f"states: calibrating needs {_FEWEST} steps or more, got {count}.")
    return round((1 - _HELD_OUT) * count)


def _typical(errors: Array, values: Array) -> Array:
    """By column, and never below the rounding of these values."""
    least = 1e-9 * np.nan_to_num(np.abs(values)).max(axis=0) + 1e-30
    return np.asarray(np.maximum(np.sqrt(np.mean(errors**2, axis=0)), least))


def _rounded_up(bounds: Array) -> Array:
    """To three digits, so that what is printed is what is used."""
    unit = 10 ** (np.floor(np.log10(np.where(bounds > 0, bounds, 1))) - 2)
    return np.array([float(f"{value:.3g}") for value in np.ceil(bounds / unit) * unit])
