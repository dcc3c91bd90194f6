"""A running filter: from a caller's arguments, through the core, to a `Decision`."""

import copy
import logging
import math
import threading
from collections.abc import Mapping
from functools import partial
from time import perf_counter
from typing import Any, Self

import numpy as np

from plantguard.decision import Decision, Verdict, decided
from plantguard.design.progress import report
from plantguard.design.record import Design
from plantguard.errors import PlantguardError, StateError
from plantguard.runtime.budget import with_proof_rounds
from plantguard.runtime.reasons import PROOFS, STATUSES, explain, no_state, strayed
from plantguard.runtime.signals import (
    NO_ROWS,
    is_plain,
    read_applied,
    read_command,
    read_inputs,
    read_moving,
    read_neighbours,
    read_points,
    read_start,
    read_state,
)
from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.core import Core
from plantguard.trusted.binding.header import NO_STATE
from plantguard.trusted.binding.program import Program

_MOST_REASONS = 1000
BUSY = (
    "this filter is in the middle of another call. A filter serves one system and one thread at a "
    "time, so give each thread its own, for example by copy.deepcopy."
)


class Runtime:
    """`lock` is held during each call. Only `with` takes and frees a lock so that no interrupt can
    come in between. One that `is_quiet` does not warn when the plant strays from its model, and
    neither do its copies."""

    def __init__(self, core: Core[Design]) -> None:
        self.core, self.lock = core, threading.Lock()
        self._verdicts: dict[tuple[bytes, str, bool], Verdict] = {}
        self._has_extras = self._has_warned = self.is_quiet = False
        self._input_shape, self._state_shape = core.plan_shapes
        self._input_bytes = 8 * math.prod(self._input_shape)

    @classmethod
    def of(cls, design: Design) -> Self:
        program = Program.compiled(design, partial(report, "compiling the model"))
        if design.budget or design.hints.pauses:
            report("measuring its proofs")
            design = with_proof_rounds(design, program)
        return cls(Core(design, program))

    @property
    def design(self) -> Design:
        return self.core.design

    def filter(
        self,
        x: object,
        u: object,
        moving: object,
        applied: object,
        points: object = None,
        neighbours: object = NO_ROWS,
    ) -> Decision:
        started, core = perf_counter(), self.core
        if self.lock.locked():  # Not `_alone`, whose call would show in a short step.
            raise PlantguardError(BUSY)
        with self.lock:
            state = core.state.tobytes()
            try:
                has_extras = moving is not None or applied is not None or neighbours is not NO_ROWS
                if has_extras or points is not None or self._has_extras:
                    self._load_extras(moving, applied, points, neighbours)
                malformed = self.load(x, u)
                if core.design.deadline:
                    core.signals.spent = perf_counter() - started
                core.filter()
                return self.decision(x, malformed, started)
            except BaseException:
                # The caller gets no input to apply, so the filter must not remember giving one.
                core.restore(state)
                raise

    def preview(self, x: object, u: object) -> Decision:
        """What `filter` would give, for a caller that owns this filter. Nothing is changed."""
        state = self.core.state.tobytes()
        try:
            return self.filter(x, u, None, None)
        finally:
            self.core.restore(state)

    def load(self, x: Any, u: Any) -> str:
        """Gives the core its signals. The result says why the command is no array, if it is not."""
        core = self.core
        if is_plain(x, core.x):
            core.x[...] = x
        else:
            read_state(x, core.x)
        if not is_plain(u, core.u):
            return read_command(u, core.u)
        core.u[...] = u
        return ""

    def decision(self, x: object, malformed: str, started: float) -> Decision:
        """Once the core has run."""
        core = self.core
        key = bytes(core.outcome), malformed, x is None
        verdict = self._verdicts.get(key) or self._explain(key)
        plan = core.plan.tobytes()  # An array on bytes is read-only.
        inputs: Array = np.ndarray(self._input_shape, float, plan)
        states: Array = np.ndarray(self._state_shape, float, plan, self._input_bytes)
        if self._state_shape[-1] != core.design.problem.state_count:
            states = states[..., : core.design.problem.state_count]
        return decided(verdict, states, inputs, perf_counter() - started)

    def clear_signals(self) -> None:
        """Leaves only the state and the command to be loaded."""
        self.core.signals.spent = 0
        if self._has_extras:
            self._load_extras(None, None, None, NO_ROWS)

    def can_certify(self, x: object) -> bool:
        with self._alone():
            self.clear_signals()
            if x is None:
                raise StateError(f"x must be real numbers of shape {self.core.x.shape}, got None.")
            read_state(x, self.core.x)
            return self.core.can_certify()

    def set_parameters(self, values: Mapping[str, object]) -> None:
        with self._alone():
            core, about = self.core, self.design.about
            given = about.robot.parameters.changed(
                core.given_parameters(), values, about.settable, about.is_drifting
            )
            core.give_parameters(given)

    def reset(self, x: object, error: object, inputs: object) -> None:
        with self._alone():
            core = self.core
            shape = (*core.x.shape[:-1], core.design.problem.state_count)
            core.reset(read_start(x, error, shape), read_inputs(inputs, core.u.shape))

    def _alone(self) -> threading.Lock:
        """A thread that slips past this check only waits for the other's call to end."""
        if self.lock.locked():
            raise PlantguardError(BUSY)
        return self.lock

    def _load_extras(
        self, moving: object, applied: object, points: object, neighbours: object
    ) -> None:
        design, rows, scan = self.core.design, NO_ROWS, NO_ROWS
        if moving is not None:
            if not design.fleet:
                raise StateError("moving is for fleets. For one plant, use parameters.")
            rows = read_moving(moving, design.problem.fleet.dimensions)
        if points is not None:
            if not design.fleet:
                raise StateError("points is for fleets. One robot is a Fleet of size 1.")
            scan = read_points(points, design.problem.fleet.dimensions)
        others = read_neighbours(neighbours, design.problem.state_count)
        sent = None if applied is None else read_applied(applied, self.core.u.shape)
        self._has_extras = True
        self.core.sense(rows, others, scan)
        self.core.override(sent)
        self._has_extras = sent is not None or not (rows is others is scan is NO_ROWS)

    def _explain(self, key: tuple[bytes, str, bool]) -> Verdict:
        if len(self._verdicts) >= _MOST_REASONS:
            self._verdicts.clear()
        outcome = self.core.outcome
        if outcome.status == NO_STATE:
            raise StateError(no_state(self.design, self.core.x, is_missing=key[2]))
        if outcome.strayed_state >= 0 and not (self._has_warned or self.is_quiet):
            self._has_warned = True
            logging.getLogger("plantguard").warning(strayed(self.design.about, outcome))
        self._verdicts[key] = Verdict(
            status=STATUSES[outcome.status],
            reason=explain(self.design.about, outcome, key[1], is_missing=key[2]),
            surprised=outcome.surprised_state >= 0,
            proof=PROOFS[outcome.proof],
        )
        return self._verdicts[key]

    def __reduce__(self) -> tuple[type[Self], tuple[Core[Design]]]:
        # What is pickled after the lock is released must be a copy that no call can change.
        with self._alone():
            return type(self), (copy.deepcopy(self.core),)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        kind, parts = self.__reduce__()
        twin = kind(*parts)
        twin.is_quiet = self.is_quiet
        return twin
