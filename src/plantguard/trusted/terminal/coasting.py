"""A robot whose speeds decay under its resting input has only so far to go.

Let s be the speeds' distance from rest, and q the other states. While |s| <= c, bounds on the
step's slopes and on the slip give

    |s+| <= M |s|,    |q+ - q| <= N |s|,    for every q.

If M c < c, the speeds stay that small, and all later travel is at most N (I - M)^-1 |s|. A plan's
last step widens the box by that much. One step later, the same bound lies within that box.
"""

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.backups import Backup, NoProof
from plantguard.trusted.problem.enclosures import (
    Enclosure,
    driving_box,
    driving_values,
    loose_step,
    moving_states,
    true_parameters,
    with_radius,
)
from plantguard.trusted.problem.whole_robot import AnyRobots, padded, with_brake
from plantguard.trusted.symbolic.functions import Function, function, sparse, value_at
from plantguard.trusted.symbolic.intervals import Interval, added, enclose, exactly
from plantguard.trusted.symbolic.slopes import ANYWHERE, slopes_of

_SPARE = 1.001  # Covers the rounding in the matrices.
_SLOWEST = 0.999  # The most of a speed that may be left after a step.


def coasting(given: AnyRobots, errors: ErrorBounds, slow: Array) -> Backup[AnyRobots]:
    """`slow` is a hint: by own state, how slow each speed is where a plan ends."""
    own, rest = given.robot, given.robot.equilibrium[1]
    for i in np.flatnonzero(given.limited & (errors.disturbance > 0)):
        raise NoProof(f"the disturbance on {own.state_names[i]} would move it without bound")
    inputs, x = np.array(own.input_bounds), own.parametric.sx_in(0)
    fleet = with_brake(given, function([x], [ca.SX(rest)]), inputs, own.max_change)
    robot, whole = fleet.robot, padded(errors, fleet.robot.n)
    box, u = ca.SX.sym("box", 2 * robot.n), ca.SX.sym("u", robot.m)
    now = Interval(*ca.vertsplit_n(box, 2))
    step = function(
        [box, u], [loose_step(fleet, whole, robot.parametric, now, exactly(u), coasts=True)]
    )
    speeds, centre = np.flatnonzero(given.speeds).tolist(), robot.equilibrium[0]
    decay, travel = _rates(given, errors, slow)
    travel = _SPARE * np.maximum(travel, _travel_of_boxes(step, centre, rest, speeds, slow))
    weights = _weights(decay, slow[speeds])

    sizes = added(now, exactly(ca.SX(-centre))).size()
    share = (1 + 1e-15) * ca.mmax(sizes[speeds] / weights)
    left = sparse(_SPARE * travel @ np.linalg.inv(np.eye(len(speeds)) - decay)) @ sizes[speeds]
    left = ca.densify(ca.vertcat(left, ca.SX(robot.n - own.n, 1)))
    settled = added(now, Interval(-left, left))
    for end, side in zip(settled, (-1, 1), strict=True):
        end[speeds] = centre[speeds] + side * share * weights
    # A rate limit must have let the input come to rest too.
    drift = ca.vertcat(ca.fmax(share - 1, 0) * 1e6, sizes[own.n :, :] * 1e6)
    p = fleet.limits.sx_in(1)
    least = enclose(fleet.limits, now, true_parameters(robot, whole, p)).low
    movement = travel @ weights * _SPARE
    heading = given.footprint.radius * movement[given.pose[-1]] if given.footprint else 0
    enclosure = Enclosure(
        step=step,
        brake=function([box], [robot.brake(now.low)]),
        limits=with_radius(fleet, box, p, least),
        drift=function([box], [drift]),
        corners=2,
        settle=function([box], [ca.vertcat(*settled)]),
        creep=float(movement[own.position].max() + heading),
    )
    return Backup(given, fleet, whole, enclosure, np.zeros(own.n), inputs)


def _rates(fleet: AnyRobots, errors: ErrorBounds, slow: Array) -> tuple[Array, Array]:
    """M, and N with a row for each state. That of a speed is zero."""
    robot, speeds = fleet.robot, fleet.speeds
    (centre, rest), x = robot.equilibrium, robot.parametric.sx_in(0)
    resting = ca.if_else(speeds, centre, x)
    p = ca.SX.sym("p", robot.parameters.size)
    change = function([x, p], [robot.parametric(resting, rest, p) - resting])
    anywhere = np.outer([-ANYWHERE, ANYWHERE], np.ones(robot.n))
    moved = enclose(change, Interval(*map(ca.SX, anywhere)), driving_values(robot, errors))
    if np.any(ca.evalf(moved.size()).full().ravel()[fleet.limited] != 0):
        raise NoProof("interval arithmetic cannot show that it stays put at rest")
    near = np.where(speeds, centre + np.outer([-_SPARE, _SPARE], slow), anywhere)
    boxes = [near, np.array([rest, rest]), driving_box(robot, errors)]
    slopes = slopes_of(robot.parametric, boxes)[:, :, speeds]
    sizes, own = np.abs(slopes).max(axis=0), np.eye(robot.n)[:, speeds]
    changes = np.abs(slopes - own).max(axis=0)
    if not np.isfinite(sizes).all():
        raise NoProof("its step jumps, or has no bounded slope, near rest")
    travel = np.linalg.norm(sizes[moving_states(fleet, coasts=True)], axis=0)
    sizes += errors.slip[:, None] * (travel + changes * speeds[:, None])
    return (1 + 1e-12) * sizes[speeds], sizes * ~speeds[:, None]


def _travel_of_boxes(
    step: Function, centre: Array, rest: Array, speeds: list[int], slow: Array
) -> Array:
    """N as the step of a box has it, which may be wider. That keeps each plan within the last."""
    found = np.zeros((len(slow), len(speeds)))
    for column, i in enumerate(speeds):
        for other in np.flatnonzero(~np.isin(range(len(slow)), speeds)):
            width = np.zeros(len(centre))
            width[: len(slow)] = np.where(np.isin(range(len(slow)), speeds), 0, 10)
            width[i], width[other] = slow[i], 0
            box = np.append(centre - width, centre + width)
            moved = np.abs(value_at(step, box, rest) - box).reshape(2, -1)[:, other].max()
            found[other, column] = np.nan_to_num(moved, posinf=0) / slow[i]
    return found


def _weights(decay: Array, slow: Array) -> Array:
    """A `c` that is at most `slow`, and that `M` shrinks."""
    with np.errstate(all="ignore"):
        is_stable = np.abs(np.linalg.eigvals(decay)).max() < _SLOWEST
        weights = np.linalg.solve(np.eye(len(slow)) - decay, slow) if is_stable else slow
    weights = weights / (weights / slow).max()
    if not (np.all(weights > 0) and np.all(decay @ weights < (1 - 1e-9) * weights)):
        raise NoProof("its speeds are not shown to decay under the resting input")
    return np.asarray(weights)
