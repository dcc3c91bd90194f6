"""The verifier for one plant. This is the trusted core: it shares no logic with the planner."""

import casadi as ca
import numpy as np

from plantguard.decision import Plan
from plantguard.design.model import ScaledModel
from plantguard.model.arrays import Array, every
from plantguard.model.kernel import Function, Kernel, function
from plantguard.model.rounding import INHERITED, ROUNDING, first_breach


class SingleVerifier:
    """Accepts inputs within their bounds that hold every limit and end in the terminal set."""

    def __init__(
        self, model: ScaledModel, terminal_margin: Function, horizon: int, bounded_from: int = 0
    ) -> None:
        """The inputs before step `bounded_from` are left to the caller to check."""
        self._names = model.limit_names
        self._shape = (horizon, model.m)
        self._lower, self._upper = (np.tile(b, (horizon, 1)) for b in (model.lower, model.upper))
        self._lower[:bounded_from], self._upper[:bounded_from] = -np.inf, np.inf
        # Infinite bounds become the largest numbers, so that they refuse an infinite input.
        self._lower, self._upper = np.nan_to_num([self._lower, self._upper])

        start, inputs = ca.SX.sym("x", model.n), ca.SX.sym("u", model.m, horizon)
        states = [start]
        for u in ca.horzsplit(inputs):
            states.append(model.step(states[-1], u))
        slack = ca.horzcat(*map(model.strict_slack, states))
        margin = ca.horzcat(terminal_margin(start), terminal_margin(states[-1]))
        self._rollout = Kernel(
            function([start, inputs], [ca.horzcat(*states), slack, margin]),
            [
                (model.n,),
                self._shape,
                (horizon + 1, model.n),
                (horizon + 1, len(self._names)),
                (2, margin.shape[0]),
            ],
        )

    def check(self, state: Array, inputs: Array, *, stored: bool) -> Plan | str:
        if inputs.shape != self._shape:
            return "the shape of a plan"
        if not every((inputs >= self._lower) & (inputs <= self._upper)):
            return "the input bounds"
        states, slack, margin = self._rollout(state, inputs)
        if breach := first_breach(slack, stored=stored):
            return self._names[breach[1]]
        if not every(np.isfinite(states)):
            return "the range in which the model is finite"
        if not every(margin[1] >= -ROUNDING):
            # The present state need not be in the set, so a real miss there is not inherited.
            margin[0, ~(margin[0] >= -INHERITED)] = 0
            if first_breach(margin, stored=stored):
                return "the terminal set"
        return Plan(states.copy(), inputs.copy())
