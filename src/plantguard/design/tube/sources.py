"""How a plant's errors are felt away from rest, for tuning its feedback."""

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.records import DriftRecord
from plantguard.trusted.problem.sources import Sources
from plantguard.trusted.symbolic.functions import RowEvaluator

_SAMPLES = 500
_SPARE, _WILD = 1.05, 100


def share_of(sources: Sources, share: float) -> Sources:
    """A drift keeps the middle of its range."""

    def narrowed(drift: DriftRecord) -> DriftRecord:
        inset = (1 - share) * (drift.upper - drift.lower) / 2
        ends = {"lower": drift.lower + inset, "upper": drift.upper - inset}
        return drift.changed(**ends, fall=share * drift.fall, rise=share * drift.rise)

    disturbance, noise, drifts, half_gaps = sources
    return Sources(
        share * disturbance, share * noise, tuple(map(narrowed, drifts)), share * half_gaps
    )


def fed_back_noise(model: ScaledModel, sources: Sources) -> Array:
    """Infinite for each state that the kernel's feedback does not read."""
    is_read = ~model.is_constant & (np.arange(model.n) < model.plant.n + len(model.rated))
    is_read[[drift.state for drift in sources.drifts]] = True
    return np.where(is_read, sources.noise, np.inf)


class JacobianBounds:
    """The magnitudes of the step's Jacobian by the state, at states and inputs drawn at random."""

    def __init__(self, model: ScaledModel) -> None:
        self._model, self._own, self._scale = model, model.plant.n, model.scale
        size = np.clip(np.random.default_rng(0).normal(size=(_SAMPLES, model.n + model.m)), -1, 1)
        states = np.clip(model.rest + model.scale * size[:, : model.n], *model.box)
        inputs = model.rest_input + model.input_scale * size[:, model.n :]
        (found,) = RowEvaluator(model.jacobian)(states, np.clip(inputs, model.lower, model.upper))
        scaled = found.reshape(_SAMPLES, model.n, -1)[:, :, : model.n]
        sizes = np.nan_to_num(np.abs(scaled), posinf=0)
        # Where a step explodes, as in a reactor that has run away, no plan ever goes.
        steepest = sizes.max(axis=(1, 2))
        tame = sizes[steepest <= _WILD * np.median(steepest)]
        self._is_constant = model.is_constant
        self._magnitudes = tame * model.scale[:, None] / model.scale

    def felt(self, sources: Sources) -> Sources:
        """With what the constants' errors add away from rest, and no push too small to count."""
        drifting = [drift.state for drift in sources.drifts]
        known = np.where(self._is_constant, np.nan_to_num(sources.noise, posinf=0), 0)
        known[drifting] = 0
        pushes = (sources.disturbance + self._magnitudes.mean(axis=0) @ known) / self._scale
        pushes[self._is_constant] = 0
        noise = np.nan_to_num(fed_back_noise(self._model, sources), posinf=0) / self._scale
        least = max(1e-3 * pushes.max(), 1e-3 * noise.max(), 1e-9)
        pushes = np.maximum(pushes, least) * self._scale * ~self._is_constant
        pushes[drifting] = sources.disturbance[drifting]
        return sources._replace(disturbance=pushes)

    def lossy_noise(self, sources: Sources, dropouts: int) -> Array:
        """About the noise that so many lost measurements amount to. It proves nothing."""
        radius = most = np.nan_to_num(sources.noise, posinf=0)
        for _ in range(dropouts):
            grown = (self._magnitudes @ radius).max(axis=0) + sources.disturbance
            radius = np.append(grown[: self._own], radius[self._own :])
            most = np.maximum(most, _SPARE * radius)
        return np.where(self._is_constant, sources.noise, most)
