"""The verifier for fleets. This is the trusted core: it shares no logic with the planner."""

import casadi as ca
import numpy as np

from plantguard._arrays import Array, every
from plantguard._kernel import Kernel, RowKernel, function
from plantguard._rounding import first_breach
from plantguard.decision import Plan
from plantguard.fleet._body import Body
from plantguard.fleet._distances import between_boxes, between_points
from plantguard.fleet._fleet import DIMENSIONS, Fleet
from plantguard.fleet._neighbours import near_pairs

_MOST_UNROLLED = 500  # Robot steps. Unrolled, a rollout is faster to run and slower to build.


class FleetVerifier:
    """Accepts inputs within their bounds that hold every limit and leave all robots at rest."""

    def __init__(self, fleet: Fleet, body: Body, horizon: int) -> None:
        self._fleet, self._corners, self._slack = fleet, body.corners, RowKernel(body.slack)
        robot, size = fleet.robot, fleet.size
        self._shape = (horizon, size, robot._m)
        self._lower, self._upper = (np.tile(b, (horizon, size, 1)) for b in robot.input_bounds)

        start, inputs = ca.MX.sym("x", body.n, size), ca.MX.sym("u", robot._m, size * horizon)
        states = [start]
        for step_inputs in ca.horzsplit(inputs, size):
            states.append(body.step.map(size)(states[-1], step_inputs))
        path = ca.horzcat(*states)
        slack = body.slack.map(path.shape[1])(path)
        drift = body.drift.map(size)(states[-1])
        rollout = function([start, inputs], [path, slack, drift])
        self._rollout = Kernel(
            rollout.expand() if size * horizon <= _MOST_UNROLLED else rollout,
            [
                (size, body.n),
                self._shape,
                (horizon + 1, size, body.n),
                (horizon + 1, size, len(fleet._limit_names)),
                (size, drift.shape[0]),
            ],
        )

    def check(self, state: Array, inputs: Array, *, stored: bool) -> Plan | str:
        if inputs.shape != self._shape:
            return "the shape of a plan"
        admissible = (inputs >= self._lower) & (inputs <= self._upper)
        if not every(admissible):
            _, robot, index = np.argwhere(~admissible)[0]
            return f"the bounds of u[{index}] for robot {robot}"

        states, slack, drift = self._rollout(state, inputs)
        if limit := self._breach(states, slack, stored):
            return limit
        if np.count_nonzero(drift):
            return f"rest at the end for robot {np.argwhere(drift)[0, 0]}"
        return Plan(states.copy(), inputs.copy())

    def breach(self, states: Array) -> str:
        """The limit that a path breaks which can no longer be changed, or ""."""
        (slack,) = self._slack(states.reshape(-1, states.shape[-1]))
        return self._breach(states, slack.reshape(*states.shape[:2], -1), stored=True)

    def _breach(self, states: Array, slack: Array, stored: bool) -> str:
        if not every(np.isfinite(states)):
            return "the range in which the model is finite"
        if breach := first_breach(slack, stored=stored):
            return f"{self._fleet._limit_names[breach[2]]} for robot {breach[1]}"
        return self._collision([states[:, :, corner].copy() for corner in self._corners], stored)

    def _collision(self, corners: list[Array], stored: bool) -> str:
        separation, swept = self._fleet.separation, self._fleet.between_samples
        # No robot gets farther than `travel` from its start, so more distant pairs cannot meet.
        start = corners[0][0]
        travel = DIMENSIONS**0.5 * max(float(np.abs(corner - start).max()) for corner in corners)
        pairs = near_pairs(start, 1.000001 * (separation + 2 * travel))
        if not len(pairs):
            return ""
        low = corners[0].take(pairs, axis=1)
        if len(corners) == 1:
            distances = between_points(low[:, :, 0] - low[:, :, 1], swept=swept)
        else:
            high = corners[1].take(pairs, axis=1)
            least, most = low[:, :, 0] - high[:, :, 1], high[:, :, 0] - low[:, :, 1]
            distances = between_boxes(
                (least + most) / 2, (most - least) / 2, separation, swept=swept
            )
        if breach := first_breach(distances - separation, stored=stored):
            first, second = pairs[breach[1]]
            return f"the separation of robots {first} and {second}"
        return ""
