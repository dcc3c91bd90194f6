"""Choosing a horizon."""

import logging

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.progress import report
from plantguard.design.reach import reach
from plantguard.design.terminal.search import Explorer
from plantguard.design.terminal.terminal import Terminal
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import function
from plantguard.trusted.symbolic.operations import is_affine

_HORIZONS = (20, 30, 40, 60, 80, 120)
_ON_AVERAGE, _AT_WORST = 0.985, 0.9
_FAR_MORE = 1.3  # Times the reach, on average.
_AXES, _OBLIQUE = 6, 8
_MOST_VALUES = 1000  # States times steps. It bounds the time to choose, and the time of each call.
_FARTHEST = 2.0  # In scaled states.


def choose_horizon(model: ScaledModel, terminal: Terminal, most: int) -> int:
    """The shortest that reaches nearly as far as the longest, judged on the linearisation."""
    affordable = [h for h in _HORIZONS if h * model.n <= _MOST_VALUES]
    horizons = sorted({min(h, most) for h in affordable})
    if len(horizons) < 2:
        return min(_HORIZONS[0], most)
    report("choosing the horizon")
    ends = (Explorer(model, terminal.margin).sample(400) - model.rest) / model.scale
    x, _ = model.symbols()
    if not is_affine(model.slack(x), x):
        # The hull of a set with holes claims too much, so only its points of rest count.
        moving = model.jacobian_at_rest(function([x], [terminal.shape.parts(x)[1]]))
        ends -= ends @ np.linalg.pinv(moving) @ moving
    directions = _directions(model)
    farthest = reach(model, ends, directions, horizons[-1], _FARTHEST) + 1e-6
    shortest, longest = 0, len(horizons) - 1
    while shortest < longest:
        middle = (shortest + longest) // 2
        share = (reach(model, ends, directions, horizons[middle], _FARTHEST) + 1e-6) / farthest
        if share.mean() >= _ON_AVERAGE and share.min() >= _AT_WORST:
            longest = middle
        else:
            shortest = middle + 1
    if horizons[shortest] == most < affordable[-1]:
        beyond = reach(model, ends, directions, affordable[-1], _FARTHEST) + 1e-6
        if (gain := np.mean(beyond / farthest)) > _FAR_MORE:
            logging.getLogger("plantguard").warning(
                "plantguard: the horizon is cut to %d steps to keep each call quick, and that "
                "holds this plant back. With horizon=%d, it could go about %.1f times as far "
                "from rest.",
                *(most, affordable[-1], gain),
            )
    return horizons[shortest]


def horizon_to_return(model: ScaledModel, steps: int, most: int) -> int:
    """For a plant that never rests, and takes up to so many steps to return to its terminal set."""
    wanted = int(np.clip(steps // 4, _HORIZONS[0], _HORIZONS[3]))
    return min(wanted, max(_MOST_VALUES // model.n, _HORIZONS[0]), most)


def _directions(model: ScaledModel) -> Array:
    """Ways out from the equilibrium: all round in a plane, and otherwise a sample."""
    n = model.plant.n
    if n == 2:
        turns = np.linspace(0, 2 * np.pi, 20, endpoint=False)
        directions = np.column_stack([np.cos(turns), np.sin(turns)])
    else:
        rng = np.random.default_rng(0)
        axes = rng.permutation(np.eye(n) * rng.choice([-1, 1], n))[:_AXES]
        directions = np.vstack([axes, rng.normal(size=(_OBLIQUE, n))])
    directions /= np.abs(directions).max(axis=1, keepdims=True)
    return np.pad(directions, ((0, 0), (0, model.n - n)))
