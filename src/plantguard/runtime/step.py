"""A running filter: from a caller's arguments, through the core, to a `Decision`."""

import copy
import logging
import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import Any, Self

import numpy as np

from plantguard.decision import Decision, Status, decided
from plantguard.design.record import Design
from plantguard.errors import PlantguardError, StateError
from plantguard.model.arrays import Array
from plantguard.runtime.core import Core
from plantguard.runtime.library import NO_STATE
from plantguard.runtime.reasons import STATUSES, explain, no_state, strayed
from plantguard.runtime.signals import (
    NO_ROWS,
    is_plain,
    read_command,
    read_moving,
    read_neighbours,
    read_start,
    read_state,
)

_MOST_REASONS = 1000
_BUSY = (
    "this filter is in the middle of another call. A filter serves one system and one thread at a "
    "time, so give each thread its own, for example by copy.deepcopy."
)


class Runtime:
    def __init__(self, core: Core) -> None:
        self.core, self._lock = core, threading.Lock()
        self._reasons: dict[tuple[bytes, str, bool], tuple[Status, str, bool]] = {}
        self._has_rows = self._has_warned = False
        self._input_shape, self._state_shape = core.plan_shapes
        self._input_bytes = 8 * math.prod(self._input_shape)

    @classmethod
    def of(cls, design: Design) -> Self:
        return cls(Core(design))

    @property
    def design(self) -> Design:
        return self.core.design

    def filter(
        self, x: object, u: object, moving: object, neighbours: object = NO_ROWS
    ) -> Decision:
        started, core, lock = perf_counter(), self.core, self._lock
        state = b""
        # Not `transaction`, which would take a tenth of a short call.
        if not lock.acquire(False):
            raise PlantguardError(_BUSY)
        try:
            state = core.state.tobytes()
            if moving is not None or neighbours is not NO_ROWS or self._has_rows:
                self._sense(moving, neighbours)
            malformed = self.load(x, u)
            if core.design.deadline:
                core.signals.spent = perf_counter() - started
            core.filter()
            return self.decision(x, malformed, started)
        except BaseException:
            # The caller gets no input to apply, so the filter must not remember having given one.
            if state:
                core.restore(state)
            raise
        finally:
            lock.release()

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
        status, reason, surprised = self._reasons.get(key) or self._explain(key)
        plan = core.plan.tobytes()  # An array on bytes is read-only.
        inputs: Array = np.ndarray(self._input_shape, float, plan)
        states: Array = np.ndarray(self._state_shape, float, plan, self._input_bytes)
        if self._state_shape[-1] != core.design.n:
            states = states[:, : core.design.n]
        return decided(status, reason, states, inputs, perf_counter() - started, surprised)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """As `filter` guards a call with nothing that moves."""
        with self._alone():
            state, self.core.signals.spent = self.core.state.tobytes(), 0
            try:
                if self._has_rows:
                    self._sense(None, NO_ROWS)
                yield
            except BaseException:
                self.core.restore(state)
                raise

    def can_certify(self, x: object) -> bool:
        with self._alone():
            self._sense(None, NO_ROWS)
            if x is None:
                raise StateError(f"x must be real numbers of shape {self.core.x.shape}, got None.")
            read_state(x, self.core.x)
            return self.core.can_certify()

    def set_parameters(self, values: Mapping[str, object]) -> None:
        with self._alone():
            current = self.core.parameters
            current[:] = self.design.about.robot.parameters.changed(current, values)

    def reset(self, x: object, error: object) -> None:
        with self._alone():
            self.core.reset(read_start(x, error, self.core.x.shape))

    @contextmanager
    def _alone(self) -> Iterator[None]:
        if not self._lock.acquire(False):
            raise PlantguardError(_BUSY)
        try:
            yield
        finally:
            self._lock.release()

    def _sense(self, moving: object, neighbours: object) -> None:
        design, rows = self.core.design, NO_ROWS
        if moving is not None:
            if not design.fleet:
                raise StateError("moving is for fleets. For one plant, use parameters.")
            rows = read_moving(moving, design.fleet.dimensions)
        others = read_neighbours(neighbours, design.n)
        self._has_rows = True
        self.core.sense(rows, others)
        self._has_rows = rows is not NO_ROWS or others is not NO_ROWS

    def _explain(self, key: tuple[bytes, str, bool]) -> tuple[Status, str, bool]:
        if len(self._reasons) >= _MOST_REASONS:
            self._reasons.clear()
        outcome = self.core.outcome
        if outcome.status == NO_STATE:
            raise StateError(no_state(self.design.about, self.core.x, is_missing=key[2]))
        if outcome.strayed_state >= 0 and not self._has_warned:
            self._has_warned = True
            logging.getLogger("plantguard").warning(strayed(self.design.about, outcome))
        reason = explain(self.design.about, outcome, key[1], is_missing=key[2])
        self._reasons[key] = STATUSES[outcome.status], reason, outcome.surprised_state >= 0
        return self._reasons[key]

    def __reduce__(self) -> tuple[type[Self], tuple[Core]]:
        # What is pickled after the lock is released must be a copy that no call can change.
        with self._alone():
            return type(self), (copy.deepcopy(self.core),)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        kind, parts = self.__reduce__()
        return kind(*parts)
