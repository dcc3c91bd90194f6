"""A fleet's limits one step ahead, as linear rows on the inputs.

Two robots are apart if `normal @ offset >= separation` for any unit `normal`, so a pair's row is
an inner approximation whichever normal is chosen. The choice only decides how little is lost.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard._arrays import Array, Indices
from plantguard._kernel import Function, Kernel, RowKernel, Symbol, function
from plantguard.fleet._body import Body
from plantguard.fleet._fleet import DIMENSIONS, Fleet
from plantguard.fleet._neighbours import near_pairs

# Both are fractions of what a robot can move in one step.
_MARGIN = 1e-7  # Kept from each limit, far above the QP's tolerance.
_CLEARANCE = 0.05  # Aimed for when a broken limit is mended.
_TINY = 1e-100
_MOST_ENTRIES = 20_000_000


class Rows(NamedTuple):
    """`matrix @ z >= bound`, where `z` stacks every robot's scaled free inputs.

    A row never asks for more room than its limit has now, so standing still satisfies it.
    `shortfall` is what a broken limit lacks on top of that, and zero for the others.
    """

    matrix: Array
    bound: Array
    shortfall: Array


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
        position, slack = following[:DIMENSIONS], body.slack(following)
        limited = ca.vertcat(position, slack)
        free = [i for i in range(robot._m) if ca.depends_on(limited, u[i])] or [0]
        lower, upper = robot.input_bounds
        self.free, self.scale = np.array(free), (upper - lower)[free] / 2
        self._separation = fleet.separation

        z = u[free] / self.scale
        gain = ca.jacobian(position, u[free]) @ ca.diag(self.scale)
        move = position - x[:DIMENSIONS]
        drift = move - gain @ z
        largest = np.maximum(np.abs(lower), np.abs(upper))[free] / self.scale
        reach = ca.norm_2(drift) + ca.sqrt(ca.sum1(gain**2)) @ largest
        motion = ca.vertcat(x[:DIMENSIONS], move, drift, reach, ca.vec(gain))

        slope = ca.jacobian(slack, u[free]) @ ca.diag(self.scale)
        unit = ca.fmax(ca.sqrt(ca.sum2(ca.jacobian(body.slack(x), x) ** 2)) * reach, _TINY)
        own, matters = [ca.SX(0, 1)], [ca.SX(0, 1)]
        for i, now in enumerate(ca.vertsplit(body.slack(x))):
            demand = ca.fmin(now, _MARGIN * unit[i]) - (slack[i] - slope[i, :] @ z)
            own.append(_row(slope[i, :].T, demand, now, unit[i]))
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
                (size, limits, len(free) + 2),
                (size, limits),
            ],
        )
        self._pairs = RowKernel(_pair_row(motion.numel(), len(free), fleet.separation))
        self._columns = np.arange(fleet.size * len(free)).reshape(fleet.size, len(free))

    def pairs(self, state: Array, guess: Array) -> Indices:
        """The pairs that could meet within one step."""
        motion = self._robots(state, guess)[0]
        radius = 1.001 * (self._separation + 2 * motion[:, 3 * DIMENSIONS].max())
        return near_pairs(state[:, :DIMENSIONS], radius)

    def rows(self, state: Array, guess: Array, pairs: Indices, *, swept: bool) -> Rows | None:
        """None if there are too many for a dense QP. `swept` covers the path between samples."""
        width = len(self.free)
        motion, own, matters = self._robots(state, guess)
        robots, limits = matters.nonzero()
        count = len(pairs) + len(robots)
        if count * self._columns.size > _MOST_ENTRIES:
            return None
        both = motion.take(pairs, axis=0).reshape(len(pairs), 2 * motion.shape[1])
        (shared,) = self._pairs(both, float(swept))

        matrix, index = np.zeros((count, self._columns.size)), np.arange(count)[:, None]
        columns = self._columns.take(pairs, axis=0).reshape(len(pairs), 2 * width)
        matrix[index[: len(pairs)], columns] = shared[:, :-2]
        if not len(robots):
            return Rows(matrix, shared[:, -2].copy(), shared[:, -1].copy())
        own = own[robots, limits]
        matrix[index[len(pairs) :], self._columns[robots]] = own[:, :-2]
        ends = np.concatenate([shared[:, -2:], own[:, -2:]])
        return Rows(matrix, ends[:, 0], ends[:, 1])


def _row(slope: Symbol, bound: Symbol, now: Symbol, unit: Symbol) -> Symbol:
    """`[slope, bound, shortfall]` in units of one step's reach, for a limit with slack `now`."""
    shortfall = ca.if_else(now < 0, _CLEARANCE - now / unit, 0)
    # Without this, rounding in a slope that should be zero would forbid one direction of travel.
    moot = ca.logic_and(ca.norm_1(slope) < 1e-12 * unit, bound < 1e-12 * unit)
    return ca.vertcat(slope / unit, ca.if_else(moot, -1, bound / unit), shortfall)


def _pair_row(size: int, width: int, separation: float) -> Function:
    first, second, swept = ca.SX.sym("a", size), ca.SX.sym("b", size), ca.SX.sym("swept")
    cuts = [0, DIMENSIONS, 2 * DIMENSIONS, 3 * DIMENSIONS, 3 * DIMENSIONS + 1, size]
    offset, move, drift, _, _ = ca.vertsplit(first - second, cuts)
    (*_, reach_a, gain_a), (*_, reach_b, gain_b) = (ca.vertsplit(s, cuts) for s in (first, second))
    gain = ca.reshape(ca.vertcat(gain_a, -gain_b), DIMENSIONS, 2 * width)
    unit = ca.fmax(ca.fmax(reach_a, reach_b), _TINY)

    distance = ca.norm_2(offset)
    needed = ca.fmin(distance, separation + _MARGIN * unit)
    # Coincident robots part along the first one's direction of travel.
    apart = ca.if_else(distance > _TINY, offset, gain[:, 0])
    apart /= ca.fmax(ca.norm_2(apart), _TINY)

    # The best normal points at the guessed offset. A swept row tilts it no further than keeps the
    # present offset on the safe side too, and with it the whole segment.
    along = ca.dot(apart, offset + move)
    across = offset + move - along * apart
    steepest = ca.sqrt((distance - needed) * (distance + needed)) / ca.fmax(needed, _TINY)
    tilt = ca.fmin(1 / ca.fmax(along, _TINY), steepest / ca.fmax(ca.norm_2(across), 1e-9 * unit))
    normal = ca.if_else(swept, apart + tilt * across, offset + move)
    normal /= ca.fmax(ca.norm_2(normal), _TINY)

    bound = needed - ca.dot(normal, offset) - ca.dot(normal, drift)
    row = _row(gain.T @ normal, bound, distance - separation, unit)
    return function([ca.vertcat(first, second), swept], [row])
