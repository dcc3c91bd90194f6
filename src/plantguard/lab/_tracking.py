"""A nonlinear tracking MPC for fleets."""

import math
from collections.abc import Callable

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from plantguard._arrays import Array, describe, read_array, read_count
from plantguard._kernel import Function, Kernel, function
from plantguard.errors import OptionError
from plantguard.fleet import Fleet
from plantguard.lab._ilqr import Iteration

_EFFORT = 0.15  # A full input costs as much as this tracking error, in m.
_AVOIDANCE = 30.0  # Each metre inside a buffer costs as much as this tracking error.
_BUFFER = 0.4  # Kept beyond each limit, as a fraction of the separation.
_NEIGHBOURS = 3
# Avoidance fades over these steps. Conflicts further ahead would only trap plans in detours.
_WARY_STEPS = 50
# Neighbours all step aside at once, so full steps would overshoot and oscillate.
DIMENSIONS = 2  # The lab's robots have their position in this many of their first states.
_STEP_LENGTHS = (0.4, 0.1, 0.02)
_COLD_ITERATIONS = 30


class TrackingMPC:
    """Steers each robot along its reference, by one warm-started Gauss-Newton iteration a step.

    Robots plan side by side, each against the others' last plans. Avoidance is a penalty, not a
    guarantee. Call it as `controller(t, x)`.

    Args:
        system: The fleet.
        reference: `t -> positions`, one row per robot.
        horizon: Steps to look ahead, at most 500.
        avoid_collisions: Whether to keep away from the other robots and the walls.
    """

    def __init__(
        self,
        system: Fleet,
        reference: Callable[[float], ArrayLike],
        horizon: int = 100,
        *,
        avoid_collisions: bool = True,
    ) -> None:
        if not isinstance(system, Fleet):
            raise OptionError(f"system must be a Fleet, got {describe(system)}.")
        if system.robot._position != list(range(DIMENSIONS)):
            raise OptionError("system: the robots' position must be their first two states.")
        horizon = read_count("horizon", horizon, 500, OptionError)
        self._fleet, self._reference, self._avoids = system, reference, avoid_collisions
        robot, size = system.robot, system.size
        residual = _residual(system, avoid_collisions)
        iteration = Iteration(robot._step, residual, robot.input_bounds, horizon)
        states, inputs = (size, horizon + 1, robot._n), (size, horizon, robot._m)
        points = (size, horizon, residual.numel_in(2))
        gains = (size, horizon, robot._m * (robot._n + 1))
        self._backward = Kernel(iteration.backward.map(size), [states, inputs, points, gains])
        self._forward = Kernel(
            iteration.forward.map(size),
            [(size, robot._n), states, inputs, points, gains, (size,), states, inputs, (size,)],
        )
        self._states, self._inputs = np.zeros(states), np.zeros(inputs)
        # For each robot and step: the reference, the weight of avoidance, and the nearest others.
        self._points = np.zeros(points)
        self._wary = min(horizon, _WARY_STEPS)
        self._points[:, : self._wary, DIMENSIONS] = (
            _AVOIDANCE * np.linspace(1, 0, self._wary + 1)[:-1]
        )
        self._no_gains = np.zeros(gains)
        self._last = math.inf

    def __call__(self, t: float, x: ArrayLike) -> Array:
        state = read_array("x", x, self._states[:, 0].shape)
        if not (np.abs(state) < 1e100).all():
            return self._fleet._rest.copy()
        dt, targets = self._fleet.robot.dt, self._points[:, :, :DIMENSIONS]
        jump = np.abs(state - self._states[:, 1])[:, :DIMENSIONS].max()
        if math.isclose(t - self._last, dt, rel_tol=1e-6) and jump < self._fleet.separation:
            self._inputs[:, :-1], targets[:, :-1] = self._inputs[:, 1:], targets[:, 1:]
            targets[:, -1] = self._target(t + dt * targets.shape[1])
            iterations = 1
        else:
            self._inputs[:] = self._fleet._rest[:, None]
            for k in range(targets.shape[1]):
                targets[:, k] = self._target(t + dt * (k + 1))
            iterations = _COLD_ITERATIONS
        self._last = t
        self._states[:] = self._roll(state, self._no_gains, 0.0)[0]
        for _ in range(iterations):
            self._improve(state)
        return self._inputs[:, 0].copy()

    def _target(self, t: float) -> Array:
        shape = (self._fleet.size, DIMENSIONS)
        return read_array("reference(t)", self._reference(t), shape, OptionError)

    def _roll(self, state: Array, gains: Array, length: float) -> list[Array]:
        return self._forward(state, self._states, self._inputs, self._points, gains, length)

    def _improve(self, state: Array) -> None:
        """One iteration. Each robot takes the longest step that lowers its own cost."""
        if self._avoids:
            self._points[:, : self._wary, DIMENSIONS + 1 :] = self._neighbours()
        before = self._roll(state, self._no_gains, 0.0)[2].copy()
        (gains,) = self._backward(self._states, self._inputs, self._points)
        waiting = np.ones(len(state), dtype=bool)
        for length in _STEP_LENGTHS:
            states, inputs, cost = self._roll(state, gains, length)
            better = waiting & (cost <= before)
            self._states[better], self._inputs[better] = states[better], inputs[better]
            waiting &= ~better
            if not waiting.any():
                break

    def _neighbours(self) -> Array:
        """For each robot and step, where its nearest neighbours plan to be."""
        positions = self._states[:, 1 : self._wary + 1, :DIMENSIONS]
        radius = 2 * (1 + _BUFFER) * self._fleet.separation
        # Time is one more axis, stretched so that different steps are never neighbours.
        times = np.broadcast_to(2 * radius * np.arange(positions.shape[1]), positions.shape[:2])
        events = np.dstack([positions, times]).reshape(-1, DIMENSIONS + 1)
        ranks = list(range(2, _NEIGHBOURS + 2))
        _, index = cKDTree(events, balanced_tree=False).query(events, ranks, 0, 2, radius)
        nobody = np.full((1, DIMENSIONS), 1e9)
        others: Array = np.vstack([events[:, :DIMENSIONS], nobody])[index]
        return others.reshape(*positions.shape[:2], -1)


def _residual(fleet: Fleet, avoids: bool) -> Function:
    robot = fleet.robot
    x, u = ca.SX.sym("x", robot._n), ca.SX.sym("u", robot._m)
    target, weight = ca.SX.sym("target", DIMENSIONS), ca.SX.sym("weight")
    others = [ca.SX.sym("other", DIMENSIONS) for _ in range(_NEIGHBOURS * avoids)]
    lower, upper = robot.input_bounds
    terms = [x[:DIMENSIONS] - target, _EFFORT * (u - robot.equilibrium[1]) / ((upper - lower) / 2)]
    if avoids:
        gaps = [ca.sqrt(ca.sumsqr(x[:DIMENSIONS] - other) + 1e-12) for other in others]
        slack = ca.vertcat(
            ca.vertcat(*gaps) - fleet.separation, fleet._limits(x, fleet.robot._parameters.start)
        )
        terms.append(weight * ca.fmax(_BUFFER * fleet.separation - slack, 0))
    return function([x, u, ca.vertcat(target, weight, *others)], [ca.vertcat(*terms)])
