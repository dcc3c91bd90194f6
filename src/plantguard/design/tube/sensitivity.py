"""The step's derivative by its uncertain constants, by which the core bounds their effect."""

from dataclasses import replace

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.record import SensitivityDesign
from plantguard.model.arrays import Array
from plantguard.model.kernel import function, jacobian_at, stacked
from plantguard.model.operations import bent_by, roughened_by

_MAJOR = 0.3  # Of the largest singular value.


def sensitivity_of(model: ScaledModel, noise: Array) -> SensitivityDesign | None:
    """For each constant that has an error and in which the step is smooth, but not linear."""
    if model.is_opaque or not np.any(model.is_constant & (noise > 0)):
        return None
    x, u = model.symbols()
    following, both = model.step(x, u), ca.vertcat(x, u)
    is_apt = bent_by(following, both) & ~roughened_by(following, both)
    states = np.flatnonzero(model.is_constant & (noise > 0) & is_apt[: model.n])
    if not len(states):
        return None
    derivative = function([x, u], [ca.vec(ca.jacobian(following, x[states.tolist()]).T)])
    return SensitivityDesign(len(states), 0, states, derivative, *np.zeros((2, 0, model.n)))


def with_lines(
    given: SensitivityDesign, model: ScaledModel, half_widths: Array
) -> SensitivityDesign:
    """The lines suit a tube at rest that has these half-widths, by state and input."""
    point, scale = np.append(model.rest, model.rest_input), model.sizes
    bends = jacobian_at(stacked(given.derivative), point, scale).reshape(model.n, given.count, -1)
    units = np.maximum(half_widths[: model.n], 1e-6 * np.max(half_widths / scale) * model.scale)
    effects = (bends * half_widths[given.states, None] * half_widths).reshape(model.n, -1) / units[
        :, None
    ]
    directions, sizes, _ = np.linalg.svd(effects, full_matrices=False)
    major = directions.T[sizes > _MAJOR * sizes[0]] * ~model.is_constant
    lengths = np.linalg.norm(major * units / model.scale, axis=1, keepdims=True)
    lines, onto = major * units / lengths, major / units * lengths
    return replace(given, line_count=len(major), lines=lines, onto_lines=onto)
