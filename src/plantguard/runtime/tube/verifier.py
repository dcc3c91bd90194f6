"""The verifier for one plant under uncertainty. Part of the trusted core."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.model.arrays import Array, every
from plantguard.model.intervals import Interval, enclose, exactly
from plantguard.model.kernel import Function, Kernel, RowKernel, function
from plantguard.model.plant import PlantModel
from plantguard.model.rounding import INHERITED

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
    """Accepts an input that keeps the state near a centre, whose plan the core has verified."""

    def __init__(self, plant: PlantModel, box_step: Function, narrowed: ScaledModel) -> None:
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

    def check(self, start: TubeStart, u: Array, planned: Array) -> str:
        """The limit that applying `u` breaks, where the centre takes `planned`, or ""."""
        lower, upper = start.bounds
        steered = np.abs(u - (planned + start.offset)) <= _ROUNDING * self._model.input_scale
        if not every((u >= lower) & (u <= upper) & steered):
            return "the input bounds"
        for k, i in enumerate(self._model.rated):
            if not abs(u[i] - start.predicted[self._n + k]) <= self._max_change[i] * (
                1 + _ROUNDING
            ):
                return f"the rate limit of u[{i}]"
        if start.box is not None:
            # Blind, there is no feedback and so no tube. All that can be shown is the next sample.
            (slack,) = self._blind_slack(start.box, u, start.centre[self._model.moving :])
            for row in np.flatnonzero(~(slack >= -_ROUNDING)):
                return self._names[row]
        return ""

    def breach(self, waiting: Array, parameters: Array) -> int | None:
        """The narrowed limit that centres break which can no longer be changed."""
        if not len(waiting):
            return None
        # It asks "is it inside", so that a NaN fails.
        inside = self._slack(waiting, parameters)[0] >= -INHERITED
        return None if every(inside) else int(inside.argmin() % inside.shape[1])
