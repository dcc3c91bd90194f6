"""A tube's design for some bounds: its feedback, and the places at which its plans may rest."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.options import COMPACT_HORIZON, Options
from plantguard.design.probe import RestTube
from plantguard.design.record import TubeDesign
from plantguard.design.stabilisable import unseen_states, why_not_stabilisable
from plantguard.design.terminal.family import Family, families, single_point
from plantguard.design.tube.dropouts import dropout_gains
from plantguard.design.tube.gains import Gains, hidden_states, no_gains, plain_gains
from plantguard.design.tube.gauge import TINY, Gauge, Measure
from plantguard.design.tube.narrowing import Room
from plantguard.design.tube.reduction import Reduction
from plantguard.design.tube.resting import resting, settled_distance
from plantguard.design.tube.sources import JacobianBounds, fed_back_noise, share_of
from plantguard.design.tube.tuning import AMPLE, tuned, with_sensitivity
from plantguard.errors import OptionError
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.sources import sensitivity_of, sources_of
from plantguard.trusted.symbolic.functions import Function, value_at

_MOST_TAKEN = 0.96  # Of the room between the equilibrium and a limit.
_SPARE = 1.3  # A place to rest must bear this share of the errors, if the equilibrium does.
_PLACES, _LEAD = 16, 80
_LONG_DELAY, MOST_FED_BACK_DELAY = 20, 100
_LITTLE, _NO_WORSE = 0.05, 1.1  # A share of the room, and a ratio of costs.
_NEARLY_ALL, _MANY = 0.85, 0.4  # Shares of those places.


class Feedback(NamedTuple):
    gauge: Gauge
    gains: Gains


class Designed(NamedTuple):
    """The first of `families` holds the others. Some places in it were tried.

    Attributes:
        half_widths: The most at those places.
        share: Of those at which the proof at rest holds, with a tube that is not too wide.
    """

    tube: TubeDesign
    families: Iterable[Family]
    at_equilibrium: RestTube
    half_widths: Array
    share: float


class TubeDesigner:
    def __init__(
        self, model: ScaledModel, errors: ErrorBounds, measure: Measure, options: Options
    ) -> None:
        self.room, self._model, self._jacobians = Room(model), model, JacobianBounds(model)
        place, compact = (model.rest, model.rest_input), options.compact
        # A coarse tube widens with each step, and a plan at rest is only as long as the horizon.
        self._lead = min(options.horizon or COMPACT_HORIZON, _LEAD) if compact else _LEAD
        self._gauge = Gauge(model, self.room, errors.delay, measure, place, compact)
        self._offered = sensitivity_of(model, sources_of(model, errors).noise)

    def feedback(self, errors: ErrorBounds) -> Feedback:
        """Through a long delay a feedback costs much time, and may gain little."""
        model, sources = self._model, sources_of(self._model, errors)
        is_late = errors.jitter or errors.delay * model.m >= _LONG_DELAY
        gains = no_gains(model) if is_late and not sources.half_gaps.any() else None
        if errors.delay > MOST_FED_BACK_DELAY and gains is None:
            raise OptionError(
                f"uncertainty: a delay of over {MOST_FED_BACK_DELAY} steps is for a plant that "
                "settles by itself, and whose inputs have no levels. Lengthen dt."
            )
        if gains is None:
            return self._tuned(errors)
        plain = Feedback(self._gauge, gains)
        tube = self.at_rest(errors, plain)
        taken = self.room.shares(tube.half_widths).max() if tube.holds else np.inf
        if errors.delay > MOST_FED_BACK_DELAY or taken < _LITTLE:
            return plain
        tuned = self._tuned(errors)
        cost, other = (
            each.gauge.cost(sources, 1, each.gains._replace(lag=0)) for each in (plain, tuned)
        )
        return plain if cost <= _NO_WORSE * other else tuned

    def _tuned(self, errors: ErrorBounds) -> Feedback:
        gauge, sources = self._gauge, sources_of(self._model, errors)
        felt = self._jacobians.felt(sources)
        if starts := plain_gains(self._model, felt, has_dropouts=errors.dropouts > 0):
            if errors.dropouts and starts[0].observer is not None:
                tried = dropout_gains(self._model, felt, errors.dropouts)
                gauges = [gauge, *(replace(gauge, dropout_gains=each) for each in tried)]
                gauge = min(gauges, key=lambda g: min(g.cost(felt, TINY, s) for s in starts))
            starts.sort(key=partial(gauge.cost, felt, TINY))
            if self._offered:
                gauge = with_sensitivity(gauge, self._offered, felt, starts[0])
            return Feedback(gauge, tuned(gauge, felt, sources, starts))
        is_read = np.isfinite(fed_back_noise(self._model, sources))
        if unseen := unseen_states(self._model, is_read, hidden_states(self._model, sources)):
            raise OptionError(
                f"uncertainty cannot be honoured, because {' and '.join(unseen)} cannot be seen "
                "from what is measured. A state that is not measured must settle by itself, or "
                "show in a reading. Add a sensor, or leave that state out of the model."
            )
        raise OptionError(
            "uncertainty cannot be honoured, because no feedback makes every error die out: "
            f"{why_not_stabilisable(self._model)}. If it is a wheeled robot, which cannot resist a "
            "sideways push at rest, put it in a Fleet of size 1 and give its disturbance as slip=."
        )

    def at_rest(self, errors: ErrorBounds, feedback: Feedback) -> RestTube:
        return feedback.gauge.tube(sources_of(self._model, errors), feedback.gains, self._lead)

    def fits(self, errors: ErrorBounds, feedback: Feedback) -> bool:
        return self._is_within(self.at_rest(errors, feedback), _MOST_TAKEN)

    def design(self, errors: ErrorBounds, feedback: Feedback, reduction: Reduction) -> Designed:
        """On the largest family of equilibria at enough of which the proof at rest holds."""
        self._reduction, candidates = reduction, families(reduction.simpler)
        tried: list[Family] = []
        for family in candidates:
            places = self._places(family, feedback)
            weak = self._weak(places, errors, feedback)
            # A smaller family takes little from the user if it only fixes a heading.
            least = _NEARLY_ALL if family.heading else _MANY
            is_tunable = not tried and feedback.gains.has_feedback
            if len(weak) > (1 - _NEARLY_ALL) * len(places) and is_tunable and not family.heading:
                retuned = self._for_the_weak(weak, errors, feedback)
                if self.fits(errors, retuned):
                    left = self._weak(places, errors, retuned)
                    feedback, weak = (retuned, left) if len(left) < len(weak) else (feedback, weak)
            if len(weak) <= (1 - least) * len(places):
                return self._on(family, filter(family.holds, candidates), errors, feedback)
            tried.append(family)
        first, *others = tried or [single_point(reduction.simpler)]
        return self._on(first, filter(first.holds, others), errors, feedback)

    def _on(
        self, family: Family, smaller: Iterable[Family], errors: ErrorBounds, feedback: Feedback
    ) -> Designed:
        model, (gauge, gains) = self._model, feedback
        sources, here = sources_of(self._model, errors), self.at_rest(errors, feedback)
        places = self._places(family, feedback)
        elsewhere = [place.tube(sources, gains) for place in places]
        widest = np.max(
            [here.half_widths, *(tube.half_widths for tube in elsewhere if tube.holds)], axis=0
        )
        left = np.minimum((self.room.distances - here.half_widths) / model.sizes, 1)
        tube, radius = gauge.draft(sources, gains), here.half_widths[: model.n]
        settings = tube.settings.changed(
            resting=self._resting(family, gains),
            settled=settled_distance(gains, left),
            equilibrium=model.rest,
            resting_radius=radius,
        )
        hints = tube.hints.changed(slicing_radius=None if model.has_affine_step else radius)
        tube = tube._replace(settings=settings, hints=hints)
        chosen = chain([family] * bool(family.size), smaller)
        # A plan may linger before its ending, which the quick trials above leave out.
        fitting = [
            self._is_within(quick) or self._is_within(place.tube(sources, gains, self._lead))
            for place, quick in zip(places, elsewhere, strict=True)
        ]
        share = float(np.mean(fitting or 1))
        return Designed(tube, chosen, here, np.minimum(widest, 2 * here.half_widths), share)

    def _is_within(self, tube: RestTube, most: float = 1) -> bool:
        return tube.holds and bool(self.room.shares(tube.half_widths).max() <= most)

    def _resting(self, family: Family, gains: Gains) -> Function:
        reduction = self._reduction
        cost = gains.cost[np.ix_(reduction.kept, reduction.kept)]
        return reduction.resting(resting(reduction.simpler, family, cost))

    def _places(self, family: Family, feedback: Feedback) -> list[Gauge]:
        """Some of the family's equilibria that the inputs can hold."""
        model, found = self._model, []
        nearest = self._resting(family, feedback.gains)
        evenly = np.random.default_rng(0).random((_PLACES, model.n)) * np.ptp(model.box, axis=0)
        points = np.where(np.isfinite(evenly), model.box[0] + evenly, model.scatter(_PLACES))
        for point in () if model.linear else np.clip(points, *model.box):
            state, held, _ = np.split(value_at(nearest, point), [model.n, -1])
            if np.all((held >= model.lower) & (held <= model.upper)):
                found.append(replace(feedback.gauge, place=(state, held)))
        return found

    def _weak(self, places: list[Gauge], errors: ErrorBounds, feedback: Feedback) -> list[Gauge]:
        sources, (gauge, gains) = sources_of(self._model, errors), feedback
        if places and gauge.tube(share_of(sources, _SPARE), gains).holds:
            sources = share_of(sources, _SPARE)
        return [place for place in places if not place.tube(sources, gains).holds]

    def _for_the_weak(self, weak: list[Gauge], errors: ErrorBounds, feedback: Feedback) -> Feedback:
        """Tuned where it is nearly the weakest. The very weakest may be beyond any feedback."""
        sources, (gauge, gains) = sources_of(self._model, errors), feedback
        ranked = sorted(weak, key=lambda place: place.largest_share(sources, gains, AMPLE))
        place = ranked[min(1, len(ranked) - 1)]
        return Feedback(gauge, tuned(place, self._jacobians.felt(sources), sources, [gains]))
