"""The longest step of a robot, bounded over all its states and inputs by branch and bound."""

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.model.robots import Robots
from plantguard.trusted.problem.enclosures import changes_of, moving_states
from plantguard.trusted.symbolic.functions import RowEvaluator, function, seen_by
from plantguard.trusted.symbolic.intervals import Interval, enclose

_TIGHT = 1.002  # A bound this near to a step that was found is good enough.
_MOST_BOXES, _ROUNDS = 4000, 60
_ROUNDING = 1e-9


def most_slip(fleet: Robots, errors: ErrorBounds, *, coasts: bool) -> Array:
    """By state, in any one step."""
    if not errors.slip.any():
        return errors.slip
    motion = np.full(fleet.robot.n, longest_step(fleet, moving_states(fleet, coasts=coasts)))
    for i in np.flatnonzero(fleet.speeds & coasts & (errors.slip > 0)).tolist():
        motion[i] += longest_step(fleet, [i])
    return errors.slip * np.where(errors.slip > 0, motion, 0)


def longest_step(fleet: Robots, states: list[int]) -> float:
    """Of the model, in these states. It is infinite if interval arithmetic finds no bound."""
    robot = fleet.robot
    x, u = robot.dynamics.sx_in()
    both, change = ca.vertcat(x, u), changes_of(robot.parametric, ~fleet.speeds)
    move = function([both], [change(x, u, robot.parameters.start)[states]])
    low, high = (ca.SX.sym(end, both.numel()) for end in ("low", "high"))
    bound = RowEvaluator(function([low, high], [enclose(move, Interval(low, high)).size()]))

    def lengths(boxes: Array) -> Array:
        moves = bound(boxes[:, 0], boxes[:, 1])[0]
        return np.asarray(np.nan_to_num(np.linalg.norm(moves, axis=1), nan=np.inf, posinf=np.inf))

    whole = np.hstack([robot.state_bounds, robot.input_bounds])
    for i in fleet.turning:
        whole[:, i] = whole[:, i] if np.isfinite(whole[:, i]).all() else (-np.pi, np.pi)
    is_seen = seen_by(move)
    whole = np.where(is_seen, whole, np.concatenate(robot.equilibrium))
    axes = np.flatnonzero(is_seen & np.isfinite(whole).all(axis=0))
    boxes, reached, settled = whole[None], 0.0, 0.0
    for turn in range(_ROUNDS):
        middles = np.where(np.isfinite(boxes).all(axis=1), boxes.mean(axis=1), 0)
        reached = max(reached, lengths(np.stack([middles, middles], axis=1)).max())
        bounds = lengths(boxes)
        is_open = bounds > _TIGHT * reached
        if not is_open.any() or not len(axes) or len(boxes) > _MOST_BOXES or turn == _ROUNDS - 1:
            break
        settled = max(settled, bounds[~is_open].max(initial=0))
        boxes = _halved(boxes[is_open], axes[turn % len(axes)])
    return (1 + _ROUNDING) * max(settled, float(bounds.max()))


def _halved(boxes: Array, axis: int) -> Array:
    lower, upper = boxes.copy(), boxes.copy()
    lower[:, 1, axis] = upper[:, 0, axis] = boxes[:, :, axis].mean(axis=1)
    return np.concatenate([lower, upper])
