"""A robot's plan differentiated by its first input, one step at a time, for the fleet's planner.

A tangent is a state enclosure, and then its derivative by each free input in scaled units.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.saturation import saturation_of
from plantguard.model.fleet import FleetModel
from plantguard.trusted.arrays import Array, Indices
from plantguard.trusted.problem.enclosures import Enclosure
from plantguard.trusted.symbolic.functions import Function, depends, function, value_at

# Each further step of braking bends the way to rest by about what one step from rest moves.
_CURVATURE = 3.2


class Tangents(NamedTuple):
    """`core/solve/settings.h` describes the functions.

    Attributes:
        free: The inputs that can affect a limit. The turn rate of the paper's robot cannot.
        curvature: How much farther than to first order an input may move the place of rest.
    """

    free: Indices
    first: Function
    following: Function
    last: Function | None
    limits: Function
    gradients: Function
    live_range: Function | None
    curvature: float


def corners_of(fleet: FleetModel, enclosure: Enclosure) -> Array:
    """The matrix from a change of the robot's state to that of its enclosure."""
    return np.tile(np.eye(fleet.robot.n), (enclosure.corners, 1))


def design_tangents(fleet: FleetModel, enclosure: Enclosure, depth: int) -> Tangents:
    """`depth` is the number of steps in which a first input can move the robot."""
    robot, (state, u), context = fleet.robot, enclosure.step.sx_in(), enclosure.limits.sx_in(1)
    stepped, braked = enclosure.step(state, u), enclosure.step(state, enclosure.brake(state))
    limits = enclosure.limits(state, context)
    seen = depends(ca.vertcat(state[fleet.pose], limits), state).any(axis=0)
    for _ in range(min(depth - 1, state.numel())):
        seen |= depends(braked, state)[seen].any(axis=0)
    free = np.flatnonzero(depends(stepped, u)[seen].any(axis=0)).tolist() or [0]
    lower, upper = (bound[free] for bound in robot.input_bounds)
    scale = (upper - lower) / 2

    by_inputs = ca.SX.sym("by_inputs", state.numel(), len(free))
    tangent = ca.vertcat(state, ca.vec(by_inputs))
    by_input = ca.jacobian(stepped, u[free]) @ ca.diag(scale)
    saturation = saturation_of(fleet, ca.vertsplit_n(state, enclosure.corners))
    if saturation:
        inside = ca.fmin(ca.fmax(u, saturation.inner[0]), saturation.inner[1])
        by_input = ca.substitute(by_input, u, inside)
    first = function([state, u], [ca.vertcat(stepped, ca.vec(by_input))])

    def carried(end: ca.SX) -> Function:
        return function([tangent], [ca.vertcat(end, ca.vec(ca.jacobian(end, state) @ by_inputs))])

    following, settle = carried(braked), enclosure.settle
    gradient = ca.jacobian(limits, state)
    rows = ca.horzcat(limits, ca.sqrt(ca.sum2(gradient**2)), gradient @ by_inputs)
    by_state = ca.horzcat(limits, gradient @ ca.sparsify(ca.DM(corners_of(fleet, enclosure))))

    curvature, (x, rest) = 0.0, robot.equilibrium
    if fleet.speeds.any():
        end = value_at(first, corners_of(fleet, enclosure) @ x, rest)
        for _ in range(depth - 1):
            end = value_at(following, end)
        gains = end.reshape(len(free) + 1, enclosure.corners, robot.n)[1:, -1][:, robot.position]
        span = np.maximum(upper - rest[free], rest[free] - lower) / scale
        curvature = _CURVATURE * float(np.nan_to_num(np.linalg.norm(gains, axis=1)) @ span)
    return Tangents(
        np.array(free, dtype=np.intp),
        first,
        following,
        None if settle is None else carried(settle(state)),
        function([tangent, context], [ca.vec(rows.T)]),
        function([state, context], [ca.vec(by_state.T)]),
        saturation
        and function([state], [ca.vertcat(*(end[free] / scale for end in saturation.outer))]),
        curvature,
    )
