"""Branch and bound: the proof that a policy holds the limits for ever from all of a set.

A box is settled if interval arithmetic shows that it lies outside the set, or if the kernel shows
that all of it returns to the set. Any other is halved.
"""

import ctypes

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array, Indices, Mask
from plantguard.trusted.binding.header import EndingKind
from plantguard.trusted.binding.library import core_library, pointer_to
from plantguard.trusted.binding.program import Binding, Program
from plantguard.trusted.binding.records import LoopProblem
from plantguard.trusted.problem.whole import WholePlant
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, depends, function
from plantguard.trusted.symbolic.intervals import Interval, enclose
from plantguard.trusted.terminal.ending import Ending, at_rest
from plantguard.trusted.terminal.loop import MOST_STEPS, LoopErrors, admissible, closed_loop

_TRIED, _FINEST = 0.01, 0.003  # In scaled states.
_ALONG = 0.25  # The weight of a width along the set's edge, against one across it.
_BATCH, _OVERHEAD = 16, 20_000
_ROUNDING = 1e-12  # More than the miss of the set that the kernel forgives.


class RecurrenceProof:
    """A box is its lower and its upper corner.

    Attributes:
        work: Steps times instructions so far.
        steps: The most that a box took to return.
    """

    def __init__(
        self, model: WholePlant, margin: Function, law: Function, errors: LoopErrors | None
    ) -> None:
        self._margin, self._policy, self._errors = margin, admissible(model, law), errors
        loop = closed_loop(model, margin, self._policy, errors)
        self._model, self._loop, self._binding = model, loop, Binding(loop, Program(loop))
        self._memory = np.zeros(
            core_library().pg_loop_size(ctypes.byref(self._binding.struct)) // 8
        )
        self._is_proved = False
        self._matters = _matters(loop).reshape(-1, model.n).any(axis=0)
        self._outside, self._steepness = RowEvaluator(_outside(margin)), _steepness(model, margin)
        self._cost = loop.step.n_instructions() + loop.inside.n_instructions() + 10 * loop.n**2
        self._wraps = np.isin(np.arange(model.n), model.plant.angles.indices) & np.isinf(
            model.box[0]
        )
        # The policy starts from a measurement, which may lie so far outside the set.
        self._blur = np.outer([-1, 1], loop.noise if len(loop.noise) else np.zeros(model.n))
        self.work, self.steps = 0, 0

    def holds_around(self, points: Array, most_work: float) -> bool:
        """For small boxes at these states. False only says that the search gave up."""
        radii = _TRIED * self._model.scale * self._matters
        boxes = np.clip(points[:, None] + np.outer([-1, 1], radii), *self._model.box)
        parts = np.split(boxes, [2, 8, 32])
        return all(self._settle(part, most_work) for part in parts)

    def holds_from(self, points: Array, most_work: float) -> bool:
        """For these states alone, which need not be in the set."""
        batches = np.array_split(np.stack([points, points], axis=1), len(points) // _BATCH + 1)
        return all(self.work < most_work and self._returns(each).min() > 0 for each in batches)

    def holds_everywhere(self, most_work: float) -> bool:
        model = self._model
        whole = np.where(self._matters, model.box + self._blur, model.rest)
        for angle in np.flatnonzero(self._wraps & self._matters):
            whole[:, angle] = model.rest[angle] + np.multiply([-1, 1], np.pi + _ROUNDING)
        self._is_proved = self._settle(whole[None], most_work)
        return self._is_proved

    def ending(self) -> Ending:
        """It counts as proved only after `holds_everywhere` has succeeded."""
        errors = self._errors
        record = at_rest(self._margin, self._policy).record.changed(
            kind=EndingKind.ENDS_IN_SET,
            return_steps=MOST_STEPS,
            policy_noise=errors and errors.allowed,
        )
        return Ending(record, self._is_proved, self._model, errors.given if errors else None)

    def _returns(self, given: Array) -> Indices:
        """By box, the steps that it takes to return. They are negative if the proof gave up."""
        gaps = np.broadcast_to(self._blur, given.shape)[..., : len(self._loop.noise)]
        boxes = np.array(np.concatenate([given, gaps], axis=2), dtype=float, order="C")
        steps = np.zeros(len(given), dtype=np.intc)
        core_library().pg_prove_returns(
            ctypes.byref(self._binding.struct),
            self._memory.ctypes.data,
            len(boxes),
            pointer_to(boxes),
            pointer_to(steps),
        )
        self.work += self._cost * int(np.abs(steps).sum()) + _OVERHEAD
        self.steps = int(steps.max(initial=self.steps))
        return steps.astype(np.intp)

    def _settle(self, boxes: Array, most_work: float) -> bool:
        """Depth first, so that a box which cannot be settled is met early."""
        waiting = [boxes]
        while waiting and self.work < most_work:
            boxes, later = np.split(waiting.pop(), [_BATCH])
            boxes = boxes[self._outside(*np.swapaxes(boxes + self._blur, 0, 1))[0][:, 0] != 1]
            boxes = boxes[self._returns(boxes) < 0]
            widths = self._widths(boxes)
            if np.any(widths.max(axis=1) < _FINEST):
                return False
            waiting += filter(len, [later, self._halved(boxes, widths.argmax(axis=1))])
        return not waiting

    def _widths(self, boxes: Array) -> Array:
        """Scaled, and weighed by how much each state does to the row that is lowest there."""
        model = self._model
        values, gradients = self._steepness(np.nan_to_num(boxes.mean(axis=1), posinf=0, neginf=0))
        lowest = gradients.reshape(*values.shape, model.n)[
            np.arange(len(boxes)), values.argmin(axis=1)
        ]
        weights = np.clip(np.nan_to_num(np.abs(lowest)), _ALONG, 1)
        far = np.abs(boxes - model.rest).min(axis=1) / model.scale * np.isinf(model.box).any(axis=0)
        return np.asarray(
            np.ptp(boxes, axis=1) / model.scale * weights / np.maximum(far * ~self._wraps, 1)
        )

    def _halved(self, boxes: Array, across: Indices) -> Array:
        """An open side is cut ever farther out."""
        model, rows = self._model, np.arange(len(boxes))
        (low, high), rest, scale = boxes[rows, :, across].T, model.rest[across], model.scale[across]
        cuts = [rest, high - scale - np.abs(high - rest), low + scale + np.abs(low - rest)]
        is_open = [np.isinf(low) & np.isinf(high), np.isinf(low), np.isinf(high)]
        first, second = boxes.copy(), boxes.copy()
        first[rows, 1, across] = second[rows, 0, across] = np.select(
            is_open, cuts, low / 2 + high / 2
        )
        return np.concatenate([first, second])


def _matters(loop: LoopProblem) -> Mask:
    """The states that a limit or the set sees, now or later."""
    x, noise = loop.inside.sx_in()
    values = ca.vertcat(loop.step(x), loop.inside(x, noise))
    seen = depends(values, x)
    matters = seen[loop.n :].any(axis=0)
    for _ in range(loop.n):
        matters |= seen[: loop.n][matters].any(axis=0)
    return np.asarray(matters)


def _outside(inside: Function) -> Function:
    low, high = (ca.SX.sym(name, inside.numel_in(0)) for name in ("low", "high"))
    return function([low, high], [ca.mmax(enclose(inside, Interval(low, high)).high < -_ROUNDING)])


def _steepness(model: WholePlant, margin: Function) -> RowEvaluator:
    x = margin.sx_in(0)
    rows = margin(x)
    return RowEvaluator(function([x], [rows, (ca.jacobian(rows, x) @ ca.diag(model.scale)).T]))
