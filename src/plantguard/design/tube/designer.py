"""Tuning a tube's feedback, by asking the core how wide the tube is at rest."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.record import TubeDesign
from plantguard.design.terminal.family import Family, families, single_point
from plantguard.design.tube.gains import Gains, input_axes, plain_gains, tune
from plantguard.design.tube.narrowing import Room
from plantguard.design.tube.resting import resting, settled_distance
from plantguard.design.tube.sources import Slopes, Sources, sources_of
from plantguard.errors import OptionError
from plantguard.model.arrays import Array
from plantguard.model.kernel import function, value_at
from plantguard.model.uncertainty import ErrorBounds

_CROWDED = 0.7  # Beyond this share of any room, making the tube fit comes first.
_OPEN = 0.3  # The weight of a scaled width that no limit bounds.
_PATIENCE = 200  # Steps. A loop with so long a lag counts double.
_TINY, _SHARES = 1e-3, (1, 0.7, 0.5, 0.3, 0.1)  # Of the errors.
# Plans bend the model more than rest does. So the factor that its curvature adds to the cost counts
# to these powers, in turn, until the proof holds with some to spare.
_BENDINGS, _SPARE = (3, 4, 6, 12), 1.15
_STRAIGHT = 1.02  # A smaller factor is not worth a search.
_PLACES, _LEAD = 16, 80
_NEARLY_ALL = 0.85


class RestTube(NamedTuple):
    """`widths` go by the whole state and then the input. They are only a guide unless `holds`."""

    widths: Array
    holds: bool
    is_proved: bool


class Designed(NamedTuple):
    """`widths` are those at rest, as the most over some places in `family`."""

    tube: TubeDesign
    family: Family
    widths: Array


Measure = Callable[[TubeDesign, Array, Array], RestTube]
"""The core's tube for a plant that rests at a state, under an input."""


