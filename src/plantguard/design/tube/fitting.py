"""Fitting a tube and a terminal set into a plant's limits, or saying what would fit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.record import TubeDesign
from plantguard.design.terminal.choice import choose_terminal
from plantguard.design.terminal.terminal import Terminal, TerminalSet
from plantguard.design.tube.designer import Measure, RestTube, TubeDesigner
from plantguard.design.tube.gains import Gains
from plantguard.design.tube.info import TubeInfo
from plantguard.design.tube.resting import comes_to_rest
from plantguard.errors import OptionError
from plantguard.model.arrays import Array
from plantguard.model.kernel import function, value_at
from plantguard.model.uncertainty import ErrorBounds

_MOST_TAKEN = 0.9  # Of the room between the equilibrium and a limit.
_SPARE = 1.08  # A tube that ends at rest is a little wider than one that starts there.
_MOST_GROWTH = 1e5
_HALVINGS, _TRIES = 8, 4
_KINDS = ("disturbance", "noise", "parameters")
_OPAQUE = "not proved, because the model calls a function that can only be sampled"
_RESTLESS = "not proved under uncertainty, because its policy does not bring the plant to rest"


class Fitted(NamedTuple):
    """`narrowed` has the limits that the tube leaves at rest. The terminal set lies within them."""

    tube: TubeDesign
    info: TubeInfo
    narrowed: ScaledModel
    terminal: Terminal


def fit(
    model: ScaledModel, errors: ErrorBounds, wanted: str | TerminalSet | None, measure: Measure
) -> Fitted:
    _refuse_what_no_tube_covers(model, errors)
    designer = TubeDesigner(model, measure)
    gains = designer.tuned(errors)
    at_rest = designer.at_rest(errors, gains)
    if not _fits(designer, at_rest):
        raise _refusal(model, designer, errors, gains)
    (tube, family, widths), room = designer.design(errors, gains), designer.room
    widths = np.minimum(_SPARE * widths, 0.95 * room.distances)
    if room.shares(widths).max() > 0.95:
        widths = at_rest.widths
    narrowed = room.narrowed(widths)
    info = _describe(model, at_rest)
    try:
        terminal = choose_terminal(narrowed, wanted, family)
    except OptionError as error:
        choose_terminal(model, wanted)  # If this fails too, the uncertainty is not at fault.
        raise OptionError(f"{error} Under this uncertainty, {info}.") from None
    rests = not isinstance(wanted, TerminalSet) or comes_to_rest(
        narrowed, terminal, tube.resting, tube.settled, tube.most_tail
    )
    proof = "from there, each plan is proved to come to rest and stay within the limits for ever"
    evidence = _RESTLESS if not rests else proof if at_rest.is_proved else _OPAQUE
    said = replace(terminal.info, proved=rests and at_rest.is_proved, evidence=evidence)
    tube = _aimed_at(terminal, replace(tube, ends_at_rest=rests), model)
    return Fitted(tube, info, narrowed, terminal._replace(info=said))


def _aimed_at(terminal: Terminal, tube: TubeDesign, model: ScaledModel) -> TubeDesign:
    """A set around a family has one row for each limit along it, which faces the same way."""
    x, _ = model.symbols()
    rooms = function([x], [terminal.shape.parts(x)[0]])
    limits, rows = (
        slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
        for slopes in (model.slope(model.slack), model.slope(rooms))
    )
    cosines = limits @ rows.T * (terminal.info.kind == "rest")
    serving = np.where(cosines.max(axis=1) > 0.3, cosines.argmax(axis=1), -1)
    return replace(tube, terminal_rooms=value_at(rooms, model.rest), serving_rows=serving)


def _refuse_what_no_tube_covers(model: ScaledModel, errors: ErrorBounds) -> None:
    if errors.slip.any():
        raise OptionError(
            "uncertainty: slip is for the robots of a Fleet, which may have size 1. For any other "
            "plant, give a disturbance."
        )
    if np.isinf(errors.noise).all():
        raise OptionError("uncertainty: at least one state must be measured, with finite noise.")
    growths = (np.abs(np.linalg.matrix_power(model.a, j)).max() for j in range(errors.delay + 1))
    if steps := next((j for j, growth in enumerate(growths) if growth > _MOST_GROWTH), 0):
        raise OptionError(
            f"uncertainty: the delay may be at most {steps - 1} steps. Over a longer one, this "
            "unstable plant would drift from its prediction by rounding alone."
        )


def _fits(designer: TubeDesigner, tube: RestTube) -> bool:
    return tube.holds and bool(designer.room.shares(tube.widths).max() <= _MOST_TAKEN)


def _describe(model: ScaledModel, at_rest: RestTube) -> TubeInfo:
    near = zip(model.plant.state_names, at_rest.widths, strict=False)
    listed = ", ".join(f"{width:.2g} in {name}" for name, width in near)
    evidence = "proved for each plan by Taylor models" if at_rest.is_proved else _OPAQUE
    text = f"at rest, the true state stays within {listed} of the plan; {evidence}"
    return TubeInfo(at_rest.is_proved, text)


def _refusal(
    model: ScaledModel, designer: TubeDesigner, errors: ErrorBounds, gains: Gains
) -> OptionError:
    """Its advice is tried out, exactly as it is printed."""
    tube, advice = designer.at_rest(errors, gains), "No smaller bounds that were tried fit either."
    shares = np.nan_to_num(designer.room.shares(tube.widths), nan=0, posinf=np.inf)
    worst = int(shares.argmax())
    why = (
        f"it would take {min(shares[worst], 1e4):.0%} of the room for {designer.room.names[worst]}"
    )
    if not tube.holds:
        why = "what the model's curvature and jumps add to an error outgrows the feedback"
    factor = 1.0
    for attempt in range(_TRIES):
        factor = _largest_factor(designer, errors, gains, factor if attempt > 1 else 1.0)
        smaller = _scaled(errors, factor)
        gains = designer.tuned(smaller)
        if attempt and factor and _fits(designer, designer.at_rest(smaller, gains)):
            listed = _listed(model, smaller)
            advice = f"In the same proportions, the bounds may be as large as {listed}."
            why += f", and {_culprit(model, designer, smaller, gains)} takes the most"
            break
        factor *= 0.9
    return OptionError(f"uncertainty is too large: no safe set was found, as {why}. {advice}")


def _largest_factor(
    designer: TubeDesigner, errors: ErrorBounds, gains: Gains, most: float
) -> float:
    def fits(factor: float) -> bool:
        return _fits(designer, designer.at_rest(_scaled(errors, factor), gains))

    low = next((most * 0.1**k for k in range(320) if fits(most * 0.1**k)), 0.0)
    high = min(10 * low, most)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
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


def _culprit(model: ScaledModel, designer: TubeDesigner, errors: ErrorBounds, gains: Gains) -> str:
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
            tube = designer.at_rest(errors._replace(**without), gains)
            taken[names[kind][i]] = designer.room.shares(tube.widths).max()
    return min(taken, key=taken.__getitem__, default="the delay")
