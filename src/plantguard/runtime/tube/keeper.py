"""Keeping a tube around one plant: the core plans its centre, from the starts given here."""

import ctypes
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from plantguard.decision import Plan
from plantguard.design.boxes import box_step
from plantguard.design.record import Design
from plantguard.model.arrays import Array, every
from plantguard.runtime.core import Core
from plantguard.runtime.library import (
    NO_STATE,
    Doubles,
    LimitKind,
    LimitStruct,
    TubeCheck,
    TubeStruct,
)
from plantguard.runtime.reasons import tube_limits
from plantguard.runtime.tube.estimator import Estimator
from plantguard.runtime.tube.observer import Past, TubeObserver, View
from plantguard.runtime.tube.verifier import TubeVerifier


class TubeKeeper:
    def __init__(self, design: Design) -> None:
        plant, errors = design.about.robot, design.about.errors
        assert design.tube
        assert errors
        model, step = design.tube.narrowed, box_step(plant, errors)
        estimator = Estimator(plant, errors, step)
        self.verifier = TubeVerifier(plant, step, model)
        self.observer = TubeObserver(
            model, design.tube.tube, errors.delay, estimator, self.verifier
        )
        self._plant, self._limits = plant, tube_limits(design.about)
        self.past: Past | None = None

    def reset(self) -> None:
        self.past = None

    # Overflow and NaN are expected from hostile numbers, and the verifier refuses them.
    @np.errstate(all="ignore")
    def filter(self, core: Core, started: float) -> int:
        measured, past = self._measured(core), self.past
        if measured is None and (past is None or not every(np.isfinite(past.plan.states[1]))):
            return NO_STATE
        view = self.observer.view(measured, core.parameters.copy(), past)
        core.signals.spent = perf_counter() - started
        status = self._with_starts(core, view, core.filter)
        start, (input_shape, state_shape) = view.starts[core.outcome.start], core.plan_shapes
        first = input_shape[0] * input_shape[1]
        inputs, states = (
            core.plan[:first].reshape(input_shape),
            core.plan[first:].reshape(state_shape),
        )
        states[0] = start.predicted
        self.past = Past(view.memory, start, Plan(states.copy(), inputs.copy()))
        if view.surprise:
            core.outcome.surprised_state = self._plant.state_names.index(view.surprise)
        return status

    @np.errstate(all="ignore")
    def can_certify(self, core: Core) -> bool:
        if (measured := self._measured(core)) is None:
            return False
        view = self.observer.view(measured, core.parameters.copy(), None)
        return bool(self._with_starts(core, view, core.can_certify))

    def _measured(self, core: Core) -> Array | None:
        if not every(np.isfinite(state := core.x.copy())):
            return None
        self._plant.angles.wrap(state)
        return state

    def _with_starts(self, core: Core, view: View, call: Callable[[], int]) -> int:
        m, failures = self._plant.m, []

        def check(start: int, applied: Any, planned: Any, refusal: Any) -> None:
            try:
                inputs = np.array(applied[:m]), np.array(planned[:m])
                limit = self.verifier.check(view.starts[start], *inputs)
                refusal[0] = 1 + self._limits.index(limit) if limit else 0
            except BaseException as failure:  # It cannot pass through the core.
                failures.append(failure)

        rows = [(start.centre, start.offset, *start.bounds) for start in view.starts]
        arrays = [np.array(column, dtype=float) for column in zip(*rows, strict=True)]
        kind = LimitKind.NO_LIMIT if view.doubt is None else LimitKind.STATE_LIMIT
        doubt = LimitStruct(kind, view.doubt or 0, -1)
        pointers = (array.ctypes.data_as(Doubles) for array in arrays)
        core.signals.tube = ctypes.pointer(
            TubeStruct(len(rows), doubt, *pointers, TubeCheck(check))
        )
        try:
            result = call()
        finally:
            core.signals.tube = None
        if failures:
            raise failures[0]
        return result
