"""One robot's plan, linearised by its first input: its motions, and the rows of its own limits."""

import casadi as ca
import numpy as np

from plantguard.design.body import Body
from plantguard.model.arrays import Array
from plantguard.model.fleet import FleetModel
from plantguard.model.kernel import Function, Symbol, function
from plantguard.runtime.fleet.motions import TINY, capped, own_row

_MARGIN = 1e-7  # Of one step's reach. Kept from each limit, far above the QP's tolerance.
_BRAKING_MARGIN = 2e-4  # Of the longest way to rest. It covers the error of linearising.
_SPARE, _BEND = 1.05, 3.2


class RobotRows:
    """`free` are the inputs to vary, and `z = u[free] / scale`."""

    def __init__(
        self, fleet: FleetModel, body: Body, depth: int, free: list[int], scale: Array
    ) -> None:
        self._fleet, self._body, self._depth, self._scale = fleet, body, depth, scale
        self._x, self._u = body.step.sx_in()
        self._free, brake = self._u[free], body.brake(self._x)
        self._guessed, self._braked = (body.braked(self._x, u, depth)[0] for u in (self._u, brake))
        self._z, self._z_brake = self._free / scale, brake[free] / scale
        lower, upper = (bound[free] / scale for bound in fleet.robot.input_bounds)
        self._span = ca.fmax(upper - self._z_brake, self._z_brake - lower)
        self._largest = np.maximum(-lower, upper)
        self._margin = _BRAKING_MARGIN * fleet.braking.farthest(depth)[1]

    def function(self) -> Function:
        """From a state and a guess to how far the robot can get, its motions, its own rows, and
        for each of those whether any input could break it."""
        body, guessed, braked = self._body, self._guessed, self._braked
        places, last = self._places(), [body.corners[0], body.corners[-1]]
        own, own_braked = (self._own_slacks(path) for path in (guessed, braked))
        slopes = ca.jacobian(ca.vertcat(places, own), self._free) @ ca.diag(self._scale)
        gains = ca.vertsplit_n(slopes[: places.numel(), :], (self._depth + 1) * len(body.corners))

        # Each further step of braking bends the way to rest by about what one step from rest moves.
        bend = 0.0
        if body.inertial:
            robot = self._fleet.robot
            resting = body.shift @ robot.equilibrium[0]
            gain = function([self._x, self._u], [ca.sqrt(ca.sum1(gains[-1] ** 2)) @ self._span])
            bend = _BEND * float(gain(resting, robot.equilibrium[1]))

        extent, motions, reach = 0, [], 0
        for k in range(1, self._depth + 1):
            columns, reaches = [], []
            for c, corner in enumerate(body.corners):
                points = [path[j][corner] for path in (braked, guessed) for j in (k - 1, k)]
                before, gain = (gains[j * len(body.corners) + c] for j in (k - 1, k))
                columns.append(ca.vec(ca.horzcat(*points, before, gain)))
                reaches.append(ca.sqrt(ca.sum1(gain**2)) @ self._span)
            reach = ca.fmax(reaches[0], reaches[-1]) if body.boxed else reaches[0]
            reach = _SPARE * reach + bend * (gain.nnz() > 0)
            travel = ca.norm_2(braked[k][last[1]] - self._x[last[0]])
            extent = ca.fmax(extent, travel + reach)
            # Another input brings a robot to rest up to two steps later. Then nothing is new.
            moved = ca.norm_1(braked[k][last[0]] - braked[max(k - 3, 0)][last[0]]) > 1e-12
            counts = (1 if k <= 3 or k == self._depth else moved) * (gain.nnz() > 0)
            margin = self._margin if body.inertial else _MARGIN * reach
            motions.append(
                ca.vertcat(reach, self._x[body.radius], counts, margin, self._z, *columns)
            )

        rows, matters = [ca.SX(0, 1)], [ca.SX(0, 1)]
        for i, slope in enumerate(ca.vertsplit(slopes[places.numel() :, :])):
            unit = ca.fmax(ca.fabs(slope) @ self._span, TINY)
            if body.inertial:
                margin = ca.fmin(self._margin, 0.01 * unit)
            else:
                unit = ca.fmax(
                    unit, ca.norm_2(ca.gradient(body.slack(self._x)[i], self._x)) * reach
                )
                margin = _MARGIN * unit
            rows.append(own_row(slope.T, self._z, own[i], capped(own_braked[i], margin), unit))
            # A row that holds NaN matters.
            least = -ca.fabs(rows[-1][: slope.numel()]).T @ self._largest
            matters.append(1 - (rows[-1][-2] <= least))
        results = [extent, ca.horzcat(*motions), ca.vertcat(*rows), ca.vertcat(*matters)]
        return function([self._x, self._u], results)

    def _places(self) -> Symbol:
        return ca.vertcat(*(state[c] for state in self._guessed for c in self._body.corners))

    def _own_slacks(self, path: list[Symbol]) -> Symbol:
        """Each limit at the end, and at its worst on the way. Then what lets it stop in time."""
        slack = ca.horzcat(*map(self._body.slack, path[1:]))
        if not self._body.inertial:
            return slack
        found = [slack[:, -1]]
        # A step that the input cannot change would hide the worst of those that it can.
        moves = ca.vertcat(*map(self._body.slack, self._guessed[1:]))
        moves = np.reshape(ca.which_depends(moves, self._free, 1, True), (self._depth, -1))
        for i, steps in enumerate(moves.T):
            if len(steps := np.flatnonzero(steps[:-1])):
                found.append(ca.mmin(slack[i, steps.tolist()]))
        if (bounds := self._fleet.braking.speed_bounds(self._depth - 1)) is not None:
            for i in np.flatnonzero(np.isfinite(bounds[0])).tolist():
                found += [path[1][i] - bounds[0, i], bounds[1, i] - path[1][i]]
        return ca.vertcat(*found)
