"""A fleet's limits one step ahead, as linear rows on the inputs.

Two robots are apart if `normal @ offset >= separation` for any unit `normal`, so a pair's row is
an inner approximation whichever normal is chosen. The choice only decides how little is lost.

For two boxes, the offset is between the corners that face each other. A box grows with its robot's
speed either way, so its rows hold on one side of each resting input only: the guess's side.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard._arrays import Array, Indices
from plantguard._kernel import Function, Kernel, RowKernel, Symbol, function
from plantguard.fleet._body import Body
from plantguard.fleet._fleet import DIMENSIONS, Fleet
from plantguard.fleet._neighbours import near_pairs

_MARGIN = 1e-7  # Of one step's reach. Kept from each limit, far above the QP's tolerance.
_TINY = 1e-100
OFF_REST = 1e-9  # In scaled inputs. Exactly at rest, a box has no derivative.
_MOST_ENTRIES = 20_000_000


class Rows(NamedTuple):
    """`matrix @ z >= bound`, where `z` stacks every robot's scaled free inputs.

    A row never asks for more room than its limit has now, so standing still satisfies it.
    """

    matrix: Array
    bound: Array


class Lineariser:
    """Builds `Rows` around a guess of the inputs.

    Attributes:
        free: The inputs that can affect a limit within one step. A unicycle's turn rate cannot.
        scale: Half the range of each free input, so that `z = u[:, free] / scale`.
    """

    def __init__(self, fleet: Fleet, body: Body) -> None:
        robot = fleet.robot
        x, u = ca.SX.sym("x", body.n), ca.SX.sym("u", robot._m)
        following = body.step(x, u)
        slack = body.slack(following)
        limited = ca.vertcat(*(following[corner] for corner in body.corners), slack)
        free = [i for i in range(robot._m) if ca.depends_on(limited, u[i])] or [0]
        lower, upper = robot.input_bounds
        self.free, self.scale = np.array(free), (upper - lower)[free] / 2
        self._separation = fleet.separation
        self._rest = robot.equilibrium[1]
        self._beside_rest = self._rest + OFF_REST * (upper - lower) / 2 if body.boxed else None

        z = u[free] / self.scale
        largest = np.maximum(np.abs(lower), np.abs(upper))[free] / self.scale
        motions, reaches = [], []
        for corner in body.corners:
            gain = ca.jacobian(following[corner], u[free]) @ ca.diag(self.scale)
            move = following[corner] - x[corner]
            drift = move - gain @ z
            motions.append(ca.horzcat(x[corner], move, drift, gain))
            reaches.append(ca.hcat([ca.fabs(drift), ca.fabs(gain) @ ca.diag(largest)]))
        reach = ca.sum2(ca.sqrt(ca.sum1(ca.fmax(reaches[0], reaches[-1]) ** 2)))
        extent = reach + ca.norm_2(x[body.corners[-1]] - x[body.corners[0]])
        motion = ca.vertcat(extent, reach, *map(ca.vec, motions))

        slope = ca.jacobian(slack, u[free]) @ ca.diag(self.scale)
        unit = ca.fmax(ca.sqrt(ca.sum2(ca.jacobian(body.slack(x), x) ** 2)) * reach, _TINY)
        own, matters = [ca.SX(0, 1)], [ca.SX(0, 1)]
        for i, now in enumerate(ca.vertsplit(body.slack(x))):
            demand = ca.fmin(now, _MARGIN * unit[i]) - (slack[i] - slope[i, :] @ z)
            own.append(_row(slope[i, :].T, demand, unit[i]))
            # No input within bounds can break such a row. A row that holds NaN is not one of them.
            matters.append(1 - (demand < -ca.fabs(slope[i, :]) @ largest))
        robots = function([x, u], [motion, ca.vertcat(*own), ca.vertcat(*matters)])
        size, limits = fleet.size, slack.numel()
        self._robots = Kernel(
            robots.map(size),
            [
                (size, body.n),
                (size, robot._m),
                (size, motion.numel()),
                (size, limits, len(free) + 1),
                (size, limits),
            ],
        )
        self._pairs = RowKernel(_pair_row(len(body.corners), len(free), fleet.separation))
        self._columns = np.arange(fleet.size * len(free)).reshape(fleet.size, len(free))

    def pairs(self, state: Array, guess: Array) -> Indices:
        """The pairs that could meet within one step."""
        extents = self._linearised(state, guess)[0][:, 0]
        radius = 1.001 * (self._separation + 2 * extents.max())
        return near_pairs(state[:, :DIMENSIONS], radius)

    def rows(self, state: Array, guess: Array, pairs: Indices, *, swept: bool) -> Rows | None:
        """None if there are too many for a dense QP. `swept` covers the path between samples."""
        width = len(self.free)
        motion, own, matters = self._linearised(state, guess)
        robots, limits = matters.nonzero()
        count = len(pairs) + len(robots)
        if count * self._columns.size > _MOST_ENTRIES:
            return None
        both = motion.take(pairs, axis=0).reshape(len(pairs), 2 * motion.shape[1])
        (shared,) = self._pairs(both, float(swept))

        matrix, index = np.zeros((count, self._columns.size)), np.arange(count)[:, None]
        columns = self._columns.take(pairs, axis=0).reshape(len(pairs), 2 * width)
        matrix[index[: len(pairs)], columns] = shared[:, :-1]
        if not len(robots):
            return Rows(matrix, shared[:, -1].copy())
        own = own[robots, limits]
        matrix[index[len(pairs) :], self._columns[robots]] = own[:, :-1]
        return Rows(matrix, np.concatenate([shared[:, -1], own[:, -1]]))

    def _linearised(self, state: Array, guess: Array) -> list[Array]:
        if self._beside_rest is not None:
            guess = np.where(guess == self._rest, self._beside_rest, guess)
        return self._robots(state, guess)


def _row(slope: Symbol, bound: Symbol, unit: Symbol) -> Symbol:
    """`[slope, bound]` in units of one step's reach."""
    # Without this, rounding in a slope that should be zero would forbid one direction of travel.
    moot = ca.logic_and(ca.norm_1(slope) < 1e-12 * unit, bound < 1e-12 * unit)
    return ca.vertcat(slope / unit, ca.if_else(moot, -1, bound / unit))


