"""The bounds that cover a model's errors on a log."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from plantguard.errors import OptionError
from plantguard.logs.log import Steps
from plantguard.logs.residuals import Residuals
from plantguard.model.fleet import FleetModel
from plantguard.trusted.arrays import Array

_SLOW = 0.2  # Of the log's longest step. Over a shorter one, slip cannot be told from noise.
_STRETCH, _MOST_STRETCHES = 800, 40  # The first is steps times states.


@np.errstate(all="ignore")
def cover_fleet(
    fleet: FleetModel, steps: Steps, residuals: Array, noise: Array
) -> tuple[Array, Array]:
    """The disturbance and the slip."""
    plant, errors = fleet.robot, np.abs(residuals)
    travel = np.linalg.norm((steps.after - residuals - steps.before)[:, plant.position], axis=1)
    slow = travel <= _SLOW * travel.max()
    beyond_noise = np.maximum(errors - 2 * noise, 0) * fleet.limited
    slip = (errors[~slow] * fleet.limited / travel[~slow, None]).max(axis=0, initial=0)
    forgiven = 1e-9 * (1 + np.abs(steps.after))
    rests = travel <= 1e-14 * (1 + np.abs(steps.after[:, plant.position]).max(axis=1))
    for row, i in np.argwhere((beyond_noise > forgiven) & rests[:, None]):
        raise OptionError(
            f"states: {plant.state_names[i]} changes by {errors[row, i]:.2g} while a robot "
            f"rests, which slip cannot explain. If the sensor did that, pass a noise of at least "
            f"{errors[rests, i].max() / 2:.2g} for it."
        )
    crawling = np.where(beyond_noise > forgiven, beyond_noise / travel[:, None], 0).max(axis=0)
    return errors.max(axis=0) * ~fleet.limited, np.maximum(slip, crawling)


def beyond_noise(model: Residuals, steps: Steps, noise: Array) -> Array:
    """The least disturbance with which some true path stays within `noise` of the log.

    With v the noise and A the model's Jacobian, a residual is  w[k] + v[k+1] - A v[k].  So one
    step alone says little, but a steady error adds up to more than any noise. A linear program
    finds the least bound on w for each stretch of the log. In a long log it takes the worst ones.
    """
    errors = model.finite(steps)
    sizes = np.abs(errors).max(axis=0)
    if not noise.any() or not sizes.any():
        return np.asarray(sizes)
    units, length = np.maximum(sizes, 1e-6 * sizes.max()), max(_STRETCH // len(noise), 20)
    least, stretches = np.zeros(len(noise)), []
    for first in range(0, len(errors), length):
        part = slice(first, first + length)
        hidden = noise + np.abs(model.jacobians(steps.taken(part), 0)) @ noise
        least = np.maximum(least, (np.abs(errors[part]) - hidden).max(axis=0))
        stretches.append((-np.ptp(np.cumsum(errors[part] / units, axis=0), axis=0).max(), first))
    for _, first in sorted(stretches)[:_MOST_STRETCHES]:
        part = slice(max(first - length // 4, 0), first + length)
        stretch = steps.taken(part)
        jacobians = model.jacobians(stretch, 0) * units / units[:, None]
        least = units * _least_bound(
            stretch, errors[part] / units, jacobians, noise / units, least / units
        )
    return least


def _least_bound(
    steps: Steps, errors: Array, jacobians: Array, noise: Array, least: Array
) -> Array:
    """The variables are the bound, and then the noise on each measurement."""
    count, n = errors.shape
    is_new = np.append(True, np.any(steps.before[1:] != steps.after[:-1], axis=1))
    starts = np.arange(count) + np.cumsum(is_new) - 1
    measurements = starts[-1] + 2

    def picking(rows: Array) -> sparse.sparray:
        return sparse.kron(sparse.eye_array(measurements, format="csr")[rows], sparse.eye_array(n))

    diagonal = sparse.bsr_array((jacobians, np.arange(count), np.arange(count + 1))).tocsr()
    explained = picking(starts + 1) - diagonal @ picking(starts)
    bound = -sparse.kron(np.ones((count, 1)), sparse.eye_array(n))
    rows = sparse.block_array([[bound, explained], [bound, -explained]])
    limits = [
        *((low, None) for low in least),
        *np.tile(np.outer(noise, [-1, 1]), (measurements, 1)),
    ]
    cost = np.arange(rows.shape[1]) < n
    found = linprog(cost, rows, np.append(errors, -errors), bounds=limits)
    return np.asarray(
        np.maximum(found.x[:n] if found.status == 0 else np.abs(errors).max(0), least)
    )
