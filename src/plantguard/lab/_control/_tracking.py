"""A nonlinear tracking MPC."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import OptionError
from plantguard.lab._control._ilqr import Iteration
from plantguard.lab._control._lqr import Reference, States, tracked_states
from plantguard.lab._control._objectives import FleetObjective, PlantObjective
from plantguard.lab._system import System, parts
from plantguard.model.fleet import Fleet, fleet_model
from plantguard.reading.arrays import read_array, read_count
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Evaluator

_COLD_ITERATIONS = 30


class TrackingMPC:
    """Follows a reference, by one warm-started Gauss-Newton iteration a step.

    Robots plan side by side, each against the others' last plans. Avoidance is a penalty, not a
    guarantee, and knows no obstacles. Call it as `controller(t, x)`.

    Args:
        reference: `t -> positions` with one row per robot, or for one plant `t -> values`.
        horizon: Steps to look ahead, at most 500.
        avoid_collisions: Whether to keep away from the other robots, the walls and other limits.
        states: For one plant: what the reference is for, by index or name. By default, all.
    """

    def __init__(
        self,
        system: System,
        reference: Reference,
        horizon: int = 100,
        *,
        avoid_collisions: bool = True,
        states: States = None,
    ) -> None:
        self._robot, self._rest, self._shape = robot, _, shape = parts(system)
        horizon, self._reference = read_count("horizon", horizon, 500, OptionError), reference
        self._objective: FleetObjective | PlantObjective
        if not isinstance(system, Fleet):
            self._objective = PlantObjective(system, horizon, states, avoids=avoid_collisions)
        elif tracked_states(system, states) == robot.position:
            self._objective = FleetObjective(fleet_model(system), horizon, avoids=avoid_collisions)
        else:
            raise OptionError("states: in a fleet the MPC tracks the position. Leave states out.")
        size = math.prod(shape[:-1])
        self._states = np.zeros((size, horizon + 1, robot.n))
        self._inputs = np.zeros((size, horizon, robot.m))
        self._steadying = np.append(np.zeros(robot.m), self._objective.feedback.T)
        self._last = math.inf

    @cached_property
    def _passes(self) -> tuple[Evaluator, Evaluator]:
        """Backward and forward. Built at the first call, so that checking a scenario is quick."""
        robot, path, inputs = self._robot, self._states.shape, self._inputs.shape
        (size, horizon, m), points = inputs, self._objective.points.shape
        iteration = Iteration(robot.dynamics, self._objective.residual, robot.input_bounds, horizon)
        gains = (size, horizon, m * (robot.n + 1))
        return Evaluator(iteration.backward.map(size), [path, inputs, points, gains]), Evaluator(
            iteration.forward.map(size),
            [(size, robot.n), path, inputs, points, gains, (size,), path, inputs, (size,)],
        )

    @np.errstate(all="ignore")
    def __call__(self, t: float, x: ArrayLike) -> Array:
        state = read_array("x", x, self._shape).reshape(-1, self._robot.n)
        if not (np.abs(state) < 1e100).all():
            return self._rest.copy()
        dt, points = self._robot.dt, self._objective.points
        near = np.all(np.abs(state - self._states[:, 1]) < self._objective.jump)
        if warm := math.isclose(t - self._last, dt, rel_tol=1e-6) and near:
            goal = self._goal(t + dt * points.shape[1])
            for plan in (self._states, self._inputs, points[:, :, : goal.shape[1]]):
                plan[:, :-1] = plan[:, 1:]
            points[:, -1, : goal.shape[1]] = goal
            self._objective.guess(self._states, self._inputs, -1)
        else:
            self._states[:], self._inputs[:] = self._robot.equilibrium
            goals = np.stack([self._goal(t + dt * (k + 1)) for k in range(points.shape[1])], 1)
            points[:, :, : goals.shape[2]] = goals
            self._objective.guess(self._states, self._inputs, 0)
        self._last = t
        self._states[:], self._inputs[:], _ = self._roll(state, self._steadying, 0.0)
        if not (np.abs(self._states) < 1e100).all():
            self._last = math.inf
        else:
            for _ in range(1 if warm else _COLD_ITERATIONS):
                self._improve(state)
        return self._inputs[:, 0].reshape(self._rest.shape).copy()

    def _goal(self, t: float) -> Array:
        shape = (*self._shape[:-1], len(self._objective.tracked))
        target = read_array("reference(t)", self._reference(t), shape, OptionError)
        return np.atleast_2d(self._objective.goal(target))

    def _roll(self, state: Array, gains: Array, length: float) -> list[Array]:
        points = self._objective.points
        return self._passes[1](state, self._states, self._inputs, points, gains, length)

    def _improve(self, state: Array) -> None:
        """One iteration. Each robot takes the longest step that lowers its own cost."""
        self._objective.look(self._states)
        before = self._roll(state, self._steadying, 0.0)[2].copy()
        (gains,) = self._passes[0](self._states, self._inputs, self._objective.points)
        waiting = np.ones(len(state), dtype=bool)
        for length in self._objective.step_lengths:
            states, inputs, cost = self._roll(state, gains, length)
            better = waiting & (cost <= before)
            self._states[better], self._inputs[better] = states[better], inputs[better]
            waiting &= ~better
            if not waiting.any():
                break
