"""What the robots of a fleet should do when a limit is broken.

First each robot gets a way: a shift of its state such that all the shifts together mend every
limit, as if robots could move sideways. Then it turns towards its way and drives along it.
"""

import casadi as ca
import numpy as np

from plantguard._arrays import Array, Indices, Mask, clip
from plantguard._kernel import RowKernel, function
from plantguard._rounding import INHERITED
from plantguard.fleet._body import Body
from plantguard.fleet._fleet import DIMENSIONS, Fleet
from plantguard.fleet._neighbours import near_pairs

_CLEARANCE = 0.05  # Of the separation. Robots that make way keep this much from every limit.
_SWEEPS, _OVERSHOOT = 40, 1.5
_SIDEWAYS = 0.3  # Of its way. A robot that can cover less stands nearly sideways to it.
_ENOUGH_GRIP = 0.98  # Of the best. Steering that keeps this much is left to the command.


class WayOut:
    """`free` are the inputs that drive, and the others steer."""

    def __init__(self, fleet: Fleet, body: Body, free: Indices) -> None:
        robot = self._robot = fleet.robot
        self._separation, self._corners = fleet.separation, body.corners
        self._drives = np.isin(np.arange(robot._m), free)
        state, u = body.step.sx_in()
        way, rest = ca.SX.sym("way", robot._n), robot.equilibrium[1]
        shift = np.zeros((body.n, robot._n))
        for corner in body.corners:
            shift += np.eye(body.n, robot._n, k=-(corner.start or 0))
        slope = ca.jacobian(body.slack(state), state) @ shift
        self._limits = RowKernel(function([state], [body.slack(state), slope.T]))

        # The driving inputs that come nearest to a way, and how much of it they cover.
        x, _ = robot._step.sx_in()
        gain = ca.jacobian(robot._step(x, u) * fleet._limited, u[free.tolist()])
        gain = ca.substitute(gain, u, ca.SX(rest))
        normal = gain.T @ gain
        drive = ca.solve(
            normal + (1e-9 * ca.trace(normal) + 1e-100) * ca.DM.eye(len(free)), gain.T @ way
        )
        along = function([x, way], [drive, ca.norm_2(gain @ drive)])
        centre = shift.T @ state / len(body.corners)
        turned = robot._step(centre, ca.if_else(self._drives, rest, u))
        self._drive = RowKernel(function([state, way], [along(centre, way)[0]]))
        self._grip = RowKernel(function([state, way, u], [along(turned, way)[1]]))

    def ways(self, state: Array) -> Array:
        """By relaxation. A limit joins in if it is broken, or once one of its robots has a way."""
        room, slopes, robots = self._rows(state)
        wanted, touches = _CLEARANCE * self._separation - room, slopes.any(axis=2)
        ways, active = np.zeros((len(state), self._robot._n)), room < -INHERITED
        for _ in range(_SWEEPS):
            miss = np.maximum(wanted - np.einsum("rki,rki->r", slopes, ways[robots]), 0) * active
            if not miss.max(initial=0) > 0.1 * _CLEARANCE * self._separation:
                break
            crowd = np.bincount(robots[touches & (miss > 0)[:, None]], minlength=len(state))
            shared = np.maximum(np.vecdot(crowd[robots], touches), 1)
            np.add.at(ways, robots, slopes * (_OVERSHOOT * miss / shared)[:, None, None])
            active |= crowd[robots].any(axis=1)
        return ways

    def driven(self, state: Array, ways: Array, wanted: Array) -> Array:
        """`wanted`, with the driving inputs replaced wherever they help less than these do."""
        push = np.zeros_like(wanted)
        push[:, self._drives] = np.nan_to_num(self._drive(state, ways)[0])
        mending = clip(self._robot.equilibrium[1] + push, *self._robot.input_bounds)
        helps = (np.vecdot(wanted - mending, push) >= 0) & push.any(axis=1)
        return np.where((helps | ~ways.any(axis=1))[:, None] | ~self._drives, wanted, mending)

    def steered(
        self, state: Array, ways: Array, inputs: Array, last: Array, held_up: Mask
    ) -> Array:
        """`inputs`, steering towards the ways. A robot that gets on may steer a little off."""
        extremes = (np.where(self._drives, inputs, bound) for bound in self._robot.input_bounds)
        options = np.array([inputs, *extremes])
        grips = np.array([self._grip(state, ways, option)[0][:, 0].copy() for option in options])
        enough = np.where(held_up, 1, _ENOUGH_GRIP) * grips.max(axis=0)
        best = np.where(grips[0] < enough, grips.argmax(axis=0), 0)
        # Nearly sideways, either turn will do, and a way that wavers must not reverse it.
        sideways = grips.max(axis=0) < _SIDEWAYS * np.linalg.norm(ways, axis=1)
        best = np.where(sideways, 1 + ((last - options[1:].mean(axis=0)) @ ~self._drives > 0), best)
        return np.asarray(options[best, np.arange(len(inputs))])

    def _rows(self, state: Array) -> tuple[Array, Array, Indices]:
        """For each limit nearby: its room as a distance, its two robots, and its slope by each."""
        slack, slopes = self._limits(state)
        slopes = slopes.reshape(slack.size, self._robot._n)
        steepness = np.linalg.norm(slopes, axis=1)
        owners = np.repeat(np.arange(len(state)), slack.shape[1])

        low, high = state[:, self._corners[0]], state[:, self._corners[-1]]
        pairs = near_pairs(low, 2 * (self._separation + np.abs(high - low).max()))
        offsets = -np.diff((low + high)[pairs] / 2, axis=1)[:, 0]
        gaps = np.maximum(np.abs(offsets) - (high - low)[pairs].sum(axis=1) / 2, 0)
        offsets = np.where(gaps.any(axis=1, keepdims=True), np.sign(offsets) * gaps, offsets)
        # Coincident robots part in directions that differ from pair to pair.
        angles = (pairs @ [1, 2])[:, None] + np.pi / 2 * np.arange(DIMENSIONS)
        normals = np.zeros((len(pairs), self._robot._n))
        normals[:, :DIMENSIONS] = np.where(
            offsets.any(axis=1, keepdims=True), offsets, np.cos(angles)
        )
        normals /= np.linalg.norm(normals, axis=1)[:, None]

        room = np.append(slack.ravel() / steepness, np.linalg.norm(gaps, axis=1) - self._separation)
        own = slopes / steepness[:, None]
        both = np.concatenate([np.stack([own, 0 * own], 1), np.stack([normals, -normals], 1)])
        robots = np.vstack([np.column_stack([owners, owners]), pairs])
        near = (room < self._separation) & np.isfinite(room) & np.isfinite(both).all(axis=(1, 2))
        return room[near], both[near], robots[near]
