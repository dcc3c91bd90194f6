"""Tubes for a plant whose terminal policy never comes to rest."""

from collections.abc import Sequence

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.record import TubeDesign
from plantguard.design.terminal.custom import custom, require_safe_policy
from plantguard.design.terminal.recurrence import Recurrent, can_be_bounded, recurrent
from plantguard.design.terminal.terminal import Terminal, TerminalSet
from plantguard.design.tube.gauge import tube_of
from plantguard.design.tube.sources import JacobianBounds
from plantguard.errors import OptionError
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.sources import sources_of
from plantguard.trusted.terminal.loop import loop_errors

_SHRINKS = (0, 0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.7)
_NEEDS_REST = (
    "terminal: a drift and a range for delay need a plant that can come to rest, and a policy that "
    "brings it there."
)
_NEEDS_RETURN = (
    "terminal: once it is rounded to the input_levels, the policy was not found to bring the plant "
    "back into the set within the limits. Shrink the set, or give a policy that steers firmly "
    "towards its middle. Such a policy also needs every state to be measured, no rate limit on an "
    "input with levels, and no horizon."
)


def returning_under(
    model: ScaledModel, errors: ErrorBounds, terminal: Terminal, shrinks: Sequence[float]
) -> Recurrent | None:
    lossy = JacobianBounds(model).lossy_noise(sources_of(model, errors), errors.dropouts)
    bounds = loop_errors(model, errors, lossy)
    return bounds and recurrent(model, terminal, bounds, shrinks)


def tube_ending_in_set(
    model: ScaledModel, errors: ErrorBounds, terminal: Terminal, tube: TubeDesign
) -> tuple[TubeDesign, Recurrent] | None:
    """None if the errors can keep the plant from returning to the set."""
    if errors.is_drifting.any() or errors.jitter:
        raise OptionError(_NEEDS_REST)
    if model.plant.half_gaps.any():  # It is raised only if `rounded.py` finds no way either.
        raise OptionError(_NEEDS_RETURN)
    if not (found := returning_under(model, errors, terminal, _SHRINKS)):
        return None
    settings = tube.settings.changed(resting=None, terminal_margins=found.depths)
    return tube._replace(settings=settings, hints=tube.hints.changed(most_backup_steps=0)), found


def restless_tube(
    model: ScaledModel, errors: ErrorBounds, wanted: TerminalSet, compact: bool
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
    if ended := tube_ending_in_set(model, errors, terminal, tube):
        return ended
    raise OptionError(
        "uncertainty is too large for this terminal set: even from deep inside it, the errors may "
        "keep its policy from returning to it within the limits. Give a policy that steers firmly "
        "towards the middle, or smaller bounds, a shorter delay or wider limits."
    )
