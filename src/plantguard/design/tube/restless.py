"""Tubes for a plant whose terminal policy never comes to rest."""

from dataclasses import replace

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.probe import Probe
from plantguard.design.record import Ending, TubeDesign
from plantguard.design.terminal.custom import custom, require_safe_policy
from plantguard.design.terminal.recurrence import Errors, Recurrent, can_be_bounded, recurrent
from plantguard.design.terminal.terminal import Terminal, TerminalSet
from plantguard.design.tube.gauge import tube_of
from plantguard.design.tube.sources import JacobianBounds, sources_of
from plantguard.errors import OptionError
from plantguard.model.arrays import Array
from plantguard.model.intervals import Interval, enclose
from plantguard.model.kernel import function
from plantguard.model.operations import roughened_by
from plantguard.model.uncertainty import ErrorBounds

_SHRINKS = (0, 0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.7)
_BEYOND = 0.25  # Of a state's scale. A prediction may lie so far outside its bounds.


def tube_ending_in_set(
    model: ScaledModel, errors: ErrorBounds, terminal: Terminal, tube: TubeDesign, probe: Probe
) -> tuple[TubeDesign, Recurrent] | None:
    """None if the errors can keep the plant from returning to the set."""
    sources = sources_of(model, errors)
    noise = sources.noise
    if errors.dropouts:
        lossy = JacobianBounds(model).with_dropouts(sources, errors.dropouts).feedback_noise
        noise = np.where(np.isinf(lossy), noise, lossy)
    allowed = 1.001 * noise + 1e-9 * model.scale
    seen = _after_delay(model, allowed, sources.disturbance, errors.delay)
    if not np.isfinite(seen).all():
        return None
    found = recurrent(model, terminal, Errors(sources.disturbance, seen), _SHRINKS, probe)
    if found is None:
        return None
    ended = replace(tube, ending=Ending.IN_SET, most_tail=0, resting=None)
    return replace(ended, policy_noise=allowed, terminal_rooms=found.depths), found


def _after_delay(model: ScaledModel, error: Array, disturbance: Array, delay: int) -> Array:
    """How far a prediction through the delay can be off, by the largest derivatives anywhere."""
    (x, u), size = model.symbols(), model.n
    if not delay:
        return error
    if roughened_by(model.step(x, u), ca.vertcat(x, u))[:size].any():
        return np.full(size, np.inf)
    jacobian = function([x, u], [ca.vec(ca.jacobian(model.step(x, u), x).T)])
    states = Interval(*(model.box + np.outer([-_BEYOND, _BEYOND], model.scale)))
    largest = enclose(jacobian, states, Interval(model.lower, model.upper)).size()
    most = ca.evalf(largest).full().reshape(size, size)
    for _ in range(delay):
        if not np.all(error <= _BEYOND * model.scale):
            return np.full(size, np.inf)
        error = (1 + 1e-9) * (most @ error + disturbance) + 1e-9 * model.scale
    return error


def restless_tube(
    model: ScaledModel, errors: ErrorBounds, wanted: TerminalSet, probe: Probe, compact: bool
) -> tuple[TubeDesign, Recurrent]:
    """With no rest to tune it at, the feedback weighs each scaled state and input alike."""
    terminal, sources = require_safe_policy(model, custom(model, wanted)), sources_of(model, errors)
    if np.isinf(errors.noise).any() or not can_be_bounded(model, terminal):
        raise OptionError(
            "uncertainty: a plant with no equilibrium must be measured in full, and neither its "
            "model nor its terminal set may call a spline, a solver or a large table."
        )
    weights = np.append(np.ones(model.n), np.eye(model.m))
    tube = tube_of(model, sources, errors.delay, compact, weights, np.eye(model.n))
    if ended := tube_ending_in_set(model, errors, terminal, tube, probe):
        return ended
    raise OptionError(
        "uncertainty is too large for this terminal set: even from deep inside it, the errors may "
        "keep its policy from returning to it within the limits. Give a policy that steers firmly "
        "towards the middle, or smaller bounds, a shorter delay or more room."
    )
