"""Gains with which the prediction for lost measurements finds the hidden states by itself.

They are hints. `core/kernel/reach/dropouts.c` bounds the error that they leave, for each plan.
"""

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.tube.sources import fed_back_noise
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.problem.sources import Sources

_ROUNDS, _FORGETTING = 40, 100


def dropout_gains(model: ScaledModel, sources: Sources, dropouts: int) -> list[Array]:
    """Some to choose from. A state that settles by itself may be better off with no gain."""
    is_hidden = np.isinf(sources.noise) & ~model.is_constant
    drives = np.abs(model.a * is_hidden * is_hidden[:, None])
    fades = is_hidden & (np.linalg.matrix_power(drives, _FORGETTING).sum(axis=1) < 1e-3)
    choices = [np.zeros(model.n, dtype=bool), *[fades] * bool(fades.any())]
    found = (_gains(model, sources, dropouts, ignored) for ignored in choices)
    return [gains for gains in found if gains is not None]


def _gains(model: ScaledModel, sources: Sources, dropouts: int, ignored: Mask) -> Array | None:
    """One for a whole measurement after each number of losses. None if the errors still grow.

    Each is the Kalman gain for errors of the size that all of them leave.
    """
    own, moves = np.arange(model.n) < model.plant.n, ~model.is_constant
    is_read = np.isfinite(fed_back_noise(model, sources)) & own
    is_hidden = own & moves & ~is_read
    a, pushes = model.a * np.outer(own & moves, moves), sources.disturbance / model.scale
    noise = np.where(is_read, fed_back_noise(model, sources), 0) / model.scale
    gains = np.tile(np.diag(is_read * 1.0), (dropouts + 1, 1, 1))
    errors = before = np.where(is_hidden, 1.0, noise)
    for _ in range(_ROUNDS):
        spread, box, before, errors = np.diag(errors), np.zeros(model.n), errors, noise
        for gain in gains:
            spread, box = a @ spread, np.abs(a) @ box + pushes
            seen = spread[is_read]
            covariance = seen @ seen.T + np.diag((noise + box)[is_read] ** 2)
            if not np.isfinite(covariance).all():
                return None
            gain[np.ix_(is_hidden, is_read)] = (
                spread[is_hidden] @ seen.T @ np.linalg.pinv(covariance)
            )
            gain[ignored] = 0
            left = np.eye(model.n) - gain
            after = np.abs(left @ spread).sum(axis=1) + np.abs(left) @ box + np.abs(gain) @ noise
            errors = np.maximum(errors, after)
    has_settled = np.all(errors <= np.minimum(1.01 * before, 1))
    return gains * model.scale[:, None] / model.scale if has_settled else None
