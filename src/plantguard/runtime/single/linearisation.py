"""How a path's inputs, limits and end state respond to small changes.

The variables are offsets from a time-varying LQR along the path, not the inputs themselves. That
keeps the sensitivities of an unstable plant bounded.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.terminal import Shape
from plantguard.model.arrays import Array, every
from plantguard.model.kernel import Function, Kernel, Symbol, function, sparse
from plantguard.runtime.single.rollouts import Path

_CORNERS = np.array([0, 0.08, 0.25, 0.6, 1.05, np.pi / 2, 2.1, 2.6, np.pi])


class Sensitivities(NamedTuple):
    """`rows` and `by_inputs` are derivatives by the scaled offsets, along their last axis.

    Attributes:
        gains: Each step's feedback, from scaled errors to scaled inputs.
        rows: Those of a quadratic program, in the order of `Sides`.
        steepness: The norm of each limit's gradient in scaled states, at each step.
        end: For each row of the terminal set: its room, what the norm leaves of it, its steepness.
        inside: The values of the rows of the polytope in its ellipsoid.
    """

    gains: Array
    by_inputs: Array
    rows: Array
    steepness: Array
    end: Array
    inside: Array


class Lineariser:
    def __init__(self, model: ScaledModel, shape: Shape, horizon: int) -> None:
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
        end, self._rooms = _end(model, shape), len(shape.slopes)
        sides = end.numel_out(2)
        self._end = Kernel(end, [(n,), (self._rooms + sides, n), (self._rooms, 3), (sides,)])
        self._final_cost = np.eye(n)
        self._nudge = 1e-7 * model.scale * np.random.default_rng(0).uniform(0.5, 1, n)
        self._input_nudge = 1e-7 * model.input_scale
        # For each step, the derivative of its state and then of its own offset.
        self._chain = np.zeros((horizon + 1, n + m, horizon * m))
        self._chain[:-1, n:] = np.eye(horizon * m).reshape(horizon, m, -1)
        self._linear = model.linear
        self._fixed: tuple[Array, ...] | None = None

    def __getstate__(self) -> dict[str, object]:
        # A copy of a view would no longer show its array.
        return {name: value for name, value in vars(self).items() if name != "_links"}

    @cached_property
    def _links(self) -> list[tuple[Array, Array, Array]]:
        """Views for the chain rule. Making them takes longer than the products do."""
        closed, chain = self._stages.results[1], self._chain
        return list(zip(closed[::-1], chain, chain[1:, : closed.shape[1]], strict=False))

    def __call__(self, path: Path) -> Sensitivities:
        gains, by_inputs, limits, steepness, last = self._fixed or self._along(path)
        slope, end, inside = _finite(self._end, 0, path.states[-1], nudges=[self._nudge])
        ends, rooms, inputs = slope @ last, self._rooms, by_inputs[1:].reshape(-1, last.shape[1])
        rows = np.concatenate([limits, ends[:rooms], inputs, ends[rooms:]])
        return Sensitivities(gains, by_inputs, rows, steepness, end.copy(), inside.copy())

    def _along(self, path: Path) -> tuple[Array, ...]:
        """What the steps give. For a linear plant it is the same along every path."""
        states, m, chain = path.states, self._m, self._chain
        _, closed, outputs, steepness = _finite(
            *(self._stages, 2, self._final_cost, states[-2::-1], path.inputs[::-1], states[:0:-1]),
            nudges=[0.0, self._nudge, self._input_nudge, self._nudge],
        )
        for matrix, now, following in self._links:
            matrix.dot(now, following)
        stages, n = outputs[::-1] @ chain[:-1], closed.shape[1]
        gains, limits = outputs[::-1, :m, :n].copy(), stages[:, m:].reshape(-1, chain.shape[2])
        found = gains, stages[:, :m], limits, steepness[::-1].copy(), chain[-1, :n].copy()
        self._fixed = found if self._linear else None
        return found


def _finite(
    kernel: Kernel, slopes: int, *arguments: Array, nudges: Sequence[Array | float]
) -> list[Array]:
    """The kernel's own results, of which that numbered `slopes` is made finite."""
    # A norm or a root has no derivative at zero, but has one just beside it.
    for side in (1, -2, 0):
        if every(np.isfinite((found := kernel(*arguments))[slopes])):
            return found
        arguments = tuple(a + side * nudge for a, nudge in zip(arguments, nudges, strict=True))
    return [np.nan_to_num(array, copy=False, posinf=0, neginf=0) for array in found]


def _stage(model: ScaledModel) -> Function:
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


def _end(model: ScaledModel, shape: Shape) -> Function:
    x, _ = model.symbols()
    room, z = shape.parts(x)
    by_room, by_z = (ca.jacobian(part, x) @ ca.diag(model.scale) for part in (room, z))
    # The polytope is exact along its first axis, so `z` is turned onto that.
    turned = _reflected(z, ca.horzcat(z, by_z)) if z.numel() else ca.SX(0, 1 + model.n)
    sides = sparse(inner_polytope(z.numel())[:, :-2]) @ turned
    values = ca.horzcat(room, room - shape.slopes * ca.norm_2(z), ca.sqrt(ca.sum2(by_room**2)))
    return function([x], [ca.vertcat(by_room, sides[:, 1:]).T, values.T, sides[:, 0]])


def _reflected(z: Symbol, columns: Symbol) -> Symbol:
    """`columns` under an orthogonal map that takes `z` to the positive first axis."""
    sign, v = ca.if_else(z[0] >= 0, 1, -1), ca.SX(z)
    v[0] += sign * (ca.norm_2(z) + 1e-100)
    return sign * (2 * v @ (v.T @ columns) / ca.sumsqr(v) - columns)


def inner_polytope(dimensions: int) -> Array:
    """Rows on `[w, t, radius]` that imply `|w| <= radius`, and lose nothing along the first axis.

    The other axes are bounded by `t`, and a polygon inscribed in a half circle ties the rest.
    """
    if not dimensions:
        return np.zeros((0, 2))
    others = np.eye(dimensions, dimensions + 2)[1:]
    box = np.vstack([others, -others])
    box[:, -2] = 1
    middles, halves = (_CORNERS[1:] + _CORNERS[:-1]) / 2, np.diff(_CORNERS) / 2
    chords = np.zeros((len(middles), dimensions + 2))
    chords[:, 0], chords[:, -1] = -np.cos(middles), np.cos(halves)
    chords[:, -2] = -np.sqrt(dimensions - 1) * np.sin(middles)
    return np.vstack([box, chords if dimensions > 1 else chords[[0, -1]]])
