"""The verifier for fleets. This is the trusted core: it takes nothing from the planner."""

import casadi as ca
import numpy as np

from plantguard.decision import Plan
from plantguard.design.body import Body
from plantguard.model.arrays import Array, every
from plantguard.model.fleet import FleetModel
from plantguard.model.kernel import Kernel, RowKernel, function
from plantguard.model.rounding import ROUNDING, first_breach
from plantguard.runtime.fleet.distances import between_boxes, between_points
from plantguard.runtime.fleet.motions import Paths, body_paths
from plantguard.runtime.fleet.neighbours import near_pairs
from plantguard.runtime.fleet.world import World


class FleetVerifier:
    """Accepts first inputs within their bounds after which braking holds every limit to rest."""

    def __init__(self, fleet: FleetModel, body: Body, world: World, horizon: int) -> None:
        self._fleet, self._body, self._world = fleet, body, world
        self._slack, robot, size = RowKernel(body.slack), fleet.robot, fleet.size
        self._lower, self._upper = (np.tile(b, (size, 1)) for b in robot.input_bounds)
        start, first = body.step.sx_in()
        states, inputs = body.braked(start, first, horizon)
        slack = ca.horzcat(*map(body.slack, states))
        # Asked as "is it still", so that a NaN fails.
        still = ca.mmin(ca.fabs(body.drift(states[-1])) <= ROUNDING)
        results = [ca.horzcat(*states), ca.horzcat(*inputs), slack, still, body.brake(start)]
        self._rollout = Kernel(
            function([start, first], results).map(size),
            [
                *[(size, body.n), (size, robot.m), (size, horizon + 1, body.n)],
                *[(size, horizon, robot.m), (size, horizon + 1, slack.shape[0])],
                *[(size,), (size, robot.m)],
            ],
        )

    def check(self, state: Array, first: Array, *, stored: bool) -> Plan | str:
        if first.shape != self._lower.shape:
            return "the shape of a plan"
        admissible = (first >= self._lower) & (first <= self._upper)
        if not every(admissible):
            robot, index = np.argwhere(~admissible)[0]
            return f"the bounds of u[{index}] for robot {robot}"

        states, inputs, slack, still, brake = self._rollout(state, first)
        braking = bool(self._world.hazards) and every(first == brake)
        if limit := self._breach(states, slack, self._body.delay, stored, braking):
            return limit
        if np.count_nonzero(still) < len(still):
            return f"rest within the horizon for robot {still.argmin()}"
        return Plan(states.swapaxes(0, 1).copy(), inputs.swapaxes(0, 1).copy())

    def breach(self, states: Array) -> str:
        """The limit that a path from the present breaks which can no longer be changed, or ""."""
        states = states.swapaxes(0, 1)
        (slack,) = self._slack(states.reshape(-1, states.shape[-1]))
        return self._breach(states, slack.reshape(*states.shape[:2], -1), 0, True, True)

    def _breach(self, states: Array, slack: Array, lead: int, stored: bool, braking: bool) -> str:
        if not every(np.isfinite(states)):
            return "the range in which the model is finite"
        if breach := first_breach(slack.swapaxes(0, 1), stored=stored):
            return f"{self._fleet.limit_names[breach[2]]} for robot {breach[1]}"
        paths = body_paths(self._body, states, lead)
        for hazard in self._world.hazards:
            if limit := hazard.breach(paths, stored=stored, braking=braking):
                return limit
        return self._collision(paths, stored) if len(states) > 1 else ""

    def _collision(self, paths: Paths, stored: bool) -> str:
        fleet, start = self._fleet, paths.low[:, :1]
        # No robot gets farther than `travel` from its start, so more distant pairs cannot meet.
        sides = paths[:2] if self._body.boxed else paths[:1]
        travel = start.shape[2] ** 0.5 * max(float(np.abs(side - start).max()) for side in sides)
        pairs = near_pairs(start[:, 0], 1.000001 * (fleet.widest + 2 * travel))
        if not len(pairs):
            return ""
        low, swept = paths.low.swapaxes(0, 1).take(pairs, axis=1), fleet.between_samples
        if self._body.boxed:
            high = paths.high.swapaxes(0, 1).take(pairs, axis=1)
            least, most = low[:, :, 0] - high[:, :, 1], high[:, :, 0] - low[:, :, 1]
            distances = between_boxes(
                (least + most) / 2, (most - least) / 2, fleet.widest, swept=swept
            )
        else:
            distances = between_points(low[:, :, 0] - low[:, :, 1], swept=swept)
        needed = fleet.separation
        if fleet.widest > needed:
            needed = needed + paths.radii[pairs].sum(axis=1)
        if breach := first_breach(distances - needed, stored=stored):
            first, second = pairs[breach[1]]
            return f"the separation of robots {first} and {second}"
        return ""
