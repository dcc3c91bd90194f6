"""States that always have unit length together: a quaternion, or an angle's cosine and sine.

No input can change that length. So in the model an error in it would never die out, although the
real plant cannot have one. The filter's model therefore pulls the length back to one.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from plantguard.model.arrays import Array
from plantguard.model.dynamics import at_values
from plantguard.model.kernel import RowKernel, function
from plantguard.model.plant import PlantModel

_PULL = 0.3  # The share of an error in the length that one step removes.
_KEPT = 1e-4  # By so much an integrator may change the length, against the length of its step.
_LOOSE = 1.5  # A bound that no such state can reach.


def unit_blocks(plant: PlantModel) -> list[range]:
    """Each run of four or two states that the step turns, and whose length at rest is one."""
    blocks: list[range] = []
    for size in (4, 2):
        for block in (range(first, first + size) for first in range(plant.n - size + 1)):
            is_free = not any(set(block) & set(other) for other in blocks)
            is_unit = abs(np.linalg.norm(plant.equilibrium[0][block]) - 1) < 1e-9
            if is_free and is_unit and _is_turned(plant, block):
                blocks.append(block)
    return blocks


def _is_turned(plant: PlantModel, block: range) -> bool:
    rng, (rest, held) = np.random.default_rng(0), plant.equilibrium
    states = np.clip(rest + rng.uniform(-1, 1, (100, plant.n)), *plant.state_bounds)
    states[:, block] /= np.linalg.norm(states[:, block], axis=1, keepdims=True)
    inputs = np.clip(held + rng.uniform(-1, 1, (100, plant.m)), *plant.input_bounds)
    following = RowKernel(plant.dynamics)(states, inputs)[0][:, block]
    moved: Array = np.abs(following - states[:, block]).max(axis=0)
    stretched = np.abs(np.linalg.norm(following, axis=1) - 1).max()
    return bool(moved.min() > 1e-9 and stretched < _KEPT * moved.max())


def with_unit_lengths(plant: PlantModel, blocks: list[range]) -> PlantModel:
    """At unit length, its step is the same. A bound of one on such a state is no limit."""
    if not blocks:
        return plant
    x, u, p = plant.parametric.sx_in()
    following, bounds = plant.parametric(x, u, p), np.array(plant.state_bounds)
    for block in map(list, blocks):
        following[block] += _PULL / 2 * (1 - ca.sumsqr(x[block])) * x[block]
        is_idle = bounds[:, block] * [[-1], [1]] >= 1
        bounds[:, block] = np.where(is_idle, [[-_LOOSE], [_LOOSE]], bounds[:, block])
    step = function([x, u, p], [following])
    loose = plant.narrowed(
        bounds, np.array(plant.input_bounds), plant.max_change, plant.constraints
    )
    return replace(
        loose, parametric=step, dynamics=at_values(step, plant.parameters.start), ode=None
    )
