"""Finding the bounds that cover a model's errors on a log."""

import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import OptionError
from plantguard.model.arrays import Array, describe, real_array
from plantguard.model.fleet import FleetModel, robot_of
from plantguard.model.kernel import RowKernel
from plantguard.model.plant import PlantModel
from plantguard.model.states import whole_turns

_MOST_VALUES = 20_000_000
_CHUNK = 4096
_ROUNDING = 1e-14
_SLOW = 0.2  # Of the log's longest step. Over a shorter one, slip cannot be told from noise.


@np.errstate(all="ignore")
def cover_log(
    system: PlantModel | FleetModel,
    states: ArrayLike,
    inputs: ArrayLike,
    noise: Array,
    delay: int,
    turning: list[int],
) -> tuple[Array, Array | None]:
    """The disturbance, and for a fleet the slip. Whole turns in `turning` are no error."""
    plant = robot_of(system)
    rows = (system.size,) if isinstance(system, FleetModel) else ()
    x, u = _read("states", states, (*rows, plant.n)), _read("inputs", inputs, (*rows, plant.m))
    if len(u) not in (len(x), len(x) - 1):
        raise OptionError(
            f"inputs must have a row for each of the {len(x)} states, or one less, got {len(u)}."
        )
    lower, upper = plant.input_bounds
    for step in np.argwhere(np.abs(u - np.clip(u, lower, upper)) > 1e-6 * (1 + np.abs(u)))[:, 0]:
        raise OptionError(
            f"inputs: step {step} is outside the input bounds. Log what reached the actuators, "
            "after any clipping."
        )
    # Step k is driven by the input sent `delay` steps before, if that was in the same run.
    gaps = np.cumsum(~np.isfinite(x).all(axis=-1), axis=0)
    gaps = np.concatenate([np.zeros_like(gaps[:1]), gaps])
    span = delay + 2
    steps = max(len(x) - span + 1, 0)
    usable = (gaps[span:] == gaps[:steps]) & np.isfinite(u[:steps]).all(axis=-1)
    if not usable.any():
        raise OptionError(f"states: the log needs at least {span} finite steps in a row.")
    before, after, acting = x[delay:-1][usable], x[span - 1 :][usable], u[:steps][usable]

    model, chunks = RowKernel(plant.dynamics), range(0, len(before), _CHUNK)
    expected = np.vstack(
        [model(before[k : k + _CHUNK], acting[k : k + _CHUNK])[0].copy() for k in chunks]
    )
    for row in np.flatnonzero(~np.isfinite(expected).all(axis=1)):
        raise OptionError(
            f"states: the model is not finite at x = {before[row]}, u = {acting[row]}."
        )
    errors = after - expected
    errors[:, turning] -= whole_turns(errors[:, turning])
    errors = np.where(np.abs(errors) > _ROUNDING * (1 + np.abs(after)), np.abs(errors), 0)
    if isinstance(system, PlantModel):
        return errors.max(axis=0), None

    travel = np.linalg.norm((expected - before)[:, plant.position], axis=1)
    slow = travel <= _SLOW * travel.max()
    beyond_noise = np.maximum(errors - 2 * noise, 0) * system.limited
    slip = (errors[~slow] * system.limited / travel[~slow, None]).max(axis=0, initial=0)
    forgiven = 1e-9 * (1 + np.abs(after))
    for row, i in np.argwhere((beyond_noise > forgiven) & (travel[:, None] == 0)):
        raise OptionError(
            f"states: {plant.state_names[i]} changes by {errors[row, i]:.2g} while a robot "
            f"rests, which slip cannot explain. If the sensor did that, pass a noise of at least "
            f"{errors[travel == 0, i].max() / 2:.2g} for it."
        )
    crawling = np.where(beyond_noise > forgiven, beyond_noise / travel[:, None], 0).max(axis=0)
    return errors.max(axis=0) * ~system.limited, np.maximum(slip, crawling)


def _read(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Array:
    log = real_array(given)
    if log is not None and log.ndim == 1 and shape == (1,):
        log = log[:, None]
    if log is None or log.shape[1:] != shape:
        raise OptionError(
            f"{name} must be real numbers of shape (steps, {', '.join(map(str, shape))}), "
            f"got {describe(given if log is None else log)}."
        )
    if log.size > _MOST_VALUES:
        raise OptionError(f"{name} holds {log.size:,} values, and the limit is {_MOST_VALUES:,}.")
    return log
