"""The verifier for fleets. This is the trusted core: it shares no logic with the planner."""

import casadi as ca
import numpy as np

from plantguard._arrays import Array, clip, every
from plantguard._kernel import Kernel, function
from plantguard._rounding import first_breach
from plantguard.decision import Plan
from plantguard.fleet._body import Body
from plantguard.fleet._fleet import DIMENSIONS, Fleet
from plantguard.fleet._neighbours import near_pairs

_MOST_UNROLLED = 500  # Robot steps. Unrolled, a rollout is faster to run and slower to build.


class FleetVerifier:
    """Accepts inputs within their bounds that hold every limit and leave all robots at rest."""

    def __init__(self, fleet: Fleet, body: Body, horizon: int) -> None:
        self._fleet = fleet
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
        if not every(np.isfinite(states)):
            return "the range in which the model is finite"
        if breach := first_breach(slack, stored=stored):
            return f"{self._fleet._limit_names[breach[2]]} for robot {breach[1]}"
        if collision := self._collision(states[:, :, :DIMENSIONS].copy(), stored):
            return collision
        if np.count_nonzero(drift):
            return f"rest at the end for robot {np.argwhere(drift)[0, 0]}"
        return Plan(states.copy(), inputs.copy())

    def _collision(self, positions: Array, stored: bool) -> str:
        separation = self._fleet.separation
        # No robot gets farther than `travel` from its start, so more distant pairs cannot meet.
        travel = DIMENSIONS**0.5 * float(np.abs(positions - positions[0]).max())
        pairs = near_pairs(positions[0], 1.000001 * (separation + 2 * travel))
        if not len(pairs):
            return ""
        both = positions.take(pairs, axis=1)
        offsets = both[:, :, 0] - both[:, :, 1]
        if self._fleet.between_samples:
            offsets[1:] = _nearest_to_origin(offsets[:-1], offsets[1:])
        slack = np.sqrt(np.vecdot(offsets, offsets)) - separation
        if breach := first_breach(slack, stored=stored):
            first, second = pairs[breach[1]]
            return f"the separation of robots {first} and {second}"
        return ""


def _nearest_to_origin(starts: Array, ends: Array) -> Array:
    """The point of each segment that is nearest to the origin."""
    moves = ends - starts
    fraction = -np.vecdot(starts, moves) / np.maximum(np.vecdot(moves, moves), 1e-300)
    nearest: Array = starts + clip(fraction, 0.0, 1.0)[..., None] * moves
    return nearest
