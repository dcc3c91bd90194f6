"""Why some bounds do not fit into a plant's limits, and which would."""

from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.options import Options
from plantguard.design.tube.designer import Feedback, TubeDesigner
from plantguard.design.tube.gauge import Measure
from plantguard.errors import OptionError
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array, Indices
from plantguard.trusted.model.integration import COARSE
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.plant import Prepared

_ONLY_IF_TRUE = (
    "The guarantee needs true bounds, so to lower one, improve the model or the sensor. "
    "Otherwise widen the limits."
)
_COARSE_LEVELS = (
    "input_levels are too coarse: no safe set was found, as one step at a level moves the plant "
    "too far. Shorten dt, give more levels, or widen the limits. Such coarse levels can be guarded "
    "only if every state is measured, the errors and the delay are small, and no horizon is given."
)
_KINDS = ("disturbance", "noise", "parameters", "drift")
_HAIR = 1e-9  # A search for the equilibrium may end so far inside a limit that it lies on.
_HALVINGS, _MOST_TRIED = 6, 3
_BACKING_OFF = (0.95, 0.85, 0.6, 0.3)  # Tuning anew may find a worse feedback.


def refusal(
    given: Prepared[PlantModel], model: ScaledModel, designer: TubeDesigner, feedback: Feedback
) -> OptionError:
    """Its advice is tried out exactly as it is printed, with a feedback that is tuned anew."""
    errors = given.errors
    assert errors
    designer.room.require_margin(_HAIR)
    tube, bounds = designer.at_rest(errors, feedback), _bounds_of(model, errors, given.state_count)
    why = "the model is too nonlinear for errors this large"
    if tube.holds:
        shares = np.nan_to_num(designer.room.shares(tube.half_widths), nan=0, posinf=np.inf)
        limit = designer.room.names[shares.argmax()]
        why = f"the errors need {min(shares.max(), 1e4):.3g} times the margin that {limit} leaves"
    if found := _in_proportion(designer, errors, feedback):
        bounds = _ranked(designer, *found, bounds)
        why += f", and {bounds[0].name if bounds else 'the delay'} adds the most"
        advice = "" if tube.holds else _costliest_term(model, designer.at_rest(*found).half_widths)
        advice += _one_bound(designer, errors, bounds, model.plant.dt)
        listed = _listed(model, found[0], given.state_count, given.read)
        advice += f"In the same proportions, the bounds may be as large as {listed}."
    elif model.plant.half_gaps.any() and not _other_causes(model, errors):
        return OptionError(_COARSE_LEVELS)
    else:
        advice = f"No smaller bounds that were tried fit either.{_other_causes(model, errors)}"
        advice += " Shorten dt, or give more input_levels." * bool(model.plant.half_gaps.any())
    return OptionError(
        f"uncertainty is too large: no safe set was found, as {why}. {_ONLY_IF_TRUE} {advice}"
    )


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
        f"uncertainty is too large: no safe set was found for so many lost measurements in a row. "
        f"With the same bounds, dropouts={fitting} fits."
    )


def _largest_factor(fits: Callable[[float], bool], largest: float = 1) -> float:
    """Zero if none is found. Beyond a few decades, it leaps to where `largest` is near one."""
    starts = [*0.1 ** np.arange(1, 4), *0.1 ** np.arange(-3, 12) / max(largest, 1e6)]
    low = next((float(start) for start in starts if fits(start)), 0.0)
    high = 10 * low
    for _ in range(_HALVINGS if low else 0):
        middle = low * np.sqrt(high / low)
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


def _in_proportion(
    designer: TubeDesigner, errors: ErrorBounds, feedback: Feedback
) -> tuple[ErrorBounds, Feedback] | None:
    """Bounds that fit, all smaller by one factor, and their feedback."""
    sizes = (np.nan_to_num(getattr(errors, kind), posinf=0).max(initial=0) for kind in _KINDS)
    size = max(sizes)

    def largest(feedback: Feedback) -> float:
        return _largest_factor(lambda each: designer.fits(_scaled(errors, each), feedback), size)

    # A feedback for bounds that are far too large says little of those that fit.
    others = (designer.feedback(_scaled(errors, each)) for each in (0.1, 0.01) if size)
    factor = next(filter(None, map(largest, chain([feedback], others))), 0.0)
    for _ in range(2 if 0 < factor < 0.3 else 0):
        factor = largest(designer.feedback(_scaled(errors, factor)))
    for share in _BACKING_OFF if factor else ():
        smaller = _scaled(errors, share * factor)
        if designer.fits(smaller, feedback := designer.feedback(smaller)):
            return smaller, feedback
    return None


class _Bound(NamedTuple):
    """One entry of the errors. A drift's two rates count as one."""

    kind: str
    place: int
    name: str

    def scaled(self, errors: ErrorBounds, factor: float) -> ErrorBounds:
        own = getattr(errors, self.kind)
        is_this = np.arange(own.shape[-1]) == self.place
        changed: dict[str, Any] = {self.kind: np.where(is_this, _smaller(own, factor), own)}
        return errors._replace(**changed)

    def shown(self, errors: ErrorBounds, dt: float) -> str:
        value = getattr(errors, self.kind)[..., self.place]
        if self.kind != "drift":
            return f"{value:g}"
        fall, rise = _smaller(value / dt, 1 + 1e-9)
        return f"{rise:g}" if fall == -rise else f"({fall:g}, {rise:g})"