def _pair_row(corners: int, width: int, separation: float) -> Function:
    """Each corner's motion has the columns position, move, drift and then one gain per input."""
    size = 2 + corners * DIMENSIONS * (3 + width)
    first, second, swept = ca.SX.sym("a", size), ca.SX.sym("b", size), ca.SX.sym("swept")
    unit = ca.fmax(ca.fmax(first[1], second[1]), _TINY)
    mine, theirs = (
        ca.horzsplit_n(ca.reshape(robot[2:], DIMENSIONS, -1), corners) for robot in (first, second)
    )
    a, b = mine[0], theirs[0]
    if corners > 1:
        beyond = (mine[0] + mine[1] - theirs[0] - theirs[1])[:, 0] >= 0
        side, facing = 2 * beyond - 1, ca.repmat(beyond, 1, 3 + width)
        a, b = ca.if_else(facing, *mine), ca.if_else(facing, *theirs[::-1])
    offset, move, drift = ca.horzsplit((a - b)[:, :3])
    gain = ca.horzcat(a[:, 3:], -b[:, 3:])

    def outwards(vector: Symbol) -> Symbol:
        """Without the axes along which other corners of the boxes would be nearer."""
        return side * ca.fmax(side * vector, 0) if corners > 1 else vector

    distance, gap = ca.norm_2(offset), ca.norm_2(outwards(offset))
    needed = ca.fmin(gap, separation + _MARGIN * unit)
    # Coincident robots part along the first one's direction of travel.
    apart = ca.if_else(distance > _TINY, offset, gain[:, 0])
    apart /= ca.fmax(ca.norm_2(apart), _TINY)

    # The best normal points at the guessed offset. A swept row tilts it no further than keeps the
    # present offset on the safe side too, and with it the whole segment.
    along = ca.dot(apart, offset + move)
    across = offset + move - along * apart
    steepest = ca.sqrt((distance - needed) * (distance + needed)) / ca.fmax(needed, _TINY)
    tilt = ca.fmin(1 / ca.fmax(along, _TINY), steepest / ca.fmax(ca.norm_2(across), 1e-9 * unit))
    normal = outwards(ca.if_else(swept, apart + tilt * across, offset + move))
    if corners > 1:
        # Boxes that overlap part along the axis on which they overlap least.
        depth = side * offset
        normal = ca.if_else(gap > 0, normal, side * (depth >= ca.mmax(depth)))
    normal /= ca.fmax(ca.norm_2(normal), _TINY)
    if corners > 1:
        needed = ca.if_else(gap > 0, needed, ca.dot(normal, offset))

    bound = needed - ca.dot(normal, offset) - ca.dot(normal, drift)
    row = _row(gain.T @ normal, bound, unit)
    return function([ca.vertcat(first, second), swept], [row])
