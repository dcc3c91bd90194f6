"""How good a feedback is, by asking the core how wide its tube is at rest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.probe import RestTube
from plantguard.design.record import TubeDesign, TubeSettings
from plantguard.design.tube.capacity import capacity_of, traced_steps
from plantguard.design.tube.channels import Channels
from plantguard.design.tube.drift import following
from plantguard.design.tube.gains import Gains
from plantguard.design.tube.narrowing import Room
from plantguard.design.tube.sources import share_of
from plantguard.trusted.arrays import Array
from plantguard.trusted.problem.sources import Sensitivity, Sources

TINY = 1e-3  # A share of the errors at which the model is as good as linear.
_CROWDED, _FULL = 0.7, 0.8  # Shares of any room. Beyond them, making the tube fit comes first.
_OPEN = 0.3  # The weight of a scaled width that no limit bounds.
_PATIENCE = 200  # Steps. A loop with so long a lag counts double.
_HALVINGS = 8

Measure = Callable[[TubeDesign, Array, Array], RestTube]
"""The core's tube for a plant that rests at a state, under an input."""


@dataclass(frozen=True, eq=False)
class Gauge:
    """For a plant that rests at the state and the input of `place`."""

    model: ScaledModel
    room: Room
    delay: int
    measure: Measure
    place: tuple[Array, Array]
    compact: bool
    sensitivity: Sensitivity | None = None
    channels: Channels | None = None
    dropout_gains: Array | None = None

    def tube(self, sources: Sources, gains: Gains, lead: int = 0) -> RestTube:
        """After `lead` steps of an ordinary tube, as at the end of a plan."""
        tube = self.draft(sources, gains)
        return self.measure(
            tube._replace(hints=tube.hints.changed(most_backup_steps=lead)), *self.place
        )

    def cost(self, sources: Sources, share: float, gains: Gains) -> float:
        """Roughly the logarithm of the volume that is lost, judged by this share of the errors."""
        model, tube = self.model, self.tube(share_of(sources, share), gains)
        half_widths = tube.half_widths / share
        shares = self.room.shares(half_widths)
        is_open = np.isinf(self.room.distances) & np.pad(~model.is_constant, (0, model.m))
        cost = shares.sum() + _OPEN * (half_widths / model.sizes)[is_open].sum()
        # What the feedback takes of the inputs also slows every plan, so it counts again.
        cost += shares[model.n : len(half_widths)].mean()
        cost += 10 * max(shares.max() - _CROWDED, 0)
        cost = cost * (1 + gains.lag / _PATIENCE) + 300 * max(shares.max() - _FULL, 0)
        return float(cost) if tube.holds else np.inf

    def largest_share(self, sources: Sources, gains: Gains, most: float) -> float:
        """Of the errors, up to `most`, for which the proof still holds."""
        if self.tube(share_of(sources, most), gains).holds:
            return most
        low, high = TINY, most
        for _ in range(_HALVINGS):
            middle = np.sqrt(low * high) if high > 4 * low else (low + high) / 2
            holds = self.tube(share_of(sources, middle), gains).holds
            low, high = (middle, high) if holds else (low, middle)
        return 0.97 * low  # At the very edge, a search could not move.

    def draft(self, sources: Sources, gains: Gains) -> TubeDesign:
        """Enough for a tube at rest."""
        tube = tube_of(
            *(
                self.model,
                sources,
                self.delay,
                self.compact,
                gains.weights,
                gains.cost,
                gains.observer,
            ),
            has_feedback=gains.has_feedback,
        )
        along, onto = self.channels or ((), ())
        hints = tube.hints.changed(
            dropout_gains=self.dropout_gains,
            most_traced=0 if self.compact else traced_steps(self.model, self.sensitivity),
            channel_count=len(along),
            channels=along,
            onto_channels=onto,
        )
        return tube._replace(sensitivity=self.sensitivity, hints=hints)


def tube_of(
    model: ScaledModel,
    sources: Sources,
    delay: int,
    compact: bool,
    weights: Array,
    cost: Array,
    observer: Array | None = None,
    *,
    has_feedback: bool = True,
) -> TubeDesign:
    """All of a tube but how it ends."""
    hints = capacity_of(model, delay * has_feedback, observer is not None, compact).changed(
        observer=observer
    )
    settings = TubeSettings(
        weights=weights,
        cost=cost,
        settled=0,
        slopes=following(model, sources, has_feedback=has_feedback).slopes,
        limit_units=np.append(model.slack_units, np.ones(len(model.plant.input_labels))),
        limit_margins=model.rooms,
        terminal_margins=np.zeros(1),
        serving_rows=np.full(len(model.limit_names), -1),
    )
    return TubeDesign(sources, None, hints, settings, has_feedback)
