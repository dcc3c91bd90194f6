"""Why some bounds do not fit into a plant's limits, and which would."""

from collections.abc import Callable
from typing import Any

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.options import Options
from plantguard.design.tube.designer import Feedback, TubeDesigner
from plantguard.design.tube.gauge import Measure
from plantguard.errors import OptionError
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.plant import ErrorBounds

_KINDS = ("disturbance", "noise", "parameters")
_HALVINGS = 6
_BACKING_OFF = (0.95, 0.85, 0.6)


def refusal(
    model: ScaledModel, designer: TubeDesigner, errors: ErrorBounds, feedback: Feedback
) -> OptionError:
    """Its advice is tried out exactly as it is printed, with a feedback that is tuned anew."""
    tube = designer.at_rest(errors, feedback)
    advice = "No smaller bounds that were tried fit either."
    why = "the model is too nonlinear for errors this large"
    if tube.holds:
        shares = np.nan_to_num(designer.room.shares(tube.half_widths), nan=0, posinf=np.inf)
        limit = designer.room.names[shares.argmax()]
        why = f"it would take {min(shares.max(), 1e4):.0%} of the room for {limit}"
    largest = _largest_factor(designer, errors, feedback)
    # A feedback for bounds that are far too large says little of those that fit.
    for _ in range(2 if 0 < largest < 0.3 else 0):
        largest = _largest_factor(designer, errors, designer.feedback(_scaled(errors, largest)))
    for share in _BACKING_OFF if largest else ():
        smaller = _scaled(errors, share * largest)
        if designer.fits(smaller, feedback := designer.feedback(smaller)):
            why += f", and {_culprit(model, designer, smaller, feedback)} takes the most"
            listed = _listed(model, smaller)
            advice = f"In the same proportions, the bounds may be as large as {listed}."
            break
    return OptionError(f"uncertainty is too large: no safe set was found, as {why}. {advice}")


def refuse_too_many_dropouts(
    model: ScaledModel, errors: ErrorBounds, measure: Callable[[int], Measure], options: Options
) -> None:
    """It returns if the other bounds do not fit even without dropouts."""

    def fits(dropouts: int) -> bool:
        fewer = errors._replace(dropouts=dropouts)
        designer = TubeDesigner(model, fewer, measure(dropouts), options)
        return designer.fits(fewer, designer.feedback(fewer))

    fitting, refused = 0, errors.dropouts
    if not refused or not fits(0):
        return
    while refused - fitting > 1:
        middle = (fitting + refused) // 2
        fitting, refused = (middle, refused) if fits(middle) else (fitting, middle)
    raise OptionError(
        f"uncertainty is too large: no safe set was found for {errors.dropouts} lost measurements "
        f"in a row. With the same bounds, dropouts={fitting} fits."
    )


def _largest_factor(designer: TubeDesigner, errors: ErrorBounds, feedback: Feedback) -> float:
    def fits(factor: float) -> bool:
        return designer.fits(_scaled(errors, factor), feedback)

    # Beyond a few decades, it leaps to where the largest bound is near one.
    largest = max(np.nan_to_num(getattr(errors, kind), posinf=0).max(initial=0) for kind in _KINDS)
    starts = [*0.1 ** np.arange(1, 4), *0.1 ** np.arange(-3, 12) / max(largest, 1e6)]
    low = next((float(start) for start in starts if fits(start)), 0.0)
    high = 10 * low
    for _ in range(_HALVINGS if low else 0):
        middle = low * np.sqrt(high / low)
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


def _scaled(errors: ErrorBounds, factor: float) -> ErrorBounds:
    """Rounded down to two digits."""

    def smaller(bound: Array) -> Array:
        values = factor * np.nan_to_num(bound, posinf=0)
        unit = 10 ** np.floor(np.log10(np.where(values > 0, values, 1)) - 1)
        rounded = [float(f"{value:.2g}") for value in np.floor(values / unit) * unit]
        return np.where(np.isinf(bound), np.inf, rounded)

    return errors._replace(
        disturbance=smaller(errors.disturbance),
        noise=smaller(errors.noise),
        parameters=smaller(errors.parameters),
    )


def _listed(model: ScaledModel, errors: ErrorBounds) -> str:
    shown = {kind: getattr(errors, kind).tolist() for kind in _KINDS}
    shown["parameters"] = model.plant.parameters.by_name(errors.parameters)
    return " and ".join(f"{kind}={shown[kind]}" for kind in _KINDS if getattr(errors, kind).any())


def _culprit(
    model: ScaledModel, designer: TubeDesigner, errors: ErrorBounds, feedback: Feedback
) -> str:
    """The one error without which the tube takes the least."""
    states = model.plant.state_names
    names = {
        "disturbance": [f"the disturbance on {name}" for name in states],
        "noise": [f"the noise on {name}" for name in states],
        "parameters": [f"the error of {name}" for name in model.plant.parameters.names],
    }
    taken = {}
    for kind in _KINDS:
        bound = getattr(errors, kind)
        for i in np.flatnonzero((bound > 0) & np.isfinite(bound)):
            without: dict[str, Any] = {kind: np.where(np.arange(len(bound)) == i, 0, bound)}
            tube = designer.at_rest(errors._replace(**without), feedback)
            taken[names[kind][i]] = designer.room.shares(tube.half_widths).max()
    return min(taken, key=taken.__getitem__, default="the delay")
