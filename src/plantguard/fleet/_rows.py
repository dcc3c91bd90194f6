"""A fleet's limits along its plans, as linear rows on the first inputs.

A plan is one free input and then braking. A box grows with its robot's speed either way, so its
rows hold only for the guess's direction of travel.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from plantguard._arrays import Array, Indices
from plantguard._kernel import Function, Kernel, RowKernel, function
from plantguard.fleet._body import Body
from plantguard.fleet._braking import speed_rows
from plantguard.fleet._fleet import Fleet
from plantguard.fleet._neighbours import near_pairs
from plantguard.fleet._pair_rows import HEAD, TINY, motion_size, pair_row, row
from plantguard.fleet._world import Contacts, Hazard, Paths, World

_MARGIN = 1e-7  # Of one step's reach. Kept from each limit, far above the QP's tolerance.
_BRAKING_MARGIN = 2e-4  # Of the same, or of the way to rest. It covers the error of linearising.
_CURVATURE = 1.7  # A braking path can change this much more than its slope at the brake says.
OFF_REST = 1e-9  # In scaled inputs. Exactly at rest, a box has no derivative.


class Rows(NamedTuple):
    """Each asks that its two robots' slopes, times their scaled free inputs, add up to `bound`.

    Braking satisfies every row, but for those of a hazard that excuses it. A row of one robot
    names it twice, with a second slope of zero.

    Attributes:
        values: The first slope, the second, the bound, and the floor: the bound without a margin.
        shared: How many of the first rows keep a robot from another or from a hazard.
    """

    robots: Indices
    values: Array
    shared: int

    def reached(self, z: Array) -> Array:
        return np.asarray(
            np.vecdot(self.values[:, :-2], z[self.robots].reshape(len(self.robots), 2 * z.shape[1]))
        )


class Scope(NamedTuple):
    """What any input could bring within one call: pairs by step, and hazards under braking."""

    pairs: Indices
    motions: Indices
    hazards: list[tuple[Hazard, Any, Contacts]]


class Lineariser:
    """Builds `Rows` around a guess of the inputs.

    Attributes:
        free: The inputs that can affect a limit. The turn rate of the paper's robot cannot.
        scale: Half the range of each free input, so that `z = u[:, free] / scale`.
    """

    def __init__(self, fleet: Fleet, body: Body, world: World, horizon: int) -> None:
        robot, size = fleet.robot, fleet.size
        self._fleet, self._body, self._world = fleet, body, world
        self._depth = depth = horizon if body.inertial else 1
        x, u = body.step.sx_in()
        seen = [ca.vertcat(s[body.corners[0]], body.slack(s)) for s in body.braked(x, u, depth)[0]]
        free = [i for i in range(robot._m) if ca.depends_on(ca.vertcat(*seen), u[i])] or [0]
        self.free, self.scale = np.array(free), np.ptp(robot.input_bounds, axis=0)[free] / 2
        self._beside_rest = None
        if body.boxed and not body.inertial:
            self._beside_rest = (
                robot.equilibrium[1] + OFF_REST * np.ptp(robot.input_bounds, axis=0) / 2
            )

        width, dimensions, corners = len(free), len(robot._position), len(body.corners)
        robots = self._robot_function()
        self._robots = Kernel(
            robots.map(size),
            [
                *[(size, body.n), (size, robot._m), (size,)],
                (size, depth, motion_size(dimensions, corners, width)),
                *[(size, robots.numel_out(3), 2 * width + 2), (size, robots.numel_out(3))],
            ],
        )
        self._pairs = RowKernel(
            pair_row(dimensions, corners, width, fleet.separation, inertial=body.inertial)
        )

    def scope(self, state: Array, brake: Array) -> Scope:
        extents, motion, _, _ = self._linearised(state, brake)
        pairs = steps = np.zeros((0, 2), dtype=np.intp)
        if len(state) > 1:
            radius = 1.001 * (self._fleet._widest + 2 * extents.max())
            pairs = steps = near_pairs(state[:, self._body.corners[0]], radius)
        if self._depth > 1 and len(pairs):
            pairs, steps = self._steps_of(pairs, motion, extents)
        hazards = []
        for hazard in self._world.hazards:
            paths = self._paths(motion)
            if (near := hazard.near(paths, motion[:, :, 0].max(axis=1))) is not None:
                hazards.append((hazard, near, hazard.contacts(near, paths)))
        return Scope(pairs, steps, hazards)

    def rows(self, state: Array, guess: Array, scope: Scope, *, swept: bool) -> Rows:
        """`swept` covers the path between samples."""
        _, motion, own, matters = self._linearised(state, guess)
        robots, values = [], []
        if len(scope.pairs):
            both = motion.reshape(-1, motion.shape[2]).take(scope.motions, axis=0)
            robots.append(scope.pairs)
            values.append(self._pairs(both.reshape(len(both), -1), float(swept))[0])
        for hazard, near, braked in scope.hazards:
            touching, found = self._contact_rows(
                hazard.contacts(near, self._paths(motion)), braked, motion
            )
            robots.append(touching.repeat(2).reshape(-1, 2))
            values.append(found)
        shared = sum(map(len, robots))
        owners, limits = matters.nonzero()
        robots.append(owners.repeat(2).reshape(-1, 2))
        return Rows(np.concatenate(robots), np.concatenate([*values, own[owners, limits]]), shared)

    def _steps_of(self, pairs: Indices, motion: Array, extents: Array) -> tuple[Indices, Indices]:
        """Each pair once for each step at which it could meet, and where those motions are."""
        corners = self._corners(motion)
        starts, ends = corners[:, :, 0, 0], corners[:, :, 0, 1]
        offsets = starts[pairs[:, 0], 0] - starts[pairs[:, 1], 0]
        pairs = pairs[
            np.sqrt(np.vecdot(offsets, offsets)) < self._fleet._widest + extents[pairs].sum(axis=1)
        ]
        blur = np.linalg.norm(corners[:, :, -1, 1] - ends, axis=2) + np.linalg.norm(
            ends - starts, axis=2
        )
        blur += _CURVATURE * motion[:, :, 0] + motion[:, :, 1]
        first, second = pairs.T
        offsets = ends[first] - ends[second]
        near = (
            np.sqrt(np.vecdot(offsets, offsets))
            < self._fleet.separation + blur[first] + blur[second]
        )
        which, steps = np.nonzero(near & (motion[first, :, 2] + motion[second, :, 2] > 0))
        return pairs[which], pairs[which] * self._depth + steps[:, None]

    def _contact_rows(
        self, found: Contacts, braked: Contacts, motion: Array
    ) -> tuple[Indices, Array]:
        width = len(self.free)
        own = motion[found.robots, found.samples - 1]
        keep = (
            (found.samples > 0)
            & (own[:, 0] > 0)
            & (found.slack < 2 * _CURVATURE * own[:, 0] + own[:, 3])
        )
        own, normals, slack, cap = (
            own[keep],
            found.normals[keep],
            found.slack[keep],
            braked.slack[keep],
        )
        gains = self._corners(own)[:, :, 4 + width :]
        # The side of a box that faces the hazard is the one that counts.
        gain = np.where(normals[:, None] > 0, gains[:, 0], gains[:, -1])
        values = np.zeros((len(own), 2 * width + 2))
        slopes = values[:, :width] = np.vecdot(gain, normals[:, None])
        at_zero = slack - np.vecdot(slopes, own[:, HEAD : HEAD + width])
        values[:, -2] = np.minimum(cap, own[:, 3]) - at_zero
        values[:, -1] = (np.minimum(cap, 0) if found.least is None else found.least[keep]) - at_zero
        return found.robots[keep], values / own[:, :1]

    def _corners(self, motion: Array) -> Array:
        """The last axis of motions as corner, column and axis."""
        width, shape = len(self.free), (len(self._body.corners), -1, len(self._body.corners[0]))
        return motion[..., HEAD + width :].reshape(
            *motion.shape[:-1], shape[0], 4 + 2 * width, shape[2]
        )

    def _paths(self, motion: Array) -> Paths:
        corners = self._corners(motion)
        sides = np.concatenate([corners[:, :1, :, 2], corners[:, :, :, 3]], axis=1)
        low = sides[:, :, 0]
        return Paths(
            low, sides[:, :, 1] if self._body.boxed else low, motion[:, 0, 1], self._body.delay
        )

    def _linearised(self, state: Array, guess: Array) -> list[Array]:
        if self._beside_rest is not None:
            guess = np.where(guess == self._fleet._rest, self._beside_rest, guess)
        return self._robots(state, guess)

    def _robot_function(self) -> Function:
        """From a state and a guess to the robot's extent, its motions, and its own rows."""
        body, robot, free, depth = self._body, self._fleet.robot, self.free.tolist(), self._depth
        x, u = body.step.sx_in()
        guessed, braked = (body.braked(x, first, depth)[0] for first in (u, body.brake(x)))
        z, z_brake = u[free] / self.scale, body.brake(x)[free] / self.scale
        lower, upper = (bound[free] / self.scale for bound in robot.input_bounds)
        span, largest = ca.fmax(upper - z_brake, z_brake - lower), np.maximum(-lower, upper)
        caps = self._fleet._braking.speed_bounds(depth - 1) if body.inertial else None
        limits = [
            [
                ca.vertcat(body.slack(s), speed_rows(caps if k == 1 else None, s[: robot._n]))
                for k, s in enumerate(path)
            ]
            for path in (guessed, braked)
        ]
        places = [ca.horzcat(*(s[corner] for corner in body.corners)) for s in guessed]
        everything = [*map(ca.vec, places), *limits[0]]
        jacobian = ca.jacobian(ca.vertcat(*everything), u[free]) @ ca.diag(self.scale)
        slopes = ca.vertsplit(
            jacobian, np.cumsum([0, *(part.numel() for part in everything)]).tolist()
        )
        gains = [ca.vertsplit_n(slope, len(body.corners)) for slope in slopes[: depth + 1]]
        way = self._fleet._braking.farthest(depth)[1] if body.inertial else 0

        extent, motions, own, matters = 0, [], [ca.SX(0, 1)], [ca.SX(0, 1)]
        for k in range(1, depth + 1):
            columns, reaches = [], []
            for c, corner in enumerate(body.corners):
                points = [path[j][corner] for path in (braked, guessed) for j in (k - 1, k)]
                columns.append(ca.vec(ca.horzcat(*points, gains[k - 1][c], gains[k][c])))
                bend = points[3] - points[1] - gains[k][c] @ (z - z_brake)
                reaches.append(ca.fabs(ca.horzcat(bend, gains[k][c] @ ca.diag(span))))
            reach = ca.sum2(ca.sqrt(ca.sum1(ca.fmax(reaches[0], reaches[-1]) ** 2)))
            travel = ca.norm_2(braked[k][body.corners[-1]] - x[body.corners[0]])
            extent = ca.fmax(extent, travel + reach * (_CURVATURE if body.inertial else 1))
            # Another input brings a robot to rest up to two steps later. Then nothing is new.
            moved = ca.norm_1((braked[k] - braked[max(k - 3, 0)])[body.corners[0]]) > 1e-12
            counts = 1 if k <= 3 or k == depth else moved
            margin = _BRAKING_MARGIN * way if body.inertial else _MARGIN * reach
            steers = gains[k][0].nnz() > 0
            motions.append(ca.vertcat(reach, x[body.radius], counts * steers, margin, z, *columns))

            slope = slopes[depth + 1 + k]
            for i in (i for i in range(slope.shape[0]) if slope[i, :].nnz()):
                authority = ca.fabs(slope[i, :]) @ span
                if body.inertial:
                    unit = ca.fmax(authority, TINY)
                    room = _BRAKING_MARGIN * unit if k == 1 else margin
                else:
                    unit = ca.fmax(
                        ca.norm_2(ca.gradient(body.slack(x)[i], x)) * reach,
                        ca.fmax(authority, TINY),
                    )
                    room = _MARGIN * unit
                found = row(slope[i, :].T, z, limits[0][k][i], limits[1][k][i], room, unit)
                own.append(ca.vertcat(found[: len(free)], 0 * z, found[len(free) :]))
                # No input within bounds can break such a row. A row that holds NaN is not one.
                matters.append(
                    counts * (1 - (found[-2] <= -ca.fabs(found[: len(free)]).T @ largest))
                )
        return function(
            [x, u], [extent, ca.horzcat(*motions), ca.vertcat(*own), ca.vertcat(*matters)]
        )
