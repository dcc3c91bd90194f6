"""Where a policy comes to rest: at the equilibrium that is nearest by its own LQR's cost."""

import casadi as ca
import numpy as np
from scipy import linalg

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.family import Family
from plantguard.design.terminal.search import Explorer
from plantguard.design.terminal.terminal import Terminal
from plantguard.design.tube.gains import Gains
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, function, sparse

_SETTLED = 0.5  # Of the room that the tube leaves.


def resting(model: ScaledModel, family: Family, lqr_cost: Array) -> Function:
    """From a state to that equilibrium, its input, and the squared distance."""
    (x, _), is_constant = model.symbols(), model.is_constant
    error, along = model.error(family.straightened(x), model.rest), family.states
    # The nearest has the same constants, as nothing can change them.
    cost = lqr_cost + 1e6 * np.trace(lqr_cost) * np.diag(is_constant)
    away = np.eye(model.n) - along @ np.linalg.solve(along.T @ cost @ along, along.T @ cost)
    away[is_constant], away[:, model.moving :] = 0, 0
    gap = sparse(np.where(np.abs(away) < 1e-9, 0, away)) @ error
    state = family.bent(family.straightened(x) - model.scale * gap)
    return function([x], [ca.vertcat(state, family.hold(state), ca.bilin(lqr_cost, gap, gap))])


def settled_distance(gains: Gains, room: Array) -> float:
    """From within it, the way to rest takes only part of each scaled state's and input's room."""
    outputs = np.vstack([np.eye(len(gains.cost)), gains.feedback])
    reach = np.einsum("ij,ji->i", outputs, linalg.solve(gains.cost, outputs.T))
    return float(np.min((_SETTLED * room) ** 2 / np.maximum(reach, 1e-300)))


def comes_to_rest(
    model: ScaledModel, terminal: Terminal, nearest: Function, settled: float, steps: int
) -> bool:
    """Whether the terminal policy brings most of its set that near to rest, within `steps`."""
    x, _ = model.symbols()
    advance = RowEvaluator(
        function([x], [model.step(x, terminal.policy(x)), nearest(x)[model.n :]])
    )
    points = Explorer(model, terminal.margin).sample(100)
    arrived = np.zeros(len(points), dtype=bool)
    for _ in range(steps):
        following, rest = advance(points)
        is_held = np.all((rest[:, :-1] >= model.lower) & (rest[:, :-1] <= model.upper), axis=1)
        points, arrived = following.copy(), arrived | (is_held & (rest[:, -1] <= settled))
    return bool(arrived.mean() > 0.8)
