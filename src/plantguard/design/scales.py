"""The natural size of each state and input, so that the choice of units does not matter."""

from typing import NamedTuple

import numpy as np

from plantguard.model.arrays import Array, Mask
from plantguard.model.kernel import Function, RowKernel, function, jacobian_at, stacked
from plantguard.model.traced import PlantModel

_RESPONSE_STEPS = 100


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
    states[(moved[-1] > 0) & (states > 1e4 * moved[-1]) & (states >= 1e3)] = np.nan
    within = ~(moved > states).any(axis=1)
    reached = moved[min(int(within.sum()), len(moved) - 1)]
    unknown = np.where(reached > 0, reached, np.maximum(np.abs(x), 1))
    return Scales(np.where(np.isnan(states), unknown, states), inputs, np.isnan(states), fenced)


def usable_inputs(plant: PlantModel) -> Array:
    """The input bounds, narrowed by the input constraints as each input alone leaves its rest."""
    bounds, (x, rest) = np.array(plant.input_bounds), plant.equilibrium
    u = plant.input_constraints.sx_in(1)
    slack = function([u], [plant.input_constraints(x, u, plant.parameters.start)])
    for j in range(plant.m if plant.input_labels else 0):
        ends = rest[j] + np.multiply([-1, 1], _distances_to_zero(slack, rest, j))
        bounds[:, j] = np.clip(bounds[:, j], *ends)
    return bounds


def _room(centre: Array, lower: Array, upper: Array) -> Array:
    """Half the range, or the distance to the only bound, or NaN."""
    half, nearest = (upper - lower) / 2, np.minimum(centre - lower, upper - centre)
    room = np.where(np.isfinite(half), half, nearest)
    return np.where(np.isfinite(room) & (room > 0), room, np.nan)


def _distances_to_zero(values: Function, centre: Array, axis: int) -> list[float]:
    """How far one entry can fall, and how far rise, before one of the values is below zero."""
    slack, found = RowKernel(values), []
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
