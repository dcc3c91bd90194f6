"""How far a continuous plant may pass its limits between two samples. It is found by sampling."""

from collections.abc import Callable

import numpy as np

from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import RowEvaluator

_PARTS, _SAMPLES = 16, 1000
_NEGLIGIBLE = 1e-9  # Of a limit's distance from the equilibrium.
_MOST_NAMED = 6
_SPREADS = (0.1, 0.03, 0.01, 0)  # Of the ranges, for the search around the worst points so far.
_SPARE = 1.05  # For rounding to two digits.


def describe_overshoots(plant: PlantModel) -> str:
    """In each limit's own unit, the worst first. It is empty for a model with no time between."""
    if plant.flow is None or not plant.limit_names:
        return ""
    found, rest = overshoots(plant), plant.equilibrium[0][None]
    rooms = RowEvaluator(plant.slack)(rest)[0][0]
    shares = found / np.where(rooms > 0, rooms, 1)
    worst = [i for i in np.argsort(-shares, kind="stable") if shares[i] > _NEGLIGIBLE]
    if not worst:
        return "no limit is passed; checked by sampling"
    listed = ", ".join(f"{plant.limit_names[i]} by {found[i]:.2g}" for i in worst[:_MOST_NAMED])
    others = ", and the others by a smaller share" * (len(worst) > _MOST_NAMED)
    return f"the plant may pass {listed}{others}; checked by sampling"


@np.errstate(all="ignore")
def overshoots(plant: PlantModel) -> Array:
    """By limit: the most by which its value falls below the straight line between two samples.

    A limit that holds at both samples is passed by no more than that.
    """
    rng, n = np.random.default_rng(0), plant.n
    points = plant.region.drawn(np.concatenate(plant.equilibrium), _SAMPLES, rng)
    low, high = points.min(axis=0), points.max(axis=0)
    # The strongest inputs bend a path the most.
    points[::2, n:] = np.where(points[::2, n:] < (low + high)[n:] / 2, low[n:], high[n:])
    worst, sagging = np.zeros(len(plant.limit_names)), _sagging(plant)
    for values in plant.parameters.settings(plant.driving_parameters):
        tried = points
        for spread in _SPREADS:
            found = sagging(tried, values)
            worst = np.fmax(worst, found.max(axis=0))
            best = tried[np.resize(found.argmax(axis=0), _SAMPLES)]
            steps = spread * (high - low) * rng.normal(size=best.shape)
            steps[: len(worst)] = 0
            tried = np.clip(best + steps, low, high)
    return _SPARE * worst


def _sagging(plant: PlantModel) -> Callable[[Array, Array], Array]:
    """From rows of a state and an input, and the parameters, to each limit's fall."""
    assert plant.flow
    advance = RowEvaluator(plant.flow.scheme.step(plant.flow.ode, plant.dt / _PARTS))
    limits = RowEvaluator(plant.limits)

    def sagging(points: Array, values: Array) -> Array:
        states, path = points[:, : plant.n], []
        for _ in range(_PARTS + 1):
            path.append(limits(states, values)[0].copy())
            states = advance(states, points[:, plant.n :], values)[0].copy()
        holds = np.all((path[0] >= 0) & (path[-1] >= 0), axis=1, keepdims=True)
        below = (np.linspace(path[0], path[-1], _PARTS + 1) - path).max(axis=0)
        return np.where(holds, np.nan_to_num(below), 0)

    return sagging
