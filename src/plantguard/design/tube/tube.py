"""A plant's tube, and the plant with its limits narrowed by it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.tube.feedback import Feedback, FeedbackSearch
from plantguard.design.tube.losses import Losses
from plantguard.design.tube.slopes import SlopeSampler
from plantguard.errors import OptionError
from plantguard.model.arrays import Array
from plantguard.model.kernel import Function, value_at
from plantguard.model.plant import PlantModel
from plantguard.model.uncertainty import ErrorBounds

_MOST_TAKEN = 0.9  # Of the room between the equilibrium and a limit.
_MOST_GROWTH = 1e5
_BOUND_IT = (
    "Leave what is steep or sudden, such as dry friction, out of the model, "
    "and cover it by the disturbance."
)


@dataclass(frozen=True)
class TubeInfo:
    """The room that a filter keeps around its plans for the uncertainty.

    Attributes:
        proved: Whether it is proved to suffice, and not only checked by sampling.
        description: Its size in words, with the evidence.
    """

    proved: bool
    description: str

    def __str__(self) -> str:
        return self.description


class Tube(NamedTuple):
    """In the plant's units. Each pair of bounds is two rows.

    Attributes:
        plant: The plant with narrowed limits, which the centre has to hold.
        gain: From the error in the moving states to the offset on the input.
        noise: How far off the state may be that the feedback acts on.
        gap, offset: The most that the predicted state is off the centre, and the largest offset.
        first_inputs: Bounds on the input when the centre is the measurement.
        inputs, centre_inputs: Otherwise, bounds on the input and on the centre's.
        first_states, states: In those two cases, where the centre must be for the tube to hold.
    """

    info: TubeInfo
    plant: PlantModel
    gain: Array
    noise: Array
    gap: Array
    offset: Array
    first_inputs: Array
    inputs: Array
    centre_inputs: Array
    first_states: Array
    states: Array


class TooLarge(Exception):
    """The tube takes too much of a limit. Bounds smaller by `factor` may fit."""

    def __init__(self, what: str, factor: float) -> None:
        super().__init__(what)
        self.factor = factor


class TubeDesigner:
    def __init__(self, model: ScaledModel) -> None:
        self._model, self._sampler, self._losses = model, SlopeSampler(model), Losses(model)
        plant = model.plant
        rated = [f"the rate of u[{i}]" for i in model.rated]
        inputs = [f"u[{i}]" for i in range(model.m)]
        self._names = [*plant.state_names, *rated, *rated, *inputs, *plant.labels]
        room = np.concatenate([np.abs(self._sampler.limits).min(axis=0), self._losses.room])
        for row in np.flatnonzero(~(room > 1e-9)):
            raise OptionError(
                f"uncertainty cannot be honoured, because the equilibrium lies on the limit of "
                f"{self._names[row]}, which leaves no room for an error. Give the plant an "
                "equilibrium well inside its limits."
            )

    def tube(self, errors: ErrorBounds) -> Tube:
        """Raises `TooLarge` if smaller bounds may help, and `OptionError` if they cannot."""
        model, sampler = self._model, self._sampler
        # Far from zero, rounding is a disturbance that matters.
        sizes = np.vstack([model.plant.state_bounds, model.plant.equilibrium[0]])
        rounding = 1e-15 * np.abs(np.nan_to_num(sizes, posinf=0, neginf=0)).max(axis=0)
        w, noise = (
            np.pad(bound / model.scale[: len(bound)], (0, model.moving - len(bound)))
            for bound in (errors.disturbance + rounding, errors.noise)
        )
        if (largest := max(w.max(), noise.max())) > 1:
            raise TooLarge(
                "a bound is larger than its state's whole range", 1 / min(largest, 1e308)
            )
        scaled = errors._replace(disturbance=w, noise=noise)
        feedback = FeedbackSearch(sampler, self._losses, scaled).best()
        if feedback is None:
            raise OptionError(
                "uncertainty cannot be honoured, because no feedback near the equilibrium makes "
                "every error die out. A wheeled robot, for one, cannot resist a sideways push at "
                "rest: put it in a Fleet of size 1, and give its disturbance as slip=."
            )
        if not feedback.bounded:
            raise OptionError(
                "uncertainty cannot be honoured, because the model's slopes vary too much for "
                f"one feedback, even close to the equilibrium. {_BOUND_IT}"
            )
        n, size = feedback.slopes.centre.shape
        constraints = self._losses.narrowed(feedback.widths.tube[:n], feedback.widths.tube[size:])
        left = value_at(constraints, model.plant.equilibrium[0], model.plant.parameters.start)
        shares = np.append(feedback.shares[:size], 1 - left / self._losses.room)
        for row in np.flatnonzero(np.isinf(left)):
            raise TooLarge(f"{model.plant.labels[row]} has no lower bound across the tube", 0.1)
        if not shares.max() <= _MOST_TAKEN:
            worst = int(np.argmax(shares))
            what = f"it would take {shares[worst]:.0%} of the room for {self._names[worst]}"
            raise TooLarge(what, _MOST_TAKEN / shares[worst])
        if not sampler.linear and (
            (point := sampler.counterexample(feedback.box, feedback.slopes)) is not None
        ):
            raise OptionError(
                f"uncertainty cannot be honoured, because the model jumps or bends sharply near "
                f"x = {point[: model.plant.n]}, u = {point[n:]}. {_BOUND_IT}"
            )
        return self._assembled(feedback, constraints, errors)

    def _assembled(self, feedback: Feedback, constraints: Function, errors: ErrorBounds) -> Tube:
        model, sampler = self._model, self._sampler
        own, n, scale = model.plant.n, model.moving, sampler.scale
        inwards, everywhere = np.array([[1], [-1]]), np.array([[-np.inf], [np.inf]])
        # A bound that is the plant's own keeps its bits.
        given = np.hstack([model.box[:, :n], [model.lower, model.upper]])
        box, whole = (
            np.where(scaled == sampler.limits, given, sampler.origin + scale * scaled)
            for scaled in (feedback.box, sampler.whole)
        )
        box[:, sampler.unlimited(feedback.box)] = everywhere
        taken, predicted = feedback.taken * scale, feedback.widths.predicted * scale[:n]
        narrow = box + inwards * taken
        change = model.plant.max_change.copy()
        change[model.rated] -= taken[n - len(model.rated) : n]
        sampled = np.where(sampler.curved, box, everywhere)

        plant = model.plant.narrowed(narrow[:, :own], narrow[:, n:], change, constraints)
        return Tube(
            info=self._info(plant, (feedback.widths.tube[: len(scale)] * scale)[:own]),
            plant=plant,
            gain=scale[n:, None] * feedback.gain / scale[:n],
            noise=errors.noise,
            gap=(taken[:n] + predicted)[:own],
            offset=taken[n:],
            first_inputs=whole[:, n:],
            inputs=box[:, n:],
            centre_inputs=sampled[:, n:],
            first_states=sampled[:, :own] + inwards * (2 if errors.delay else 1) * predicted[:own],
            states=(sampled + inwards * taken)[:, :own],
        )

    def _info(self, plant: PlantModel, widths: Array) -> TubeInfo:
        names, rated = plant.state_names, self._model.rated
        inputs = [f"u[{i}]" for i in range(plant.m)]
        ranges = zip(
            [*names, *inputs], *np.hstack([plant.state_bounds, plant.input_bounds]), strict=True
        )
        limits = [f"{n} from {a:.4g} to {b:.4g}" for n, a, b in ranges if np.isfinite([a, b]).any()]
        limits += [f"the rate of u[{i}] up to {plant.max_change[i] / plant.dt:.4g}" for i in rated]
        near = ", ".join(
            f"{width:.2g} in {name}" for name, width in zip(names, widths, strict=True)
        )
        parts = [
            f"the true state stays within {near} of the plan",
            *[f"plans keep {', '.join(limits)}"] * bool(limits),
            "proved" if self._sampler.linear else "checked by sampling, not proved",
        ]
        return TubeInfo(self._sampler.linear, "; ".join(parts))


def no_tube(model: ScaledModel, delay: int) -> Tube:
    """For a delay alone. Every plan then starts at the predicted state."""
    growths = (np.abs(np.linalg.matrix_power(model.a, j)).max() for j in range(delay + 1))
    if steps := next((j for j, growth in enumerate(growths) if growth > _MOST_GROWTH), 0):
        raise OptionError(
            f"uncertainty: the delay may be at most {steps - 1} steps. Over a longer one, this "
            "unstable plant would drift from its prediction by rounding alone."
        )
    plant, inputs = model.plant, np.array([model.lower, model.upper])
    nowhere = np.outer([np.inf, -np.inf], np.ones(plant.n))
    info = TubeInfo(True, "no room is needed, since the model is taken to be exact")
    gain, gap = np.zeros((model.m, model.moving)), np.zeros(plant.n)
    return Tube(
        info, plant, gain, gap, gap, np.zeros(model.m), inputs, inputs, inputs, nowhere, nowhere
    )
