"""One iteration of control-limited iterative LQR on a least-squares cost, as CasADi functions."""

import casadi as ca

from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, Symbol, function

_SWEEPS = 3


class Iteration:
    """The two passes for the cost `sum |residual(x[k + 1], u[k], p[k])|^2`.

    Sequences are stacked step after step.

    Attributes:
        backward: `(states, inputs, p) -> gains`, each step's offset and feedback.
        forward: `(x0, states, inputs, p, gains, length) -> (states, inputs, cost)`.
    """

    def __init__(
        self, step: Function, residual: Function, bounds: tuple[Array, Array], horizon: int
    ) -> None:
        n, m, width = map(residual.numel_in, range(3))
        lower, upper = bounds
        states, inputs = ca.SX.sym("x", n, horizon + 1), ca.SX.sym("u", m, horizon)
        p, gains = ca.SX.sym("p", width, horizon), ca.SX.sym("k", m * (n + 1), horizon)

        stage = _backward_stage(step, residual, lower, upper)
        gradient, curvature, found = ca.SX.zeros(n), ca.SX.zeros(n, n), []
        for k in reversed(range(horizon)):
            gain, gradient, curvature = stage(
                states[:, k], states[:, k + 1], inputs[:, k], p[:, k], gradient, curvature
            )
            found.append(gain)
        self.backward = function([states, inputs, p], [ca.horzcat(*reversed(found))])

        start, length = ca.SX.sym("x0", n), ca.SX.sym("length")
        path, chosen, cost = [start], [], 0
        for k in range(horizon):
            change = ca.reshape(gains[:, k], m, n + 1) @ ca.vertcat(length, path[k] - states[:, k])
            chosen.append(ca.fmin(ca.fmax(inputs[:, k] + change, lower), upper))
            path.append(step(path[k], chosen[k]))
            cost += ca.sumsqr(residual(path[-1], chosen[k], p[:, k]))
        self.forward = function(
            [start, states, inputs, p, gains, length],
            [ca.horzcat(*path), ca.horzcat(*chosen), cost],
        )


def _backward_stage(step: Function, residual: Function, lower: Array, upper: Array) -> Function:
    n, m, width = map(residual.numel_in, range(3))
    x, following, u = ca.SX.sym("x", n), ca.SX.sym("y", n), ca.SX.sym("u", m)
    p, gradient, curvature = ca.SX.sym("p", width), ca.SX.sym("v", n), ca.SX.sym("V", n, n)

    # A Gauss-Newton model of the cost to go, in (x, u).
    both = ca.vertcat(x, u)
    r, dynamics = residual(following, u, p), ca.jacobian(step(x, u), both)
    by_state, by_input = ca.jacobian(r, following), ca.jacobian(r, both)
    cross = dynamics.T @ (by_state.T @ by_input)
    q = dynamics.T @ (gradient + by_state.T @ r) + by_input.T @ r
    Q = dynamics.T @ (curvature + by_state.T @ by_state) @ dynamics
    Q += by_input.T @ by_input + cross + cross.T

    offset, feedback = _limited_step(q[n:], Q[n:, n:], Q[n:, :n], lower - u, upper - u)
    closed = ca.vertcat(ca.SX.eye(n), feedback)
    curved = closed.T @ Q @ closed
    return ca.Function(
        "stage",
        [x, following, u, p, gradient, curvature],
        [
            ca.vertcat(offset, ca.vec(feedback)),
            closed.T @ (q + Q[:, n:] @ offset),
            ca.tril2symm(ca.tril(curved)),
        ],
        {"cse": True},
    )


def _limited_step(
    gradient: Symbol, curvature: Symbol, coupling: Symbol, lower: Symbol, upper: Symbol
) -> tuple[Symbol, Symbol]:
    """The best change of input within its box, and feedback on the inputs that stay off it."""
    m = gradient.numel()
    offset = ca.SX.zeros(m)
    for i in list(range(m)) * _SWEEPS:
        best = offset[i] - (gradient[i] + curvature[i, :] @ offset) / curvature[i, i]
        offset[i] = ca.fmin(ca.fmax(best, lower[i]), upper[i])
    free = ca.diag(ca.logic_and(offset > lower, offset < upper))
    reduced = free @ curvature @ free + ca.SX.eye(m) - free
    return offset, -ca.solve(reduced, free @ coupling)
