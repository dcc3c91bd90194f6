"""The kernel's checks again, in plain NumPy, for many plans at once.

Each gives the least margin of each plan. A plan is safe if that is zero or more.
"""

import numpy as np
import shapely


def _within(values, bounds):
    return np.minimum(values - bounds[0], bounds[1] - values).reshape(len(values), -1).min(axis=1)


def _admissible(inputs, bounds):
    """Input bounds are exact, and forgive no rounding."""
    return np.where(_within(inputs, bounds) >= 0, np.inf, -np.inf)


def plant_margin(step, state_bounds, input_bounds, terminal, x, inputs):
    margins = [_admissible(inputs, input_bounds), _within(x, state_bounds)]
    for u in inputs.swapaxes(0, 1):
        x = step(x, u)
        margins.append(_within(x, state_bounds))
    return np.min([*margins, terminal(x)], axis=0)


def _nearest(path):
    """From the origin, along straight ways between points that are complex numbers."""
    start, move = path[:-1], np.diff(path, axis=0)
    share = -(start * move.conj()).real / np.maximum(np.abs(move) ** 2, 1e-300)
    return np.abs(start + np.clip(share, 0, 1) * move).min(axis=0)


def fleet_margin(world, x, first):
    """Each robot takes its first input and then brakes. The first axis of `x` is the plan."""
    path = [x, world.step(x, first)]
    while len(path) <= world.horizon:
        path.append(world.step(path[-1], world.brake(path[-1])))
    places = np.array(path)[..., :2]
    points, (a, b) = places @ [1, 1j], np.triu_indices(x.shape[1], 1)
    ways = shapely.linestrings(np.moveaxis(places, 0, -2))
    margins = [
        _within(np.stack(path, axis=1), world.state_bounds)[:, None],
        _admissible(first, world.input_bounds)[:, None],
        world.wall - world.margin - np.abs(places).max(axis=(0, 3)),
        _nearest(points[..., a] - points[..., b]) - world.separation,
        _nearest(points - complex(*world.disc[:2])) - world.disc[2] - world.margin,
        shapely.distance(ways, shapely.Polygon(world.polygon)) - world.margin,
    ]
    return np.hstack(margins).min(axis=1)
