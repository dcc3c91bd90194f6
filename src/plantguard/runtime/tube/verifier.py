"""The verifier for one plant under uncertainty. Part of the trusted core."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.decision import Plan
from plantguard.design.model import ScaledModel
from plantguard.model.arrays import Array, every
from plantguard.model.intervals import Interval, enclose, exactly
from plantguard.model.kernel import Function, Kernel, RowKernel, function
from plantguard.model.plant import PlantModel
from plantguard.model.rounding import first_breach
from plantguard.runtime.single.verifier import SingleVerifier

_ROUNDING = 1e-12  # In scaled inputs, and in a limit's own value.


class TubeStart(NamedTuple):
    """The moment at which the next input acts.

    Attributes:
        centre: The state of the tube's centre.
        predicted: The state that the measurement and the inputs on their way lead to.
        offset: What the feedback adds to the centre's input.
        bounds: On the input that is applied.
        waiting: The centres from the present until just before then, in the plant's own states.
        lasting: Whether the tube is known to hold around this centre.
        box: On a blind step, bounds on the true state.
    """

    centre: Array
    predicted: Array
    offset: Array
    bounds: tuple[Array, Array]
    waiting: Array
    lasting: bool
    box: Array | None


class TubeVerifier:
    """Accepts a centre that holds the narrowed limits, and an input that keeps the state near it.

    The first row of `inputs` is the input to apply, and the others are the centre's.
    """

    def __init__(
        self,
        plant: PlantModel,
        box_step: Function,
        narrowed: ScaledModel,
        margin: Function,
        horizon: int,
    ) -> None:
        self._centre = SingleVerifier(narrowed, margin, horizon, bounded_from=1)
        self._model, self._names = narrowed, plant.limit_names
        self._n, self._max_change = plant.n, plant.max_change
        (x, p), (box, u) = plant.limits.sx_in(), box_step.sx_in()
        state = ca.vertcat(x, narrowed.rest[plant.n : narrowed.moving], p)
        self._slack = RowKernel(function([x, p], [narrowed.strict_slack(state)]))
        following = Interval(*ca.vertsplit_n(box_step(box, u), 2))
        self._blind_slack = Kernel(
            function([box, u, p], [enclose(plant.limits, following, exactly(p)).low]),
            [(box.numel(),), (plant.m,), (p.numel(),), (len(self._names),)],
        )

    def check(self, start: TubeStart, inputs: Array, *, stored: bool) -> Plan | str:
        u, (lower, upper) = inputs[0], start.bounds
        steered = np.abs(u - (inputs[1] + start.offset)) <= _ROUNDING * self._model.input_scale
        if not every((u >= lower) & (u <= upper) & steered):
            return "the input bounds"
        for k, i in enumerate(self._model.rated):
            if not abs(u[i] - start.predicted[self._n + k]) <= self._max_change[i] * (
                1 + _ROUNDING
            ):
                return f"the rate limit of u[{i}]"
        plan = self._centre.check(start.centre, inputs[1:], stored=stored)
        if isinstance(plan, str):
            return plan
        if start.box is not None:
            # Blind, there is no feedback and so no tube. All that can be shown is the next sample.
            (slack,) = self._blind_slack(start.box, u, start.centre[self._model.moving :])
            for row in np.flatnonzero(~(slack >= -_ROUNDING)):
                return self._names[row]
        return as_applied(plan, start, u)

    def breach(self, waiting: Array, parameters: Array) -> str:
        """The narrowed limit that centres break which can no longer be changed, or ""."""
        if len(waiting) and (
            found := first_breach(self._slack(waiting, parameters)[0], stored=True)
        ):
            return self._model.limit_names[found[1]]
        return ""


def as_applied(plan: Plan, start: TubeStart, u: Array) -> Plan:
    """The centre's `plan`, led by the predicted state and the input to apply."""
    states, inputs = plan.states.copy(), plan.inputs.copy()
    states[0], inputs[0] = start.predicted, u
    return Plan(states, inputs)
