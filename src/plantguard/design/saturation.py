"""The range in which an input has any effect, for a robot whose acceleration is limited.

Beyond it the model is flat, so its derivative would tell the planner that the input does nothing.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.model.fleet import FleetModel
from plantguard.trusted.symbolic.functions import Function, Symbol, function, value_at

_HALVINGS = 12
_FLAT, _INSIDE = 1e-9, 1e-6  # Of all that an input can change, and of its range.


class Saturation(NamedTuple):
    """Each has the lower ends and the upper ones, in terms of the state enclosure.

    Attributes:
        outer: Beyond these, an input does the same to every state in the enclosure.
        inner: Within these, it has an effect on every one.
    """

    outer: tuple[Symbol, Symbol]
    inner: tuple[Symbol, Symbol]


def saturation_of(fleet: FleetModel, corners: list[Symbol]) -> Saturation | None:
    """None if the speeds are linear in the inputs."""
    robot, speeds = fleet.robot, np.flatnonzero(fleet.speeds).tolist()
    (x, u), (centre, rest) = robot.dynamics.sx_in(), robot.equilibrium
    slopes = ca.jacobian(robot.dynamics(x, u)[speeds, :], u)
    if not ca.depends_on(slopes, u):
        return None
    at_rest = np.abs(value_at(function([x, u], [slopes]), centre, rest)).reshape(-1, robot.m)
    ranges = []
    for j, (lower, upper) in enumerate(np.transpose(robot.input_bounds)):
        effect = robot.dynamics(x, ca.if_else(np.arange(robot.m) == j, u, rest))
        effect = effect[speeds[np.nan_to_num(at_rest[:, j]).argmax()]]
        with_slope = function([x, u[j]], [effect, ca.jacobian(effect, u[j])])
        ranges.append([_live_range(with_slope, corner, lower, upper) for corner in corners])
    lows, highs = (
        [ca.vertcat(*(own[c][end] for own in ranges)) for c in (0, -1)] for end in (0, 1)
    )
    margin = _INSIDE * np.ptp(robot.input_bounds, axis=0)
    low, high = ca.fmax(*lows) + margin, ca.fmin(*highs) - margin
    return Saturation(
        (ca.fmin(*lows), ca.fmax(*highs)),
        (ca.fmin(low, (low + high) / 2), ca.fmax(high, (low + high) / 2)),
    )


def _live_range(effect: Function, state: Symbol, lower: float, upper: float) -> list[Symbol]:
    """It follows the tangent at the middle of the effect, and keeps an end only if it is flat."""
    ends, low, high = [effect(state, end)[0] for end in (lower, upper)], lower, upper
    rise, middle = ends[1] - ends[0], (ends[0] + ends[1]) / 2
    for _ in range(_HALVINGS):
        tried = (low + high) / 2
        is_short = (effect(state, tried)[0] - middle) * rise < 0
        low, high = ca.if_else(is_short, tried, low), ca.if_else(is_short, high, tried)
    value, slope = effect(state, low)
    edges = [ca.fmin(ca.fmax(low + (end - value) / slope, lower), upper) for end in ends]
    return [
        ca.if_else(ca.fabs(effect(state, edge)[0] - end) < _FLAT * ca.fabs(rise), edge, bound)
        for edge, end, bound in zip(edges, ends, (lower, upper), strict=True)
    ]
