"""Disturbance channels: the directions in which uncertain constants mostly push the state."""

from typing import NamedTuple

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.trusted.arrays import Array
from plantguard.trusted.problem.sources import Sensitivity
from plantguard.trusted.symbolic.functions import jacobian_at, stacked

_MAJOR = 0.3  # Of the largest singular value.


class Channels(NamedTuple):
    """As `pg_hints` has them."""

    along: Array
    onto: Array


def channels_of(given: Sensitivity, model: ScaledModel, half_widths: Array) -> Channels:
    """They suit a tube at rest that has these half-widths, by state and input."""
    point, scale = np.append(model.rest, model.rest_input), model.sizes
    bends = jacobian_at(stacked(given.derivative), point, scale).reshape(
        model.n, len(given.states), -1
    )
    units = np.maximum(half_widths[: model.n], 1e-6 * np.max(half_widths / scale) * model.scale)
    effects = (bends * half_widths[given.states, None] * half_widths).reshape(model.n, -1) / units[
        :, None
    ]
    directions, sizes, _ = np.linalg.svd(effects, full_matrices=False)
    major = directions.T[sizes > _MAJOR * sizes[0]] * ~model.is_constant
    lengths = np.linalg.norm(major * units / model.scale, axis=1, keepdims=True)
    return Channels(major * units / lengths, major / units * lengths)
