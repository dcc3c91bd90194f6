"""How far from its equilibrium a plant can be brought back, judged on its linearisation."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from plantguard.design.model import ScaledModel
from plantguard.design.scales import scales, usable_inputs
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import value_at

_STEPS = 100
_MOST_GROWTH = 30.0
_MOST_ROWS = 30  # The nearest limits. Hundreds would slow the solver for little.


def well_scaled_model(plant: PlantModel) -> ScaledModel:
    """The model, with each unbounded state sized by the most that it can be brought back from."""
    first = scales(plant)
    model = ScaledModel(plant, first)
    if not first.guessed.any() or not plant.rests:
        return model
    axes = np.eye(plant.n, model.n)[first.guessed]
    growth = np.ones(plant.n)
    growth[first.guessed] = reach(model, np.zeros((1, model.n)), axes, _STEPS, _MOST_GROWTH)
    return ScaledModel(plant, first._replace(states=first.states * np.maximum(growth, 1)))


def reach(model: ScaledModel, ends: Array, directions: Array, horizon: int, most: float) -> Array:
    """How far along each direction a state can lie and still be steered into the hull of `ends`.

    All is in scaled errors. The variables are that distance, the states, the inputs, and a weight
    for each end.
    """
    n, count = model.n, horizon + 1
    dynamics = sparse.eye(n * count) - sparse.kron(sparse.eye(count, k=-1), model.a)
    driven = -sparse.kron(sparse.eye(count, horizon, k=-1), model.b)
    last = sparse.eye(n, n * count, k=n * horizon)
    equal = sparse.bmat(
        [[dynamics, driven, None], [last, None, -ends.T], [None, None, np.ones((1, len(ends)))]]
    )
    sides = np.eye(1, equal.shape[0], equal.shape[0] - 1).ravel()

    # A limit on one state alone is a bound, which is much cheaper for the solver than a row.
    jacobian, room = model.jacobian_at_rest(model.slack), value_at(model.slack, model.rest)
    general = np.count_nonzero(jacobian, axis=1) > 1
    states = np.tile([-np.inf, np.inf], (n, 1))
    states[model.fenced] = -1, 1
    for row, i in np.argwhere(jacobian * ~general[:, None]):
        states[i] = np.clip(
            states[i], *sorted([-room[row] / jacobian[row, i], jacobian[row, i] * np.inf])
        )
    distances = room / np.maximum(np.linalg.norm(jacobian, axis=1), 1e-100)
    general[np.flatnonzero(general)[np.argsort(distances[general])[_MOST_ROWS:]]] = False
    limits = sparse.kron(sparse.eye(count), -jacobian[general])
    within = limits @ sparse.eye(n * count, 1 + equal.shape[1], k=1)
    inputs = (usable_inputs(model.plant) - model.rest_input) / model.input_scale
    weights = np.tile([0, 1], (len(ends), 1))
    bounds = np.vstack(
        [[0, most], np.tile(states, (count, 1)), np.tile(inputs.T, (horizon, 1)), weights]
    )

    cost, rooms, found = -np.eye(1, len(bounds)).ravel(), np.tile(room[general], count), []
    for direction in directions:
        start = np.pad(-direction, (0, equal.shape[0] - n))[:, None]
        result = linprog(cost, within, rooms, sparse.hstack([start, equal]), sides, bounds)
        found.append(-result.fun if result.status == 0 else 0.0)
    return np.array(found)
