"""What the robots of a fleet should do when a limit is broken.

First each robot gets a way: a shift of its state such that all the shifts together mend every
limit, as if robots could move sideways. Then it turns towards its way and drives along it.
"""

import casadi as ca
import numpy as np

from plantguard.design.body import Body
from plantguard.design.drive import Drive
from plantguard.model.arrays import Array, Indices, Mask, clip
from plantguard.model.fleet import FleetModel
from plantguard.model.kernel import RowKernel, function
from plantguard.model.rounding import INHERITED
from plantguard.runtime.fleet.motions import body_paths
from plantguard.runtime.fleet.neighbours import near_pairs
from plantguard.runtime.fleet.world import World

_CLEARANCE = 0.05  # Of the separation. Robots that make way keep this much from every limit.
_SWEEPS, _OVERSHOOT = 40, 1.5
_SIDEWAYS = 0.3  # Of its way. A robot that can cover less stands nearly sideways to it.
_ENOUGH_GRIP = 0.98  # Of the best. Steering that keeps this much is left to the command.


class WayOut:
    def __init__(self, fleet: FleetModel, body: Body, world: World, drive: Drive) -> None:
        self._robot, self._body, self._world, self._drive = fleet.robot, body, world, drive
        self._separation, self._widest, self._drives = fleet.separation, fleet.widest, drive.drives
        state = body.step.sx_in(0)
        slope = ca.jacobian(body.slack(state), state) @ body.shift
        self._limits = RowKernel(function([state], [body.slack(state), slope.T]))

    def ways(self, braked: Array) -> Array:
        """From where the `braked` states end, by relaxation.

        A limit joins in if it is broken, or once one of its robots has a way.
        """
        room, slopes, robots = self._rows(braked)
        wanted, touches = _CLEARANCE * self._widest - room, slopes.any(axis=2)
        ways, active = np.zeros((len(braked), self._robot.n)), room < -INHERITED
        for _ in range(_SWEEPS):
            miss = np.maximum(wanted - np.einsum("rki,rki->r", slopes, ways[robots]), 0) * active
            if not miss.max(initial=0) > 0.1 * _CLEARANCE * self._widest:
                break
            crowd = np.bincount(robots[touches & (miss > 0)[:, None]], minlength=len(braked))
            shared = np.maximum(np.vecdot(crowd[robots], touches), 1)
            np.add.at(ways, robots, slopes * (_OVERSHOOT * miss / shared)[:, None, None])
            active |= crowd[robots].any(axis=1)
        return ways

    def driven(self, state: Array, ways: Array, wanted: Array, brake: Array) -> Array:
        """`wanted`, with the driving inputs replaced wherever they help less than these do."""
        push = np.nan_to_num(self._drive.along(state, ways)[0])
        mending = clip(brake + push, *self._robot.input_bounds)
        helps = np.vecdot(wanted - mending, push) >= 0
        return np.where(helps[:, None] | ~self._drives, wanted, mending)

    def steered(
        self, state: Array, ways: Array, inputs: Array, last: Array, held_up: Mask
    ) -> Array:
        """`inputs`, steering towards the ways. A robot that gets on may steer a little off."""
        extremes = (np.where(self._drives, inputs, bound) for bound in self._robot.input_bounds)
        options = np.array([inputs, *extremes])
        grips = np.array(
            [self._drive.grip(state, ways, option)[0][:, 0].copy() for option in options]
        )
        enough = np.where(held_up, 1, _ENOUGH_GRIP) * grips.max(axis=0)
        best = np.where(grips[0] < enough, grips.argmax(axis=0), 0)
        # Nearly sideways, either turn will do, and a way that wavers must not reverse it.
        sideways = grips.max(axis=0) < _SIDEWAYS * np.linalg.norm(ways, axis=1)
        best = np.where(sideways, 1 + ((last - options[1:].mean(axis=0)) @ ~self._drives > 0), best)
        return np.asarray(options[best, np.arange(len(inputs))])

    def _rows(self, braked: Array) -> tuple[Array, Array, Indices]:
        """For each limit nearby: its room as a distance, its slopes, and their two robots."""
        n, position = self._robot.n, self._robot.position
        slack, slopes = self._limits(braked[:, -1])
        steepness = np.linalg.norm(slopes.reshape(slack.size, n), axis=1)
        rooms, normals = (
            [slack.ravel() / steepness],
            [slopes.reshape(slack.size, n) / steepness[:, None]],
        )
        owners = [np.repeat(np.arange(len(braked)), slack.shape[1])]
        paths, into_state = body_paths(self._body, braked, self._body.delay), np.eye(n)[position]
        for hazard in self._world.hazards:
            robots, ways, room = hazard.pushes(paths, self._widest)
            rooms.append(room)
            normals.append(ways @ into_state)
            owners.append(robots)

        low, high = paths.low[:, -1], paths.high[:, -1]
        pairs = near_pairs(np.nan_to_num(low), 2 * (self._widest + np.abs(high - low).max()))
        offsets = -np.diff((low + high)[pairs] / 2, axis=1)[:, 0]
        gaps = np.maximum(np.abs(offsets) - (high - low)[pairs].sum(axis=1) / 2, 0)
        offsets = np.where(gaps.any(axis=1, keepdims=True), np.sign(offsets) * gaps, offsets)
        # Coincident robots part in directions that differ from pair to pair.
        angles = (pairs @ [1, 2])[:, None] + np.pi / 2 * np.arange(len(position))
        offsets = np.where(offsets.any(axis=1, keepdims=True), offsets, np.cos(angles))
        apart = offsets / np.linalg.norm(offsets, axis=1)[:, None] @ into_state
        rooms.append(
            np.linalg.norm(gaps, axis=1) - self._separation - paths.radii[pairs].sum(axis=1)
        )

        room, own = np.concatenate(rooms), np.concatenate(normals)
        both = np.concatenate([np.stack([own, 0 * own], 1), np.stack([apart, -apart], 1)])
        robots = np.vstack([np.concatenate(owners).repeat(2).reshape(-1, 2), pairs])
        near = (room < self._widest) & np.isfinite(room) & np.isfinite(both).all(axis=(1, 2))
        return room[near], both[near], robots[near]
