"""The natural size of each state and input, so that the choice of units does not matter."""

from typing import NamedTuple

import numpy as np

from plantguard.model.parameters import Parameters
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.model.region import max_one
from plantguard.trusted.symbolic.functions import (
    Function,
    RowEvaluator,
    function,
    jacobian_at,
    stacked,
)

_RESPONSE_STEPS = 100
_FAR, _ENDLESS = 1e6, 1e12  # Times a value's size at rest, or one.


class Scales(NamedTuple):
    """`guessed` marks the states that only the dynamics give a size, `fenced` those that the
    constraints enclose on both sides."""

    states: Array
    inputs: Array
    guessed: Mask
    fenced: Mask


def scales(plant: PlantModel) -> Scales:
    """Half the range, or else what the constraints or the dynamics suggest."""
    x, u = plant.equilibrium
    states, inputs = _room(x, *plant.state_bounds), _room(u, *usable_inputs(plant))
    fenced = np.zeros(len(x), dtype=bool)
    for i in np.flatnonzero(np.isnan(states)):
        found = [1.0] if i in plant.angles.indices else _distances_to_zero(plant.slack, x, int(i))
        distances = [distance for distance in found if distance < np.inf]
        if distances:
            states[i], fenced[i] = np.mean(distances), len(distances) == 2

    point = np.concatenate([x, u])
    rough = np.nan_to_num(np.concatenate([states, inputs]), nan=1.0)
    a, b = np.hsplit(jacobian_at(stacked(plant.dynamics), point, rough), [len(x)])
    responses = [b]
    while len(responses) < _RESPONSE_STEPS and np.abs(responses[-1]).max() < 1e100:
        responses.append(a @ responses[-1] + b)
    response = np.maximum.accumulate(np.abs(responses))

    # An unbounded input is sized to sweep a bounded state in a fifth of those steps.
    sweep = np.nan_to_num(response[len(response) // 5] / states[:, None]).max(axis=0)
    inputs = np.where(np.isnan(inputs), 1 / np.where(sweep > 0, sweep, 1), inputs)
    # An unbounded state is sized by how far full inputs move it until another meets its limit.
    moved = response @ inputs
    # A bound like 1e9 stands for infinity.
    is_vast = (moved[-1] > 0) | (states > 1e2 * _FAR * max_one(x))
    states[is_vast & (states > 1e4 * moved[-1]) & (states >= 1e3)] = np.nan
    within = ~(moved > states).any(axis=1)
    reached = moved[min(int(within.sum()), len(moved) - 1)]
    unknown = np.where(reached > 0, reached, np.maximum(np.abs(x), 1))
    return Scales(np.where(np.isnan(states), unknown, states), inputs, np.isnan(states), fenced)


def usable_inputs(plant: PlantModel) -> Array:
    """The input bounds, narrowed by the input constraints as each input alone leaves its rest."""
    x, rest = plant.equilibrium
    bounds = telling_bounds(rest, *plant.input_bounds)
    u = plant.input_constraints.sx_in(1)
    slack = function([u], [plant.input_constraints(x, u, plant.parameters.start)])
    for j in range(plant.m if plant.input_labels else 0):
        ends = rest[j] + np.multiply([-1, 1], _distances_to_zero(slack, rest, j))
        bounds[:, j] = np.clip(bounds[:, j], *ends)
    return bounds


def telling_bounds(centre: Array, lower: Array, upper: Array) -> Array:
    """With infinity for each bound that says nothing of a value's size, as 1e20 for "none" does.

    Such a bound is far beyond the other one, or beyond any physical quantity. It is still checked.
    """
    distances, size = np.array([centre - lower, upper - centre]), max_one(centre)
    is_lopsided = (distances > _FAR * np.maximum(size, distances[::-1])) & (distances[::-1] > 0)
    is_endless = is_lopsided | (distances > _ENDLESS * size)
    return np.where(is_endless, [[-np.inf], [np.inf]], [lower, upper])


def parameter_scales(parameters: Parameters) -> Array:
    """Half the range, where that says anything."""
    room = _room(parameters.start, parameters.lower, parameters.upper)
    return np.where(np.isnan(room), max_one(parameters.start), room)


def _room(centre: Array, lower: Array, upper: Array) -> Array:
    """Half the range, or the distance to the only bound, or NaN."""
    lower, upper = telling_bounds(centre, lower, upper)
    half, nearest = (upper - lower) / 2, np.minimum(centre - lower, upper - centre)
    room = np.where(np.isfinite(half), half, nearest)
    return np.where(np.isfinite(room) & (room > 0), room, np.nan)


def _distances_to_zero(values: Function, centre: Array, axis: int) -> list[float]:
    """How far one entry can fall, and how far rise, before one of the values is below zero."""
    slack, found = RowEvaluator(values), []
    for sign in (-1, 1):
        distances = np.geomspace(1e-9, 1e9, 400)
        for _ in range(4):
            points = np.tile(centre, (len(distances), 1))
            points[:, axis] += sign * distances
            first = int(np.argmax((slack(points)[0] < 0).any(axis=1)))
            distances = np.linspace(distances[first - 1], distances[first], 400)
            if first == 0:
                break
        found.append(distances[0] if first else np.inf)
    return found
