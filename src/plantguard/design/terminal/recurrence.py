"""Proving a terminal set whose policy never brings the plant to rest, such as an aircraft's.

The set need not be invariant. It is enough that the policy brings each of its states back into it,
within the limits all the way. An orbit that merely stays in the set does not survive any error, so
the set may be shrunk, and the policy given a push towards its middle.

A policy that is rounded to levels jumps, and a box across a jump grows by a whole level however
small it is. So where boxes fail, such a policy is tried from single states, in a wider set.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.progress import report
from plantguard.design.terminal.search import SAMPLES, Explorer
from plantguard.design.terminal.terminal import UNNAMED, Shape, Terminal
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, Symbol, function
from plantguard.trusted.symbolic.operations import is_elementary
from plantguard.trusted.terminal.ending import Ending
from plantguard.trusted.terminal.loop import LoopErrors
from plantguard.trusted.terminal.recurrence import RecurrenceProof

_PUSHES = (0.0, 0.5, 1.0)  # In scaled inputs, at the edge of the set.
_TRIALS = 240
_WIDER = 0.05  # Of the set's depth.
_LONGEST = 20_000  # Instructions.
# Steps times instructions, for about a minute. A plant that can rest has other sets to choose from.
_MOST_WORK = 3e9
_PROVED = "proved by branch and bound: each of its states returns to it, within the limits"
_SAMPLED = "checked by sampling, not proved: {:,} states returned, but branch and bound gave up"


class Recurrent(NamedTuple):
    """`depths` is the most that each row of the set can be, and `steps` the longest way back."""

    terminal: Terminal
    depths: Array
    steps: int


def can_be_bounded(model: ScaledModel, given: Terminal) -> bool:
    return not model.is_opaque and is_elementary(given.margin) and is_elementary(given.policy)


def recurrent(
    model: ScaledModel,
    given: Terminal,
    errors: LoopErrors | None,
    shrinks: Sequence[float],
) -> Recurrent | None:
    """The first that is proved, or else the first that passed its trials."""
    if not can_be_bounded(model, given) or model.step.n_instructions() > _LONGEST:
        return None
    report("proving the terminal set")
    variants, sampled = _Variants(model, given), None
    left = _MOST_WORK if not model.plant.rests else _MOST_WORK / 12
    for shrink in shrinks:
        margin = variants.margin(shrink)
        points = Explorer(model, margin).sample(_TRIALS)
        for push in _PUSHES if len(points) and left > 0 else ():
            proof = RecurrenceProof(model, margin, variants.policy(push, points), errors)
            passes = proof.holds_around(points, left / 4)
            proved, tried = passes and proof.holds_everywhere(left), points
            if model.plant.half_gaps.any() and not (passes or sampled) and shrink >= _WIDER:
                tried = Explorer(model, variants.margin(shrink - _WIDER)).sample(SAMPLES)
                passes = proof.holds_from(tried, left / 4)
            left -= proof.work
            terminal = _described(given, proof.ending(), shrink, push, len(tried))
            found = Recurrent(terminal, RowEvaluator(margin)(points)[0].max(axis=0), proof.steps)
            if proved:
                return found
            sampled = sampled or (found if passes else None)
    return sampled


class _Variants:
    """The set with the plant's own limits as further rows, and its policy."""

    def __init__(self, model: ScaledModel, given: Terminal) -> None:
        self._model, self._given, (self._x, _) = model, given, model.symbols()
        rows = ca.vertsplit(given.margin(self._x))
        own = [
            row
            for row in rows
            if ca.depends_on(row, self._x[: model.plant.n]) and not _is_rate(model, row, self._x)
        ]
        self._count = len(own)
        limits = model.slack(self._x)[: len(model.plant.limit_names), :]
        self._rows = model.normalised(function([self._x], [ca.vertcat(*own, limits)])).scaled
        points = Explorer(model, self._rows).sample(1000)
        halves = (points + np.roll(points, 1, axis=0)) / 2
        values = RowEvaluator(self._rows)(np.vstack([points, halves, model.rest]))[0]
        tops = np.maximum(np.nanmax(values, axis=0), 1e-12)
        self._depths = tops * max(np.nanmax((values / tops).min(axis=1)), 1e-3)

    def margin(self, shrink: float) -> Function:
        """The limits give way half as much as the set's own rows."""
        shares = np.where(np.arange(len(self._depths)) < self._count, shrink, shrink / 2)
        return function([self._x], [self._rows(self._x) - shares * self._depths])

    def policy(self, push: float, points: Array) -> Function:
        model, x, u = self._model, self._x, self._given.policy(self._x)
        if push:
            inwards = self._inwards()
            most = np.nanmax(np.abs(RowEvaluator(inwards)(points)[0]), axis=0)
            gains = np.where(most > 1e-3 * most.max(), push * model.input_scale / most, 0)
            u += np.nan_to_num(gains, posinf=0) * inwards(x)
        return function([x], [u])

    def _inwards(self) -> Function:
        """How each scaled input raises the rows one step on, of which the lowest count most."""
        model, (x, u) = self._model, self._model.symbols()
        now, following = (
            (self._rows(at) / self._depths)[: self._count, :] for at in (x, model.step(x, u))
        )
        gradient = function([x, u], [ca.jtimes(following, u, 1 - now, True)])
        return function([x], [model.input_scale * gradient(x, self._given.policy(x))])


def _is_rate(model: ScaledModel, row: Symbol, x: Symbol) -> bool:
    return bool(ca.depends_on(row, x[model.plant.n : model.moving, :]))


def _described(
    given: Terminal, ending: Ending, shrink: float, push: float, trials: int
) -> Terminal:
    margin, policy, proved = ending.record.terminal, ending.record.policy, ending.is_proved
    x, count = margin.sx_in(0), margin.numel_out(0)
    shape = Shape(function([x], [margin(x), ca.SX(0, 1)]), np.zeros(count), [UNNAMED] * count)
    what = given.info.what + f", shrunk by {shrink:.0%} of its depth" * bool(shrink)
    what += ", with a push towards its middle added to its policy" * bool(push)
    evidence = _PROVED if proved else _SAMPLED.format(trials)
    info = replace(given.info, proved=proved, what=what, evidence=evidence)
    return Terminal(info, margin, policy, shape, ending)