def _bounds_of(model: ScaledModel, errors: ErrorBounds, state_count: int) -> list[_Bound]:
    """An output's disturbance is not the user's to give."""
    states, parameters = model.plant.state_names, model.plant.parameters.names
    names = {
        "disturbance": [f"the disturbance on {name}" for name in states[:state_count]],
        "noise": [f"the noise on {name}" for name in states],
        "parameters": [f"the error of {name}" for name in parameters],
        "drift": [f"the drift of {name}" for name in parameters],
    }
    return [
        _Bound(kind, i, name)
        for kind, listed in names.items()
        for i, name in enumerate(listed)
        if 0 < np.abs(getattr(errors, kind)[..., i]).max() < np.inf
    ]


def _one_bound(designer: TubeDesigner, errors: ErrorBounds, bounds: list[_Bound], dt: float) -> str:
    """Advice on the first of these bounds that can make all of them fit by itself."""
    for bound in bounds[:_MOST_TRIED]:

        def largest(feedback: Feedback, bound: _Bound = bound) -> float:
            size = np.abs(getattr(errors, bound.kind)[..., bound.place]).max()
            return _largest_factor(
                lambda each: designer.fits(bound.scaled(errors, each), feedback), size
            )

        if not designer.fits(
            least := bound.scaled(errors, 1e-3), feedback := designer.feedback(least)
        ):
            continue
        factor = largest(feedback)
        factor = max(factor, largest(designer.feedback(bound.scaled(errors, factor))))
        for share in _BACKING_OFF:
            smaller = bound.scaled(errors, share * factor)
            if designer.fits(smaller, designer.feedback(smaller)):
                wanted, given = bound.shown(smaller, dt), bound.shown(errors, dt)
                return f"It fits if {bound.name} is {wanted} in place of {given}. "
    return ""


def _smaller(bound: Array, factor: float) -> Array:
    """Rounded towards zero, to two digits."""
    values = factor * np.nan_to_num(bound, posinf=0)
    unit = 10 ** np.floor(np.log10(np.where(values != 0, np.abs(values), 1)) - 1)
    rounded = np.vectorize(lambda value: float(f"{value:.2g}"), [float])(
        np.trunc(values / unit) * unit
    )
    return np.where(np.isinf(bound), np.inf, rounded)


def _scaled(errors: ErrorBounds, factor: float) -> ErrorBounds:
    smaller: dict[str, Any] = {kind: _smaller(getattr(errors, kind), factor) for kind in _KINDS}
    return errors._replace(**smaller)


def _listed(model: ScaledModel, errors: ErrorBounds, state_count: int, read: Indices | None) -> str:
    declared = model.plant.parameters
    rates = zip(
        declared.names, _smaller(errors.drift / model.plant.dt, 1 + 1e-9).T.tolist(), strict=True
    )
    shown = {
        "disturbance": errors.disturbance[:state_count].tolist(),
        "noise": (errors.noise if read is None else errors.noise[read]).tolist(),
        "parameters": declared.by_name(errors.parameters),
        "drift": {name: tuple(pair) for name, pair in rates if any(pair)},
    }
    return " and ".join(f"{kind}={shown[kind]}" for kind in _KINDS if getattr(errors, kind).any())


def _ranked(
    designer: TubeDesigner, errors: ErrorBounds, feedback: Feedback, bounds: list[_Bound]
) -> list[_Bound]:
    """The first is the one without which the tube takes the least."""

    def taken(bound: _Bound) -> float:
        tube = designer.at_rest(bound.scaled(errors, 1e-3), feedback)
        return float(designer.room.shares(tube.half_widths).max())

    return sorted(bounds, key=taken)


def _costliest_term(model: ScaledModel, half_widths: Array) -> str:
    """Of the step's second-order terms at rest, the largest beside the tube's width."""
    if model.has_affine_step or model.is_opaque:
        return ""
    names, own, widths = (
        [*model.names, *model.plant.input_names],
        model.plant.n,
        half_widths / model.sizes,
    )
    here, costs = model.jacobian_at(model.rest, model.rest_input), []
    for offset in np.diag(half_widths):
        ends = (
            model.jacobian_at(*np.split(model.point + side * offset, [model.n])) for side in (-1, 1)
        )
        bends = np.nan_to_num(np.max([np.abs(end - here) for end in ends], axis=0))
        costs.append((bends * widths / (widths[: model.n, None] + 1e-100))[:own])
    first, state, second = np.unravel_index(np.argmax(costs), np.shape(costs))
    term = (
        f"the curvature in {names[first]}"
        if first == second
        else f"the product of {names[first]} and {names[second]}"
    )
    return f"The nonlinear term that costs the most is {term}, in the step of {names[state]}. "


def _other_causes(model: ScaledModel, errors: ErrorBounds) -> str:
    """What may be at fault, other than the size of the errors and the levels."""
    advice = ""
    if names := " and ".join(model.plant.parameters.owners(errors.is_drifting)):
        advice += f" Narrow the parameter_bounds of {names}: the inputs must hold all of that."
    if (model.plant.integration_error > COARSE * model.scale[: model.plant.n]).any():
        advice += (
            " The error of integrating the ode counts as a disturbance, so leave substeps out. If "
            "the plant is a simulator that takes such steps, write that step as Plant(step, ...)."
        )
    return advice + " Narrow the range of the delay." * bool(errors.jitter)
