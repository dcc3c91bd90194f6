"""How a path's inputs, limits and end state respond to small changes.

The variables are offsets from a time-varying LQR along the path, not the inputs themselves. That
keeps the sensitivities of an unstable plant bounded.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard._arrays import Array, every
from plantguard._kernel import Function, Kernel, function
from plantguard.single._model import Model
from plantguard.single._rollouts import Path
from plantguard.single.terminal._terminal import Shape


class Sensitivities(NamedTuple):
    """The `by_` arrays are derivatives by the scaled offsets, which run along their last axis.

    Attributes:
        gains: Each step's feedback, from scaled errors to scaled inputs.
        steepness: The norm of each limit's gradient in scaled states, at each step.
        room, z: The terminal set's two parts at the end of the path.
    """

    gains: Array
    by_inputs: Array
    by_slack: Array
    steepness: Array
    room: Array
    by_room: Array
    room_steepness: Array
    z: Array
    by_z: Array


class Lineariser:
    def __init__(self, model: Model, shape: Shape, horizon: int) -> None:
        n, m, limits = model.n, model.m, model.slack.numel_out(0)
        self._m = m
        # Steps go in backwards, which is the way the Riccati recursion runs.
        self._stages = Kernel(
            _stage(model).mapaccum(horizon),
            [
                *[(n, n), (horizon, n), (horizon, m), (horizon, n)],
                *[(horizon, n, n), (horizon, n, n + m), (horizon, m + limits, n + m)],
                (horizon, limits),
            ],
        )
        x, _ = model.symbols()
        parts = ca.vertcat(*shape.parts(x))
        slope = ca.jacobian(parts, x) @ ca.diag(model.scale)
        self._rooms, count = len(shape.slopes), parts.numel()
        self._end = Kernel(
            function([x], [parts, slope.T, ca.sqrt(ca.sum2(slope**2))]),
            [(n,), (count,), (count, n), (count,)],
        )
        self._final_cost = np.eye(n)
        self._nudge = 1e-7 * model.scale * np.random.default_rng(0).uniform(0.5, 1, n)
        self._input_nudge = 1e-7 * model.input_scale
        # For each step, the derivative of its state and then of its own offset.
        self._chain = np.zeros((horizon + 1, n + m, horizon * m))
        self._chain[:-1, n:] = np.eye(horizon * m).reshape(horizon, m, -1)

    def __call__(self, path: Path) -> Sensitivities:
        closed, outputs, steepness, parts, slope, end_steepness = self._derivatives(path)
        chain, n, m, rooms = self._chain, closed.shape[1], self._m, self._rooms
        for matrix, now, following in zip(closed[::-1], chain, chain[1:, :n], strict=False):
            matrix.dot(now, following)
        rows, end = outputs[::-1] @ chain[:-1], slope @ chain[-1, :n]
        return Sensitivities(
            gains=outputs[::-1, :m, :n].copy(),
            by_inputs=rows[:, :m],
            by_slack=rows[:, m:],
            steepness=steepness[::-1].copy(),
            room=parts[:rooms].copy(),
            by_room=end[:rooms],
            room_steepness=end_steepness[:rooms].copy(),
            z=parts[rooms:].copy(),
            by_z=end[rooms:],
        )

    def _derivatives(self, path: Path) -> list[Array]:
        states, inputs = path.states, path.inputs
        # A norm or a root has no derivative at zero, but has one just beside it.
        for side in (1, -2, 0):
            _, *found = self._stages(self._final_cost, states[-2::-1], inputs[::-1], states[:0:-1])
            found += self._end(states[-1])
            if every(np.isfinite(found[1])) and every(np.isfinite(found[4])):
                return found
            states, inputs = states + side * self._nudge, inputs + side * self._input_nudge
        return [np.nan_to_num(array, posinf=0, neginf=0) for array in found]


def _stage(model: Model) -> Function:
    n, m = model.n, model.m
    (x, u), (following, _), cost = model.symbols(), model.symbols(), ca.SX.sym("P", n, n)
    scaled_step = model.step(x, u) / model.scale
    a = ca.jacobian(scaled_step, x) @ ca.diag(model.scale)
    b = ca.jacobian(scaled_step, u) @ ca.diag(model.input_scale)
    slope = ca.jacobian(model.slack(following), following) @ ca.diag(model.scale)

    # Where a path has run off to infinity the recursion starts again, so that earlier steps count.
    sane = ca.if_else(ca.trace(cost) < 1e12, cost, ca.DM.eye(n))
    weighted = b.T @ sane
    gain = -ca.solve(ca.DM.eye(m) + weighted @ b, weighted @ a)
    closed = ca.horzcat(a + b @ gain, b)
    before = ca.tril2symm(ca.tril(ca.DM.eye(n) + a.T @ (sane @ closed[:, :n])))
    outputs = ca.vertcat(ca.horzcat(gain, ca.DM.eye(m)), slope @ closed)
    return function(
        [cost, x, u, following], [before, closed.T, outputs.T, ca.sqrt(ca.sum2(slope**2))]
    )
