"""How far a continuous plant may pass its limits between two samples. It is found by sampling."""

import numpy as np

from plantguard.model.arrays import Array
from plantguard.model.kernel import RowKernel
from plantguard.model.traced import PlantModel

_PARTS, _SAMPLES = 16, 1000
_NEGLIGIBLE = 1e-9  # Of a limit's distance from the equilibrium.
_MOST_NAMED = 6


def describe_overshoots(plant: PlantModel) -> str:
    """In each limit's own unit, the worst first. It is empty for a model with no time between."""
    if plant.flow is None or not plant.limit_names:
        return ""
    found, rest = overshoots(plant), plant.equilibrium[0][None]
    rooms = RowKernel(plant.slack)(rest)[0][0]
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
    assert plant.flow
    region, n, rng = plant.region, plant.n, np.random.default_rng(0)
    advance = RowKernel(plant.flow.scheme.step(plant.flow.ode, plant.dt / _PARTS))
    limits, rest = RowKernel(plant.limits), np.concatenate(plant.equilibrium)
    points = region.drawn(rest, _SAMPLES, rng)
    # The strongest inputs bend a path the most.
    middle = points[:, n:].mean(axis=0)
    ends = np.where(points[::2, n:] < middle, points[:, n:].min(axis=0), points[:, n:].max(axis=0))
    points[::2, n:] = ends
    worst = np.zeros(len(plant.limit_names))
    for values in plant.parameters.settings(plant.driving_parameters):
        states, path = points[:, :n], []
        for _ in range(_PARTS + 1):
            path.append(limits(states, values)[0].copy())
            states = advance(states, points[:, n:], values)[0].copy()
        holds = np.all((path[0] >= 0) & (path[-1] >= 0), axis=1)
        below = (np.linspace(path[0], path[-1], _PARTS + 1) - path)[:, holds]
        worst = np.fmax(worst, below.max(axis=(0, 1), initial=0))
    return worst
