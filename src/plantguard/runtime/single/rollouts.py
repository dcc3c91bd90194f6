"""The planner's own simulations, under feedback. What they find is never trusted."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.terminal import Terminal
from plantguard.model.arrays import Array, Mask
from plantguard.model.kernel import Kernel, Symbol, function
from plantguard.model.rounding import INHERITED, ROUNDING

LOST = 1e6  # The violation of a step at which the model is not finite.
GUARD = 10.0  # The weight of a miss on a guarded limit, for each step of the horizon.
_NEARLY = 0.1  # Of the worst miss at the present.


class Path(NamedTuple):
    """A simulated future. `slack` follows on from `present`, and `margin` is the terminal set's."""

    states: Array
    inputs: Array
    slack: Array
    margin: Array
    present: Array
    holds: bool

    def guarded(self) -> Mask:
        """While a limit is broken, those that hold or nearly do. They are not traded for it."""
        worst = self.present.min(initial=0)
        return np.asarray((self.present >= _NEARLY * worst) & (worst < -INHERITED))

    def misses(self) -> tuple[Array, float, float]:
        """The worst miss at each step, that of the terminal set, and that of a guarded limit."""
        guarded = self.guarded()
        steps = self.slack.min(axis=1, initial=0, where=~guarded)
        rest = self.margin.min(initial=0), self.slack.min(initial=0, where=guarded)
        worst = np.fmin(-np.append(steps, rest), LOST)
        return worst[:-2], float(worst[-2]), float(worst[-1])

    def violation(self) -> float:
        steps, end, guarded = self.misses()
        return float(steps.sum()) + end + GUARD * len(steps) * guarded


class Rollouts:
    def __init__(
        self, model: ScaledModel, terminal: Terminal, horizon: int, foresight: int
    ) -> None:
        n, m = model.n, model.m
        start, first, led = ca.SX.sym("x", n), ca.SX.sym("u", m), ca.SX.sym("led")
        states, inputs = ca.SX.sym("states", n, horizon), ca.SX.sym("inputs", m, horizon)
        gains = ca.SX.sym("gains", m * n, horizon)

        def simulate(law: Callable[[int, Symbol], Symbol]) -> list[Symbol]:
            path, applied = [start], []
            for k in range(horizon):
                applied.append(law(k, path[k]))
                path.append(model.step(path[k], applied[k]))
            slack, margin = ca.horzcat(*map(model.slack, path[1:])), terminal.margin(path[-1])
            # What the present state misses by rounding, its future may miss too.
            now = model.slack(start)
            inherited = ca.fmax(ca.mmin(ca.vertcat(now, -ROUNDING)), -INHERITED)
            held = ca.vertcat(ca.vec(slack), margin) >= inherited
            held = ca.vertcat(held, ca.fabs(ca.vertcat(*path)) < np.inf)
            return [ca.horzcat(*path), ca.horzcat(*applied), slack, margin, now, ca.mmin(held)]

        def settling(k: int, x: Symbol) -> Symbol:
            return (
                terminal.policy(x) if k > foresight else ca.if_else(led, first, terminal.policy(x))
            )

        def tracking(k: int, x: Symbol) -> Symbol:
            if k == 0:
                return inputs[:, 0]
            offset = ca.reshape(gains[:, k], n, m).T @ model.error(x, states[:, k])
            return model.saturate(inputs[:, k] + model.input_scale * offset)

        limits, margins = model.slack.numel_out(0), terminal.margin.numel_out(0)
        results = [(horizon + 1, n), (horizon, m), (horizon, limits), (margins,), (limits,), (1,)]
        self._settle = Kernel(
            function([start, first, led], simulate(settling)), [(n,), (m,), (1,), *results]
        )
        self._track = Kernel(
            function([start, states, inputs, gains], simulate(tracking)),
            [(n,), (horizon, n), (horizon, m), (horizon, m, n), *results],
        )

    def settle(self, state: Array) -> Path:
        """The terminal policy throughout."""
        return _path(self._settle(state, 0.0, False))

    def settling(self, state: Array, first: Array) -> Array | None:
        """`first`, held through the foresight, and then the terminal policy, if that holds.

        Every safe command comes this way, so it copies no more than the inputs.
        """
        _, inputs, _, _, _, held = self._settle(state, first, True)
        inputs[0] = first  # CasADi's if_else loses the sign of -0.0.
        return inputs.copy() if held[0] else None

    def track(self, state: Array, states: Array, inputs: Array, gains: Array | float) -> Path:
        """`inputs`, with feedback towards `states` on all but the first."""
        return _path(self._track(state, states, inputs, gains))


def _path(results: list[Array]) -> Path:
    states, inputs, slack, margin, now, held = results
    return Path(
        states.copy(), inputs.copy(), slack.copy(), margin.copy(), now.copy(), bool(held[0])
    )
