"""Tubes that end in a box: at a standstill under one fixed input, or where switching keeps it.

A standstill serves where no feedback could hold the plant, because it has to stand on a limit, as a
car does behind another. Such a tube has no feedback, so a plan may use all of each input.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.record import TubeDesign
from plantguard.design.terminal.terminal import Shape, Terminal, TerminalInfo
from plantguard.design.tube.gauge import tube_of
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.model.plant import ErrorBounds, finite_ends
from plantguard.trusted.problem.sources import sources_of
from plantguard.trusted.symbolic.functions import RowEvaluator, function
from plantguard.trusted.terminal.ending import Ending
from plantguard.trusted.terminal.standstill import StandstillProof
from plantguard.trusted.terminal.switching import (
    SwitchingProof,
    can_switch,
    choices_of,
    is_estimate_bounded,
)

_MOST_INPUTS, _SAMPLES, _STEPS = 32, 64, 1000
_NEAR = 0.01  # Of a state's scale: how near to its standstill a plan has to end.
_INSETS = 1e-4 * 2.0 ** np.arange(13)  # Of a state's scale: what it may still move from there.
_MOST_INSET = 0.06  # Where switching needs more, a feedback is likely to leave more room.
_ANY = 1e6
_PROVED = "proved by interval arithmetic: from there, the limits hold for ever"


class Boxed(NamedTuple):
    """`steps` is the longest way into the terminal set that was seen."""

    terminal: Terminal
    tube: TubeDesign
    steps: int


def standstill(model: ScaledModel, errors: ErrorBounds, compact: bool) -> Boxed | None:
    """Of the fixed inputs for which there is a proof, the one that stops the plant soonest."""
    if model.is_opaque or len(model.rated):
        return None
    proof, found = StandstillProof(model, errors), []
    for held in itertools.islice(_fixed_inputs(model), _MOST_INPUTS):
        near, settles, steps = _settling(model, held)
        inwards = np.outer([1, -1], model.scale[: model.plant.n])
        boxes = (
            np.where(settles, near, model.plant.state_bounds + each * inwards) for each in _INSETS
        )
        endings = ((proof.ending(box, held), box) for box in boxes) if settles.any() else ()
        if proved := next((each for each in endings if each[0]), None):
            found.append((steps, held, settles, *proved))
    if not found:
        return None
    steps, held, settles, ending, box = min(found, key=lambda each: each[0])
    assert ending
    depths = [_NEAR if settles[i] else _ANY for i, _, _ in finite_ends((box[0], box[1]))]
    still = " and ".join(model.plant.state_names[i] for i in np.flatnonzero(settles))
    inputs = zip(model.plant.input_names, held, strict=True)
    what = f"a standstill of {still} under {', '.join(f'{name} = {v:g}' for name, v in inputs)}"
    terminal = _described(ending, what, ["the way to a standstill"] * len(depths))
    return Boxed(terminal, open_tube(model, errors, compact, np.array(depths)), steps)


def switching(model: ScaledModel, errors: ErrorBounds, compact: bool) -> Boxed | None:
    """Its policy takes the levels that lead nearest to the middle. A plan needs only one step."""
    # A feedback proves all about lost measurements, but seldom bears a delay that varies.
    is_weaker = errors.dropouts and not errors.jitter and not is_estimate_bounded(model)
    if is_weaker or not can_switch(model, errors):
        return None
    plant, x = model.plant, ca.SX.sym("x", model.plant.n)
    middle, scale = np.mean(plant.state_bounds, axis=0), model.scale[: plant.n]
    ends = [(plant.dynamics(x, choice) - middle) / scale for choice in choices_of(model)]
    proof = SwitchingProof(model, errors, function([x], [ca.vertcat(*map(ca.sumsqr, ends))]))
    for inset in _INSETS[_INSETS < _MOST_INSET]:
        if ending := proof.ending(plant.state_bounds + inset * np.outer([1, -1], scale)):
            what = "a box that switching between the levels keeps"
            terminal = _described(ending, what, plant.limit_names[: 2 * plant.n])
            return Boxed(terminal, open_tube(model, errors, compact, np.ones(2 * plant.n)), 1)
    return None


def open_tube(model: ScaledModel, errors: ErrorBounds, compact: bool, depths: Array) -> TubeDesign:
    """With no weight on any state, all gains are zero."""
    weights, cost = np.append(np.zeros(model.n), np.eye(model.m)), np.zeros((model.n, model.n))
    tube = tube_of(model, sources_of(model, errors), 0, compact, weights, cost, has_feedback=False)
    margins = np.full(len(model.limit_names), _ANY)
    settings = tube.settings.changed(terminal_margins=depths, limit_margins=margins)
    return tube._replace(settings=settings, hints=tube.hints.changed(most_backup_steps=0))


def _fixed_inputs(model: ScaledModel) -> Iterator[Array]:
    choices = zip(model.lower, model.rest_input, model.upper, strict=True)
    for held in itertools.product(*(sorted(filter(np.isfinite, set(own))) for own in choices)):
        yield np.array(held)


def _settling(model: ScaledModel, held: Array) -> tuple[Array, Mask, int]:
    """Which states forget their start under this input, a box around where they end, and the
    steps to get there. Two rows in a row have the same parameters."""
    plant, rng = model.plant, np.random.default_rng(0)
    known = np.clip(plant.start_bounds, *plant.state_bounds)
    reach = plant.equilibrium[0] + np.outer([-1, 1], model.scale[: plant.n])
    ends = np.where(np.isfinite(known), known, reach)
    states = [np.where(rng.random((_SAMPLES, plant.n)) < 0.5, ends[0], ends[1])]
    values = np.where(
        rng.random((_SAMPLES // 2, plant.parameters.size)) < 0.5, *model.box[:, model.moving :]
    )
    step, values = RowEvaluator(plant.parametric), np.repeat(values, 2, axis=0)
    for _ in range(_STEPS):
        states.append(step(states[-1], held, values)[0].copy())
    last, width = states[-1], _NEAR * model.scale[: plant.n]
    settles = np.all(
        np.abs(last[::2] - last[1::2]) + np.abs(last - states[-2])[::2] < 1e-3 * width, axis=0
    )
    near = np.array([last.min(axis=0) - width, last.max(axis=0) + width])
    is_outside = ((states < near[0]) | (states > near[1])) & settles
    return near, settles, int(is_outside.any(axis=(1, 2)).sum())


def _described(ending: Ending, what: str, names: list[str]) -> Terminal:
    margin = ending.record.terminal
    x = margin.sx_in(0)
    shape = Shape(function([x], [margin(x), ca.SX(0, 1)]), np.zeros(len(names)), names)
    return Terminal(
        TerminalInfo("rest", True, what, _PROVED), margin, ending.record.policy, shape, ending
    )
