"""Where the plans of one plant under uncertainty may start. Part of the trusted core.

A tube may always start afresh at the measurement. Near a limit that may find no plan, so the last
tube is carried on too: its centre has moved exactly as planned, and the stored plan still holds.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.decision import Plan
from plantguard.design.model import ScaledModel
from plantguard.design.tube.tube import Tube
from plantguard.model.arrays import Array, every
from plantguard.model.kernel import Kernel, function
from plantguard.model.parameters import with_parameters
from plantguard.model.states import whole_turns
from plantguard.runtime.tube.estimator import Belief, Estimator
from plantguard.runtime.tube.verifier import TubeStart, TubeVerifier

_ROUNDING = 1e-12  # Of a state's size.


class _Memory(NamedTuple):
    """On a blind step, `state` is the model's prediction."""

    belief: Belief
    state: Array
    blind: bool


class View(NamedTuple):
    """What is known at one step.

    Attributes:
        starts: The first rests on this step's measurement alone. The last carries the stored plan.
        doubt: A limit that may break before a new input acts, so that no plan is certified.
        surprise: The state that the measurement showed to be outside the promised uncertainty.
    """

    starts: tuple[TubeStart, ...]
    doubt: int | None
    surprise: str
    memory: _Memory


class Past(NamedTuple):
    """The last step: its view's memory, the start that was taken, and the plan from there."""

    memory: _Memory
    start: TubeStart
    plan: Plan


class TubeObserver:
    def __init__(
        self,
        model: ScaledModel,
        tube: Tube,
        delay: int,
        estimator: Estimator,
        verifier: TubeVerifier,
    ) -> None:
        self._model, self._tube, self._estimator, self._verifier = model, tube, estimator, verifier
        plant = model.plant
        self._n, self._no_offset = plant.n, np.zeros(plant.m)
        path, queue = [ca.SX.sym("x", plant.n)], ca.SX.sym("u", plant.m, delay)
        for k in range(delay):
            path.append(plant.dynamics(path[-1], queue[:, k]))
        self._predict = Kernel(
            function([path[0], queue], [ca.horzcat(*path)]),
            [(plant.n,), (delay, plant.m), (delay + 1, plant.n)],
        )

    def view(self, measured: Array | None, parameters: Array, past: Past | None) -> View:
        memory, surprise = self._remember(measured, past)
        fresh = self._fresh(memory, parameters, past)
        starts = [fresh]
        # Feedback on a prediction is no feedback, so a tube does not outlast a blind spell.
        if past and past.start.lasting and not surprise and (memory.blind or not past.memory.blind):
            carried, strayed = self._carried(fresh, parameters, past)
            starts += [carried] * (not strayed)
            surprise = "" if memory.blind else strayed
        doubts = [self._verifier.breach(start.waiting, parameters) for start in starts]
        if sure := tuple(
            start for start, doubt in zip(starts, doubts, strict=True) if doubt is None
        ):
            return View(sure, None, surprise, memory)
        return View((starts[-1],), doubts[-1], surprise, memory)

    def _remember(self, measured: Array | None, past: Past | None) -> tuple[_Memory, str]:
        if past is None:
            assert measured is not None
            return _Memory(self._estimator.first(measured), measured, False), ""
        last, decided = past.memory, past.plan.inputs[0]
        belief, surprise = self._estimator.next(last.belief, decided, measured)
        if measured is not None:
            return _Memory(belief, measured, False), surprise
        low, high = np.split(belief.box, 2)
        if every(high - low <= 2 * self._tube.noise):
            estimate = (low + high) / 2  # It is as good as a measurement.
            self._model.plant.angles.wrap(estimate)
            return _Memory(belief, estimate, False), ""
        applied = [*last.belief.queue, decided][0]
        return _Memory(belief, self._model.plant.step(last.state, applied), True), ""

    def _fresh(self, memory: _Memory, parameters: Array, past: Past | None) -> TubeStart:
        tube, path = self._tube, self._predict(memory.state, memory.belief.queue)[0].copy()
        state = with_parameters(
            self._model.extend(path[-1], past.plan if past else None), parameters
        )
        return TubeStart(
            centre=state,
            predicted=state,
            offset=self._no_offset,
            bounds=(tube.first_inputs[0], tube.first_inputs[1]),
            waiting=path[:-1],
            lasting=_within(path, tube.first_states),
            box=self._estimator.ahead(memory.belief)[-1] if memory.blind else None,
        )

    def _carried(self, fresh: TubeStart, parameters: Array, past: Past) -> tuple[TubeStart, str]:
        """The last tube one step on, and the state in which the measurement has left it, if any."""
        model, tube, n = self._model, self._tube, self._n
        centre = past.plan.states[1, : model.moving].copy()
        gap = fresh.predicted[: model.moving] - centre
        for i in model.plant.angles.indices:
            turns = whole_turns(gap[i])
            centre[i], gap[i] = centre[i] + turns, gap[i] - turns
        offset, strayed = tube.gain @ gap, ""
        rounding = _ROUNDING * np.abs(centre)
        near = every(np.abs(gap[:n]) <= tube.gap + rounding[:n])
        if not (near and every(np.abs(offset) <= tube.offset + np.abs(tube.gain) @ rounding)):
            strayed = model.plant.state_names[np.argmax(np.abs(gap[:n]) / tube.gap)]
        lower, upper = tube.centre_inputs + offset
        lower, upper = np.maximum(lower, tube.inputs[0]), np.minimum(upper, tube.inputs[1])
        start = fresh._replace(
            centre=with_parameters(centre, parameters),
            offset=offset,
            bounds=(lower, upper),
            waiting=np.concatenate([past.start.waiting, past.start.centre[None, :n]])[1:],
            lasting=_within(centre[:n], tube.states),
        )
        return start, strayed


def _within(states: Array, bounds: Array) -> bool:
    # A centre may touch its limit, and so miss it by rounding. The tube allows far more for that.
    slack = _ROUNDING * np.abs(states)
    return every((states + slack >= bounds[0]) & (states - slack <= bounds[1]))
