"""Fitting a plant's parameters to a log, by least squares on the error of each step."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from plantguard.logs.log import Steps
from plantguard.logs.residuals import Residuals
from plantguard.model.parameters import Parameters
from plantguard.trusted.arrays import Array, Mask

_MOST_VALUES = 100_000  # Steps times states. A longer log is thinned out.
_ROUNDS = 4
_OUTLYING = 3.0  # Typical errors, beyond which one counts for less.


class Fit(NamedTuple):
    values: Array
    covariance: Array


def fit(model: Residuals, steps: Steps) -> Fit:
    """Each round weighs the states anew, by the errors that the last one left."""
    plant, declared = model.plant, model.plant.parameters
    free, span = plant.driving_parameters, declared.upper - declared.lower
    values, covariance = declared.start.copy(), np.zeros((declared.size, declared.size))
    if not free.any():
        return Fit(values, covariance)
    steps = steps.taken(slice(None, None, steps.before.size // _MOST_VALUES + 1))
    least = 1e-9 * np.abs(steps.after - steps.before).max(axis=0) + 1e-100

    placed = partial(at_shares, declared, free, values)

    for _ in range(_ROUNDS):
        sizes = np.maximum(np.sqrt(np.mean(model.at(steps, values) ** 2, axis=0)), least)

        def errors(shares: Array, sizes: Array = sizes) -> Array:
            scaled = model.at(steps, placed(shares)) / sizes
            return np.nan_to_num(scaled, nan=1e9, posinf=1e9, neginf=-1e9).ravel()

        def by_shares(shares: Array, sizes: Array = sizes) -> Array:
            by_values = model.jacobians(steps, 2, placed(shares)) * span / sizes[:, None]
            return np.asarray(-by_values[:, :, free].reshape(-1, free.sum()))

        start = starting_shares(declared, free, values)
        found = least_squares(
            errors, start, by_shares, (0, 1), loss="soft_l1", f_scale=_OUTLYING, x_scale="jac",
            ftol=1e-12, xtol=1e-12, gtol=1e-12, max_nfev=100,
        )  # fmt: skip
        values = placed(found.x)
    return Fit(values, covariance_of(errors(found.x), by_shares(found.x), declared, free))


def at_shares(declared: Parameters, free: Mask, values: Array, shares: Array) -> Array:
    """The values, with each free one at this share of its range."""
    whole = values.copy()
    whole[free] = declared.lower[free] + (declared.upper - declared.lower)[free] * shares
    return np.asarray(np.clip(whole, declared.lower, declared.upper))


def starting_shares(declared: Parameters, free: Mask, values: Array) -> Array:
    """From a bound, a search would hardly move."""
    shares = (values - declared.lower) / (declared.upper - declared.lower)
    return np.asarray(np.clip(shares[free], 1e-3, 1 - 1e-3))


def covariance_of(errors: Array, by_shares: Array, declared: Parameters, free: Mask) -> Array:
    """What the log says nothing of may lie anywhere within its bounds."""
    variance, span = max(float(np.mean(errors**2)), 1e-12), (declared.upper - declared.lower)[free]
    known = by_shares.T @ by_shares / variance + 12 * np.eye(free.sum())
    covariance = np.zeros((declared.size, declared.size))
    covariance[np.ix_(free, free)] = np.linalg.pinv(known, 1e-30, hermitian=True) * np.outer(
        span, span
    )
    return covariance


def error_of_fit(model: Residuals, steps: Steps, covariance: Array) -> Array:
    """By state, the deviation that the fit leaves in a step, at the log's states and any input."""
    if not covariance.any():
        return np.zeros(model.plant.n)
    steps = steps.taken(slice(None, None, len(steps.rows) // 2000 + 1))
    ends = np.where(
        np.isfinite(model.plant.input_bounds), model.plant.input_bounds, steps.acting[:, None]
    )
    sides = np.random.default_rng(0).random(steps.acting.shape) < 0.5
    jacobians = model.jacobians(steps._replace(acting=np.where(sides, ends[:, 0], ends[:, 1])), 2)
    variances = np.einsum("kij,jl,kil->ki", jacobians, covariance, jacobians)
    return np.asarray(np.sqrt(np.abs(variances).max(axis=0)))
