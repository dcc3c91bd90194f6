"""What the tracking MPC minimises, for a fleet and for one plant."""

import casadi as ca
import numpy as np
from scipy.spatial import cKDTree

from plantguard.design.model import ScaledModel
from plantguard.design.scales import scales
from plantguard.lab._control._lqr import EFFORT, Design, States
from plantguard.model.fleet import FleetModel
from plantguard.model.plant import Plant, plant_model
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import function

_AVOIDANCE = 30.0  # Each unit inside a buffer costs as much as this tracking error.
_FLEET_BUFFER = 0.4  # Kept beyond each limit, as a share of the separation.
_PLANT_BUFFER = 0.05  # The same, as a share of a state's size.
_NEIGHBOURS = 3
# Avoidance fades over these steps. Conflicts further ahead would only trap plans in detours.
_WARY_STEPS = 50


class FleetObjective:
    """Each robot's distance from its reference in m, its effort, and its nearness to a limit.

    Attributes:
        residual: Of `(x, u, point)`. The cost of a step is its squared length.
        points: For each robot and step: the goal, the weight of avoidance, and the nearest others.
        feedback: Keeps a rollout near the last plan.
        jump: A state that is farther than this from the last plan starts a new one.
    """

    # Neighbours all step aside at once, so full steps would overshoot and oscillate.
    step_lengths: tuple[float, ...] = (0.4, 0.1, 0.02)

    def __init__(self, fleet: FleetModel, horizon: int, *, avoids: bool) -> None:
        robot, self._apart, self._avoids = fleet.robot, fleet.widest, avoids
        self.tracked, width = robot.position, len(robot.position)
        x, u = robot.dynamics.sx_in()
        target, weight = ca.SX.sym("target", width), ca.SX.sym("weight")
        others = [ca.SX.sym("other", width) for _ in range(_NEIGHBOURS * avoids)]
        position, half = x[self.tracked], np.ptp(robot.input_bounds, axis=0) / 2
        terms = [position - target, EFFORT * (u - robot.equilibrium[1]) / half]
        if avoids:
            gaps = ca.vertcat(*(ca.sqrt(ca.sumsqr(position - other) + 1e-12) for other in others))
            limits = fleet.limits(x, robot.parameters.start) - fleet.radii.max()
            slack = ca.vertcat(gaps - self._apart, limits)
            terms.append(weight * ca.fmax(_FLEET_BUFFER * self._apart - slack, 0))
        self.residual = function([x, u, ca.vertcat(target, weight, *others)], [ca.vertcat(*terms)])
        self.points = np.zeros((fleet.size, horizon, self.residual.numel_in(2)))
        self._wary = min(horizon, _WARY_STEPS)
        self.points[:, : self._wary, width] = _AVOIDANCE * np.linspace(1, 0, self._wary + 1)[:-1]
        self.feedback = np.zeros((robot.m, robot.n))
        self.jump = np.full(robot.n, np.inf)
        self.jump[self.tracked] = self._apart

    def goal(self, target: Array) -> Array:
        """The first entries of a point."""
        return target

    def guess(self, states: Array, inputs: Array, first: int) -> None:
        """Fill the new steps of a plan, from `first` on. A robot carries on as it was."""

    def look(self, states: Array) -> None:
        """Note, for each robot and step, where its nearest neighbours plan to be."""
        if not self._avoids:
            return
        positions, width = states[:, 1 : self._wary + 1, self.tracked], len(self.tracked)
        radius = 2 * (1 + _FLEET_BUFFER) * self._apart
        # Time is one more axis, stretched so that different steps are never neighbours.
        times = np.broadcast_to(2 * radius * np.arange(positions.shape[1]), positions.shape[:2])
        events = np.dstack([positions, times]).reshape(-1, width + 1)
        ranks = list(range(2, _NEIGHBOURS + 2))
        _, index = cKDTree(events, balanced_tree=False).query(events, ranks, 0, 2, radius)
        others = np.vstack([events[:, :width], np.full((1, width), 1e9)])[index]
        self.points[:, : self._wary, width + 1 :] = others.reshape(*positions.shape[:2], -1)


class PlantObjective:
    """The LQR's cost with its cost to go at the end, and nearness to a limit.

    The attributes are those of `FleetObjective`. A point is the steady state and its input, and
    then 1 at the last step.
    """

    step_lengths: tuple[float, ...] = (1.0, 0.3, 0.05)

    @np.errstate(all="ignore")
    def __init__(self, system: Plant, horizon: int, states: States, *, avoids: bool) -> None:
        plant = plant_model(system)
        self._design = design = Design(system, states)
        self.tracked, self.feedback, sizes = design.tracked, design.gain, scales(plant)
        x, u = plant.dynamics.sx_in()
        goal, hold, last = ca.SX.sym("x", plant.n), ca.SX.sym("u", plant.m), ca.SX.sym("last")
        # Without a steady state to hold, as for a wheeled robot, the other states stay free.
        counted = np.isin(np.arange(plant.n), self.tracked) | design.stabilises
        terms = [
            counted * design.state_weights * (x - goal),
            design.input_weights * (u - hold),
            last * (ca.DM(design.root) @ (x - goal)),
        ]
        if avoids and plant.limit_names:
            model = ScaledModel(plant, sizes)
            slack = model.slack(ca.vertcat(x, model.rest[plant.n :]))[: len(plant.limit_names)]
            terms.append(_AVOIDANCE * ca.fmax(_PLANT_BUFFER - slack, 0))
        self.residual = function([x, u, ca.vertcat(goal, hold, last)], [ca.vertcat(*terms)])
        self.points = np.zeros((1, horizon, self.residual.numel_in(2)))
        self.points[:, -1, -1] = 1
        self.jump = 0.2 * sizes.states

    def goal(self, target: Array) -> Array:
        return self._design.steady(target)

    def guess(self, states: Array, inputs: Array, first: int) -> None:
        """With the feedback, this makes the new steps the LQR's."""
        steady = np.split(self.points[:, first:, :-1], [states.shape[2]], axis=2)
        states[:, :-1][:, first:], inputs[:, first:] = steady

    def look(self, states: Array) -> None:
        """One plant has nobody to look out for."""
