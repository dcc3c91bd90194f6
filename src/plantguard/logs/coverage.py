"""The bounds that cover a model's errors on a log."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from plantguard.errors import OptionError
from plantguard.logs.log import Steps
from plantguard.logs.residuals import Residuals
from plantguard.model.brakes import decays, has_brake
from plantguard.model.fleet import FleetModel
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.angles import whole_turns
from plantguard.trusted.model.linear import matrices_of
from plantguard.trusted.problem.enclosures import moving_states

_SLOW = 0.2  # Of the log's longest step. Over a shorter one, slip cannot be told from noise.
_AT_REST = 1e-6  # Of the largest motion. Less than that is rounding.
_STRETCH, _MOST_STRETCHES = 800, 40  # The first is steps times states.


@np.errstate(all="ignore")
def cover_fleet(
    fleet: FleetModel, model: Residuals, steps: Steps, noise: Array
) -> tuple[Array, Array]:
    """The disturbance and the slip, in the form that this kind of robot can be guarded with."""
    plant, residuals = fleet.robot, model.finite(steps)
    errors, change = np.abs(residuals), steps.after - residuals - steps.before
    change[:, model.turning] -= whole_turns(change[:, model.turning])
    is_inexact = np.any((errors.max(axis=0) + noise > 0) & fleet.speeds)
    if is_inexact and matrices_of(plant):
        return beyond_noise(model, steps, noise), 0 * noise
    if decays(plant, fleet.speeds) and (is_inexact or not has_brake(plant)):
        travel = np.linalg.norm(change[:, moving_states(fleet, coasts=True)], axis=1)
        motion = travel[:, None] + np.abs(change) * fleet.speeds
        _require_rest(fleet, steps, errors, noise, motion.max(axis=1))
        return 0 * noise, beyond_noise(model, steps, noise, motion)
    travel = np.linalg.norm(change[:, fleet.pose], axis=1)
    slow = travel <= _SLOW * travel.max()
    slip = (errors[~slow] * fleet.limited / travel[~slow, None]).max(axis=0, initial=0)
    unexplained = _require_rest(fleet, steps, errors, noise, travel)
    crawling = np.where(unexplained > 0, unexplained / travel[:, None], 0).max(axis=0)
    return errors.max(axis=0) * ~fleet.limited, np.maximum(slip, crawling)


def _require_rest(
    fleet: FleetModel, steps: Steps, errors: Array, noise: Array, travel: Array
) -> Array:
    """It returns what noise cannot explain of each error."""
    plant, unexplained = fleet.robot, np.maximum(errors - 2 * noise, 0) * fleet.limited
    unexplained[unexplained <= 1e-9 * (1 + np.abs(steps.after))] = 0
    rests = travel <= 1e-14 * (1 + np.abs(steps.after[:, plant.position]).max(axis=1))
    for row, i in np.argwhere(unexplained * rests[:, None]):
        raise OptionError(
            f"states: {plant.state_names[i]} changes by {errors[row, i]:.2g} while a robot "
            f"rests, which slip cannot explain. If the sensor did that, pass a noise of at least "
            f"{errors[rests, i].max() / 2:.2g} for it."
        )
    return np.asarray(unexplained)


def beyond_noise(model: Residuals, steps: Steps, noise: Array, per: Array | None = None) -> Array:
    """The least disturbance with which some true path stays within `noise` of the log.

    With v the noise and A the model's Jacobian, a residual is  w[k] + v[k+1] - A v[k].  So one
    step alone says little, but a steady error adds up to more than any noise. A linear program
    finds the least bound on w for each stretch of the log. In a long log it takes the worst ones.

    With `per`, which goes by step and state, the bound at each step is the result times that.
    """
    errors = model.finite(steps)
    sizes = np.abs(errors).max(axis=0)
    per = np.ones_like(errors) if per is None else np.maximum(per, _AT_REST * per.max())
    if not noise.any() or not sizes.any():
        return np.asarray(np.nan_to_num(np.abs(errors) / per).max(axis=0))
    units, length = np.maximum(sizes, 1e-6 * sizes.max()), max(_STRETCH // len(noise), 20)
    least, stretches = np.zeros(len(noise)), []
    for first in range(0, len(errors), length):
        part = slice(first, first + length)
        hidden = noise + np.abs(model.jacobians(steps.taken(part), 0)) @ noise
        least = np.maximum(least, ((np.abs(errors[part]) - hidden) / per[part]).max(axis=0))
        stretches.append((-np.ptp(np.cumsum(errors[part] / units, axis=0), axis=0).max(), first))
    for _, first in sorted(stretches)[:_MOST_STRETCHES]:
        part = slice(max(first - length // 4, 0), first + length)
        stretch = steps.taken(part)
        jacobians = model.jacobians(stretch, 0) * units / units[:, None]
        least = units * _least_bound(
            stretch, errors[part] / units, jacobians, noise / units, least / units, per[part]
        )
    return least


def _least_bound(
    steps: Steps, errors: Array, jacobians: Array, noise: Array, least: Array, per: Array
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
    bound = -sparse.diags_array(per.ravel()) @ sparse.kron(np.ones((count, 1)), sparse.eye_array(n))
    rows = sparse.block_array([[bound, explained], [bound, -explained]])
    limits = [
        *((low, None) for low in least),
        *np.tile(np.outer(noise, [-1, 1]), (measurements, 1)),
    ]
    cost = np.arange(rows.shape[1]) < n
    found = linprog(cost, rows, np.append(errors, -errors), bounds=limits)
    return np.asarray(
        np.maximum(found.x[:n] if found.status == 0 else (np.abs(errors) / per).max(0), least)
    )
