"""States that always have unit length together: a quaternion, or an angle's cosine and sine.

No input can change that length. So in the model an error in it would never die out, although the
real plant cannot have one. The filter's model therefore pulls the length back to one.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from plantguard.model.arrays import Array
from plantguard.model.kernel import RowKernel, function
from plantguard.model.traced import PlantModel
from plantguard.model.uncertainty import ErrorBounds

DRIFT = 1e-5  # How far from one the true length may be.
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
    """Tried throughout the bounds."""
    rng, parameters = np.random.default_rng(0), plant.parameters

    def drawn(centre: Array, lower: Array, upper: Array) -> Array:
        ends = [np.where(np.isinf(end), centre + np.sign(end), end) for end in (lower, upper)]
        return np.asarray(rng.uniform(ends[0], ends[1], (200, len(centre))))

    states = drawn(plant.equilibrium[0], *plant.state_bounds)
    states[:, block] = rng.normal(size=(len(states), len(block)))
    states[:, block] /= np.linalg.norm(states[:, block], axis=1, keepdims=True)
    inputs = drawn(plant.equilibrium[1], *plant.input_bounds)
    values = drawn(parameters.start, parameters.lower, parameters.upper)
    following = RowKernel(plant.parametric)(states, inputs, values)[0][:, block]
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
        is_idle = ((reach := bounds[:, block] * [[-1], [1]]) >= 1) & (reach < 1.1)
        bounds[:, block] = np.where(is_idle, [[-_LOOSE], [_LOOSE]], bounds[:, block])
    step = function([x, u, p], [following])
    return replace(plant.with_state_bounds(bounds), parametric=step, ode=None)


def allowing_for_drift(errors: ErrorBounds, blocks: list[range]) -> ErrorBounds:
    """A simulator's length drifts. The pull on that counts as a disturbance."""
    is_pulled = np.isin(np.arange(len(errors.disturbance)), [i for block in blocks for i in block])
    return errors._replace(disturbance=errors.disturbance + 1.01 * _PULL * DRIFT * is_pulled)