class TubeDesigner:
    def __init__(self, model: ScaledModel, measure: Measure) -> None:
        self.room = Room(model)
        self._model, self._measure, self._slopes = model, measure, Slopes(model)
        self._scale = np.append(model.scale, model.input_scale)
        x, _ = model.symbols()
        self._nowhere = function([x], [ca.SX(model.n + model.m + 1, 1)])

    def tuned(self, errors: ErrorBounds) -> Gains:
        sources = self._sources(errors)
        # The feedback also has to suit errors that vanish at rest, and ones too small to matter.
        pushes = (sources.disturbance + self._slopes.typical_push(sources)) / self._model.scale
        noise = np.nan_to_num(sources.feedback_noise, posinf=0) / self._model.scale
        least = max(1e-3 * pushes.max(), 1e-3 * noise.max(), 1e-9)
        pushes = np.maximum(pushes, least) * self._model.scale * ~sources.is_constant
        felt = sources._replace(disturbance=pushes)
        gains = self._search(sources, felt, errors.delay)
        if gains is not None:
            return gains
        if np.any(np.isinf(sources.noise) & ~sources.is_constant):
            raise OptionError(
                "uncertainty cannot be honoured, because no feedback on the measured states makes "
                "every error die out. A state that is not measured must settle by itself, or show "
                "in one that is."
            )
        raise OptionError(
            "uncertainty cannot be honoured, because no feedback near the equilibrium makes "
            "every error die out. A wheeled robot, for one, cannot resist a sideways push at "
            "rest: put it in a Fleet of size 1, and give its disturbance as slip=."
        )

    def _search(self, sources: Sources, felt: Sources, delay: int) -> Gains | None:
        """A tube with no bound cannot guide the search, so it starts with tiny errors."""

        def cost(gains: Gains, share: float = 0, bending: float = 1) -> float:
            unbent = self._cost(felt, gains, delay, _TINY)
            if not share or unbent == np.inf:
                return unbent
            return float(unbent * (self._cost(felt, gains, delay, share) / unbent) ** bending)

        plain = plain_gains(self._model, felt)
        if not plain:
            return None
        gains = tune(self._model, felt, cost, min(plain, key=cost))
        for bending in () if self._model.linear else _BENDINGS:
            if cost(gains, 1) <= _STRAIGHT * cost(gains) < np.inf:
                break
            for share in _SHARES:
                bent = partial(cost, share=share, bending=bending)
                if bent(start := min([gains, *plain], key=bent)) < np.inf:
                    gains = tune(self._model, felt, bent, start)
                    break
            if self._cost(sources, gains, delay, _SPARE) < np.inf:
                break
        return gains

    def at_rest(self, errors: ErrorBounds, gains: Gains) -> RestTube:
        """After a tube of some length, as at the end of a plan."""
        tube = self._draft(self._sources(errors, gains), gains, errors.delay)
        return self._at_equilibrium(replace(tube, most_tail=_LEAD))

    def design(self, errors: ErrorBounds, gains: Gains) -> Designed:
        """On the largest family of equilibria at nearly all of which the proof at rest holds."""
        model, sources = self._model, self._sources(errors, gains)
        tube = replace(self._draft(sources, gains, errors.delay), most_tail=_LEAD)
        widths = self._at_equilibrium(tube).widths
        left = np.minimum((self.room.distances - widths) / self._scale, 1)
        tube = replace(tube, settled=settled_distance(gains, left))
        first = None
        for family in families(model):
            found, share = self._along(family, tube, gains, widths)
            if share >= _NEARLY_ALL:
                return found
            first = first or found
        return first or self._along(single_point(model), tube, gains, widths)[0]

    def _along(
        self, family: Family, tube: TubeDesign, gains: Gains, widths: Array
    ) -> tuple[Designed, float]:
        """It also returns the share of some places in the family at which the proof holds."""
        model, holds = self._model, []
        nearest, widest = resting(model, family, gains, tube.is_constant), widths
        for place in () if model.linear else np.clip(model.scatter(_PLACES), *model.box):
            state, held, _ = np.split(value_at(nearest, place), [model.n, -1])
            if np.all((held >= model.lower) & (held <= model.upper)):
                there = self._measure(tube, state, held)
                holds.append(there.holds)
                if there.holds:
                    widest = np.maximum(widest, np.minimum(there.widths, 2 * widths))
        tail = int(np.clip(100_000 // (model.n**2 * (model.n + model.m)), 30, 240))
        tube = replace(tube, most_tail=tail, resting=nearest)
        return Designed(tube, family, widest), float(np.mean(holds or 1))

    def _sources(self, errors: ErrorBounds, gains: Gains | None = None) -> Sources:
        sources, unmeasured = sources_of(self._model, errors), np.zeros(self._model.n)
        if not errors.dropouts:
            return sources
        if gains is not None and gains.observer is not None:
            tube = self._at_equilibrium(self._draft(sources, gains, 0))
            unmeasured = np.nan_to_num(tube.widths[: self._model.n], posinf=0)
        return self._slopes.with_dropouts(sources, unmeasured, errors.dropouts)

    def _at_equilibrium(self, tube: TubeDesign) -> RestTube:
        return self._measure(tube, self._model.rest, self._model.rest_input)

    def _cost(self, sources: Sources, gains: Gains, delay: int, share: float) -> float:
        """Roughly the logarithm of the volume that is lost, judged by this share of the errors."""
        smaller = sources.times(share)
        tube = self._at_equilibrium(self._draft(smaller, gains, delay))
        widths = tube.widths / share
        shares = self.room.shares(widths)
        is_open = np.isinf(self.room.distances) & np.pad(~sources.is_constant, (0, self._model.m))
        cost = shares.sum() + _OPEN * (widths / self._scale)[is_open].sum()
        # What the feedback takes of the inputs also slows every plan, so it counts again.
        cost += shares[self._model.n : len(widths)].mean() + 10 * max(shares.max() - _CROWDED, 0)
        return float(cost * (1 + gains.lag / _PATIENCE)) if tube.holds else np.inf

    def _draft(self, sources: Sources, gains: Gains, delay: int) -> TubeDesign:
        """Enough for a tube at rest."""
        model = self._model
        rows = model.n * (1 + (gains.observer is not None)) + delay * model.m
        generators = max(12 * rows, int(np.clip(36_000 // (rows * (model.n + model.m)), 192, 384)))
        axes = input_axes(model) if model.m > 1 else None
        return TubeDesign(
            delay=delay,
            ends_at_rest=True,
            disturbance=sources.disturbance,
            noise=sources.noise,
            feedback_noise=sources.feedback_noise,
            is_constant=sources.is_constant,
            drives=model.plant.driving_parameters,
            axes=None if axes is None else axes * model.input_scale,
            onto_axes=None if axes is None else axes / model.input_scale,
            most_tail=0,
            most_generators=generators,
            observer=gains.observer,
            weights=gains.weights,
            cost=gains.cost,
            resting=self._nowhere,
            settled=0,
            limit_units=model.slack_units,
            limit_rooms=value_at(model.slack, model.rest),
            terminal_rooms=np.zeros(1),
            serving_rows=np.full(len(model.limit_names), -1),
        )
