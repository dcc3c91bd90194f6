"""Which errors act on each entry of a plant's whole state."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.errors import OptionError
from plantguard.trusted.arrays import Array, Indices, Mask
from plantguard.trusted.binding.records import DriftRecord, ErrorRecord
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.whole import WholePlant
from plantguard.trusted.symbolic.functions import Function, function
from plantguard.trusted.symbolic.operations import bent_by, roughened_by

_WRAPPING = 1e-9  # What taking up to a million turns off an angle may add to its noise.


class Sources(NamedTuple):
    """As `pg_error_bounds` and `pg_level_problem` have them."""

    disturbance: Array
    noise: Array
    drifts: tuple[DriftRecord, ...]
    half_gaps: Array


class Sensitivity(NamedTuple):
    """Some constant states, and the step's derivative by them."""

    states: Indices
    derivative: Function


def rounding_of(model: WholePlant) -> Array:
    """By state: how differently a simulated plant may round one step. No bound is farther from the
    equilibrium than twice the scale."""
    return np.asarray(1e-15 * (np.abs(model.rest) + 2 * model.scale) * ~model.is_constant)


def drifting_states(model: WholePlant, errors: ErrorBounds | None) -> Mask:
    return np.pad(errors.is_drifting, (model.moving, 0)) if errors else np.zeros(model.n, bool)


def sources_of(model: WholePlant, errors: ErrorBounds) -> Sources:
    """The user's bounds, and the errors of integration and of rounding."""
    plant = model.plant
    for i in np.flatnonzero(plant.is_constant & (errors.disturbance > 0)):
        raise OptionError(
            f"uncertainty: a disturbance on {plant.state_names[i]} cannot be honoured, because "
            "nothing in the model moves that state back. Give it zero. If its value is not known "
            "exactly, that is noise."
        )
    own = errors.disturbance + plant.integration_error + rounding_of(model)[: plant.n]
    noise = np.concatenate([errors.noise, np.zeros(model.moving - plant.n), errors.parameters])
    noise[plant.angles.indices] += _WRAPPING
    disturbance = np.pad(own * ~plant.is_constant, (0, model.n - plant.n))
    disturbance[model.moving :] = np.abs(errors.drift).max(axis=0)
    drifts = tuple(
        DriftRecord(state=i, lower=model.box[0, i], upper=model.box[1, i], fall=fall, rise=rise)
        for i in np.flatnonzero(drifting_states(model, errors)).tolist()
        for fall, rise in [errors.drift[:, i - model.moving]]
    )
    return Sources(disturbance, noise, drifts, plant.half_gaps)


def sensitivity_of(model: WholePlant, noise: Array) -> Sensitivity | None:
    """For each constant that has an error and in which the step is smooth, but not linear."""
    if model.is_opaque or not np.any(model.is_constant & (noise > 0)):
        return None
    x, u = model.symbols()
    following, both = model.step(x, u), ca.vertcat(x, u)
    is_apt = bent_by(following, both) & ~roughened_by(following, both)
    states = np.flatnonzero(model.is_constant & (noise > 0) & is_apt[: model.n])
    if not len(states):
        return None
    derivative = ca.jacobian(following, x[states.tolist()])
    return Sensitivity(states, function([x, u], [ca.vec(derivative.T)]))


def error_record(
    model: WholePlant,
    sources: Sources,
    sensitivity: Sensitivity | None,
    *,
    has_feedback: bool,
    has_observer: bool,
) -> ErrorRecord:
    """Any form of the feedback is sound, as long as the rounding to levels is a part of it."""
    has_feedback = has_feedback or has_observer or bool(model.plant.half_gaps.any())
    return ErrorRecord(
        disturbance=sources.disturbance,
        noise=sources.noise,
        drift_count=len(sources.drifts),
        drifts=sources.drifts or None,
        has_feedback=has_feedback,
        has_observer=has_observer,
        drives=model.plant.driving_parameters,
        sensitive_count=len(sensitivity.states) if sensitivity else 0,
        sensitive_states=sensitivity and sensitivity.states,
        derivative=sensitivity and sensitivity.derivative,
    )
