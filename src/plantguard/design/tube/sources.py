"""Where errors come from, by the whole state that the core sees."""

from typing import NamedTuple

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.scales import telling_bounds
from plantguard.errors import OptionError
from plantguard.model.arrays import Array
from plantguard.model.kernel import RowKernel
from plantguard.model.uncertainty import ErrorBounds

_ROUNDING = 1e-15  # Of a state's size, for the arithmetic of a simulated plant.
_WRAPPING = 1e-9  # What taking up to a million turns off an angle may add to its noise.
_SAMPLES = 500
_SPARE = 1.05


class Sources(NamedTuple):
    """As `pg_tube_design` has them."""

    disturbance: Array
    noise: Array
    feedback_noise: Array

    def times(self, share: float) -> "Sources":
        noises = share * self.noise, share * self.feedback_noise
        return Sources(share * self.disturbance, *noises)


def sources_of(model: ScaledModel, errors: ErrorBounds) -> Sources:
    """The user's bounds, and the errors of integration and of rounding."""
    plant, rated, is_constant = model.plant, len(model.rated), model.is_constant
    for i in np.flatnonzero(is_constant[: plant.n] & (errors.disturbance > 0)):
        raise OptionError(
            f"uncertainty: a disturbance on {plant.state_names[i]} cannot be honoured, because "
            "nothing in the model moves that state back. Give it zero. If its value is not known "
            "exactly, that is noise."
        )
    sizes = np.vstack(
        [
            telling_bounds(plant.equilibrium[0], *plant.state_bounds),
            plant.equilibrium[0],
            model.scale[: plant.n],
        ]
    )
    rounding = _ROUNDING * np.abs(np.nan_to_num(sizes, posinf=0, neginf=0)).max(axis=0)
    pushes = errors.disturbance + plant.integration_error + rounding
    disturbance = np.pad(pushes, (0, model.n - plant.n)) * ~is_constant
    noise = np.concatenate([errors.noise, np.zeros(2 * rated), errors.parameters])
    noise[plant.angles.indices] += _WRAPPING
    fed_back = np.where(is_constant, np.inf, noise)
    fed_back[plant.n + rated : model.moving] = np.inf  # Nothing depends on an input's last change.
    return Sources(disturbance, noise, fed_back)


class JacobianBounds:
    """The magnitudes of the step's Jacobian by the state, at states and inputs drawn at random."""

    def __init__(self, model: ScaledModel) -> None:
        self._own, self._scale = model.plant.n, model.scale
        size = np.clip(np.random.default_rng(0).normal(size=(_SAMPLES, model.n + model.m)), -1, 1)
        states = np.clip(model.rest + model.scale * size[:, : model.n], *model.box)
        inputs = model.rest_input + model.input_scale * size[:, model.n :]
        (found,) = RowKernel(model.jacobian)(states, np.clip(inputs, model.lower, model.upper))
        scaled = found.reshape(_SAMPLES, model.n, -1)[:, :, : model.n]
        self._is_constant = model.is_constant
        self._magnitudes = (
            np.nan_to_num(np.abs(scaled), posinf=0) * model.scale[:, None] / model.scale
        )

    def felt(self, sources: Sources) -> Sources:
        """With what the constants' errors add away from rest, and no push too small to count."""
        known = np.where(self._is_constant, np.nan_to_num(sources.noise, posinf=0), 0)
        pushes = (sources.disturbance + self._magnitudes.mean(axis=0) @ known) / self._scale
        pushes[self._is_constant] = 0
        noise = np.nan_to_num(sources.feedback_noise, posinf=0) / self._scale
        least = max(1e-3 * pushes.max(), 1e-3 * noise.max(), 1e-9)
        pushes = np.maximum(pushes, least) * self._scale * ~self._is_constant
        return sources._replace(disturbance=pushes)

    def with_dropouts(self, sources: Sources, dropouts: int) -> Sources:
        """With about the noise that so many lost measurements amount to. It proves nothing."""
        radius = most = np.nan_to_num(sources.noise, posinf=0)
        for _ in range(dropouts):
            grown = (self._magnitudes @ radius).max(axis=0) + sources.disturbance
            radius = np.append(grown[: self._own], radius[self._own :])
            most = np.maximum(most, _SPARE * radius)
        return sources._replace(feedback_noise=np.maximum(sources.feedback_noise, most))
