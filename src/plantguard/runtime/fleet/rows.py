"""A fleet's limits along its plans, as linear rows on the first inputs.

A plan is one free input and then braking. A box grows with its robot's speed either way, so its
rows hold only for the guess's direction of travel.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.body import Body
from plantguard.model.arrays import Array, Indices, lengths
from plantguard.model.fleet import FleetModel
from plantguard.model.kernel import Kernel, RowKernel, function
from plantguard.runtime.fleet.motions import (
    BRAKED_END,
    BRAKED_START,
    COUNTS,
    RADIUS,
    REACH,
    Layout,
)
from plantguard.runtime.fleet.neighbours import near_pairs
from plantguard.runtime.fleet.pair_rows import pair_row
from plantguard.runtime.fleet.robot_rows import RobotRows
from plantguard.runtime.fleet.world import RowMaker, World

_NO_PAIRS = np.zeros((0, 2), dtype=np.intp)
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
            np.vecdot(
                self.values[:, :-2],
                z.take(self.robots, axis=0).reshape(len(self.robots), 2 * z.shape[1]),
            )
        )

    def with_binding(self, earlier: "Rows", z: Array) -> "Rows":
        """These rows, and those `earlier` ones that `z` rests against."""
        binds = earlier.reached(z) < earlier.values[:, -2] + 1e-6
        robots, values = earlier.robots[binds], earlier.values[binds]
        return Rows(np.vstack([self.robots, robots]), np.vstack([self.values, values]), self.shared)


class Scope(NamedTuple):
    """What any input could bring within one call: pairs by step, and hazards under braking."""

    pairs: Indices
    motions: Indices
    hazards: list[RowMaker]


class Lineariser:
    """Builds `Rows` around a guess of the inputs.

    Attributes:
        free: The inputs that can affect a limit. The turn rate of the paper's robot cannot.
        scale: Half the range of each free input, so that `z = u[:, free] / scale`.
    """

    def __init__(self, fleet: FleetModel, body: Body, world: World, horizon: int) -> None:
        robot, size = fleet.robot, fleet.size
        self._fleet, self._body, self._world = fleet, body, world
        self._depth = depth = horizon if body.inertial else 1
        x, u = body.step.sx_in()
        seen = [ca.vertcat(s[body.corners[0]], body.slack(s)) for s in body.braked(x, u, depth)[0]]
        free = [i for i in range(robot.m) if ca.depends_on(ca.vertcat(*seen), u[i])] or [0]
        self.free, self.scale = np.array(free), np.ptp(robot.input_bounds, axis=0)[free] / 2
        self._beside_rest = None
        if body.boxed and not body.inertial:
            self._beside_rest = (
                robot.equilibrium[1] + OFF_REST * np.ptp(robot.input_bounds, axis=0) / 2
            )

        self._layout = Layout(len(robot.position), len(body.corners), len(free), body.delay)
        robots = RobotRows(fleet, body, depth, free, self.scale).function()
        self._robots = Kernel(
            robots.map(size),
            [
                *[(size, body.n), (size, robot.m), (size,), (size, depth, self._layout.size)],
                *[(size, robots.numel_out(3), 2 * len(free) + 2), (size, robots.numel_out(3))],
            ],
        )
        resting = body.brake(x) if self._beside_rest is None else self._beside_rest
        extent = function([x], [robots(x, resting)[0]])
        self._extents = Kernel(extent.map(size), [(size, body.n), (size,)])
        self._pairs = RowKernel(pair_row(self._layout, fleet.separation, inertial=body.inertial))

    def scope(self, state: Array, brake: Array) -> Scope:
        pairs, steps, motions = _NO_PAIRS, _NO_PAIRS, None
        if len(state) > 1:
            if self._depth > 1:
                extents, motions, _, _ = self._linearised(state, brake)
            else:
                (extents,) = self._extents(state)
            radius = 1.001 * (self._fleet.widest + 2 * extents.max())
            pairs = steps = near_pairs(state.take(self._body.corners[0], axis=1), radius)
            if motions is not None and len(pairs):
                pairs, steps = self._steps_of(pairs, motions, extents)

        def braked() -> Array:
            return self._linearised(state, brake)[1] if motions is None else motions

        makers = [hazard.rows(self._layout, braked) for hazard in self._world.hazards]
        return Scope(pairs, steps, [maker for maker in makers if maker])

    def rows(self, state: Array, guess: Array, scope: Scope, *, swept: bool) -> Rows:
        """`swept` covers the path between samples."""
        _, motions, own, matters = self._linearised(state, guess)
        alone, values = [], []
        if len(scope.pairs):
            both = motions.reshape(-1, motions.shape[2]).take(scope.motions, axis=0)
            values.append(self._pairs(both.reshape(len(both), -1), float(swept))[0])
        for maker in scope.hazards:
            robots, found = maker(motions)
            alone.append(robots)
            values.append(found)
        owners, limits = matters.nonzero()
        if not alone and not len(owners) and values:
            return Rows(scope.pairs, values[0].copy(), len(scope.pairs))
        twice = np.concatenate([*alone, owners]).repeat(2).reshape(-1, 2)
        joined = np.concatenate([*values, own[owners, limits]])
        return Rows(np.concatenate([scope.pairs, twice]), joined, len(joined) - len(owners))

    def _steps_of(self, pairs: Indices, motions: Array, extents: Array) -> tuple[Indices, Indices]:
        """Each pair once for each step at which it could meet, and where those motions are."""
        columns = self._layout.columns(motions)
        starts, ends = columns[:, :, 0, BRAKED_START], columns[:, :, 0, BRAKED_END].copy()
        offsets = starts[pairs[:, 0], 0] - starts[pairs[:, 1], 0]
        pairs = pairs[lengths(offsets) < self._fleet.widest + extents[pairs].sum(axis=1)]
        blur = lengths(columns[:, :, -1, BRAKED_END] - ends) + lengths(ends - starts)
        blur += motions[:, :, REACH] + motions[:, :, RADIUS]
        which, steps = np.nonzero(motions[:, :, COUNTS].take(pairs, axis=0).any(axis=1))
        places = pairs[which] * self._depth + steps[:, None]
        both = ends.reshape(-1, ends.shape[2]).take(places, axis=0)
        near = lengths(both[:, 0] - both[:, 1]) < self._fleet.separation + blur.take(places).sum(
            axis=1
        )
        return pairs[which[near]], places[near]

    def _linearised(self, state: Array, guess: Array) -> list[Array]:
        if self._beside_rest is not None:
            guess = np.where(guess == self._fleet.rest, self._beside_rest, guess)
        return self._robots(state, guess)
