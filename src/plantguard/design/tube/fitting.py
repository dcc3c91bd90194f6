"""Fitting a tube and a terminal set into a plant's limits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.options import Options
from plantguard.design.probe import RestTube
from plantguard.design.progress import report
from plantguard.design.record import TubeDesign
from plantguard.design.terminal.choice import choose_terminal
from plantguard.design.terminal.ellipsoid import row_name
from plantguard.design.terminal.terminal import OPAQUE, Terminal, TerminalSet, with_evidence
from plantguard.design.tube.designer import TubeDesigner
from plantguard.design.tube.drift import following
from plantguard.design.tube.gauge import Measure
from plantguard.design.tube.info import TubeInfo
from plantguard.design.tube.reduction import Reduction
from plantguard.design.tube.refusal import refusal, refuse_too_many_dropouts
from plantguard.design.tube.resting import comes_to_rest
from plantguard.errors import OptionError
from plantguard.model.traced import PlantModel
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.plant import Prepared
from plantguard.trusted.problem.sources import sources_of
from plantguard.trusted.symbolic.functions import function, value_at

# A tube that ends at rest is a little wider than one that starts there.
_SPARE, _LINEAR_SPARE = 1.08, 1.003
_NEARLY_ALL = 0.98
_MOST_GROWTH = 1e5
PROVED = "proved for each plan by Taylor models"
_RESTLESS = "its policy does not bring the plant to rest"


class Fitted(NamedTuple):
    """`narrowed` has the limits that the tube leaves at rest. The terminal set lies within them.

    `places` is the share of some equilibria at which a plan's end can be proved. `rests` says
    whether the terminal policy brings the plant to rest.
    """

    tube: TubeDesign
    info: TubeInfo
    narrowed: ScaledModel
    terminal: Terminal
    places: float
    rests: bool


def fit(
    given: Prepared[PlantModel],
    model: ScaledModel,
    wanted: str | TerminalSet | None,
    measure: Callable[[int], Measure],
    options: Options,
) -> Fitted:
    """`measure` takes the number of dropouts."""
    errors = given.errors
    assert errors
    designer = TubeDesigner(model, errors, measure(errors.dropouts), options)
    report("tuning the feedback")
    feedback = designer.feedback(errors)
    if not designer.fits(errors, feedback):
        report("looking for bounds that fit")
        refuse_too_many_dropouts(model, errors, measure, options)
        raise refusal(given, model, designer, feedback)
    report("trying places to rest")
    drifts = following(model, sources_of(model, errors), has_feedback=feedback.gains.has_feedback)
    reduction = Reduction(model, given.state_count, drifts)
    tube, families, at_rest, half_widths, share = designer.design(errors, feedback, reduction)
    room = designer.room
    spare = _LINEAR_SPARE if model.linear else _SPARE
    half_widths = np.minimum(spare * half_widths, _NEARLY_ALL * room.distances)
    if room.shares(half_widths).max() > _NEARLY_ALL:
        half_widths = at_rest.half_widths
    narrowed = room.narrowed(half_widths)
    info = _describe(model, at_rest)
    try:
        terminal = reduction.terminal(choose_terminal(reduction.of(narrowed), wanted, families))
    except OptionError as error:
        choose_terminal(
            reduction.simpler, wanted
        )  # If this fails too, the uncertainty is not at fault.
        raise OptionError(f"{error} Under this uncertainty, {info}.") from None
    terminal = _named_as_given(terminal, narrowed, model)
    rests = not isinstance(wanted, TerminalSet) or comes_to_rest(
        narrowed,
        terminal,
        tube.settings.resting,
        tube.settings.settled,
        tube.hints.most_backup_steps,
    )
    obstacle = OPAQUE if model.is_opaque else None if rests else _RESTLESS
    said = with_evidence(terminal.info, obstacle)
    tube = _aimed_at(terminal, tube, model)
    return Fitted(tube, info, narrowed, terminal._replace(info=said), share, rests)


def _named_as_given(terminal: Terminal, narrowed: ScaledModel, model: ScaledModel) -> Terminal:
    """The user knows each limit by its own number, and not by what the tube leaves of it."""
    given = {row_name(narrowed, i): row_name(model, i) for i in range(len(model.limit_names))}
    names = [given.get(name, name) for name in terminal.shape.names]
    return terminal._replace(shape=terminal.shape._replace(names=names))


def _aimed_at(terminal: Terminal, tube: TubeDesign, model: ScaledModel) -> TubeDesign:
    """A set around a family has one row for each limit along it, which faces the same way."""
    x, _ = model.symbols()
    rooms = function([x], [terminal.shape.parts(x)[0]])
    limits, rows = (
        gradients / np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), 1e-300)
        for gradients in (model.jacobian_at_rest(model.slack), model.jacobian_at_rest(rooms))
    )
    cosines = limits @ rows.T * (terminal.info.kind == "rest")
    serving = np.where(cosines.max(axis=1) > 0.3, cosines.argmax(axis=1), -1)
    serving = np.append(serving, np.full(len(model.plant.input_labels), -1))
    margins = value_at(rooms, model.rest)
    return tube._replace(
        settings=tube.settings.changed(terminal_margins=margins, serving_rows=serving)
    )


def refuse_what_no_tube_covers(model: ScaledModel, errors: ErrorBounds) -> None:
    if errors.slip.any():
        raise OptionError(
            "uncertainty: slip is for the robots of a Fleet, which may have size 1. For any other "
            "plant, give a disturbance."
        )
    if np.isinf(model.plant.integration_error).any():
        raise OptionError(
            "uncertainty cannot be honoured, because the steps do not follow the ode throughout "
            "the limits and the parameter_bounds. Leave substeps out, narrow those ranges, or "
            "shorten dt."
        )
    if np.isinf(errors.noise).all():
        raise OptionError(
            "uncertainty: at least one state or output must be measured, with finite noise."
        )
    growths = (np.abs(np.linalg.matrix_power(model.a, j)).max() for j in range(errors.delay + 1))
    if steps := next((j for j, growth in enumerate(growths) if growth > _MOST_GROWTH), 0):
        raise OptionError(
            f"uncertainty: the delay may be at most {steps - 1} steps. Over a longer one, this "
            "unstable plant would drift from its prediction by rounding alone."
        )


def _describe(model: ScaledModel, at_rest: RestTube) -> TubeInfo:
    near = zip(model.plant.state_names, at_rest.half_widths, strict=False)
    listed = ", ".join(f"{width:.2g} in {name}" for name, width in near)
    evidence = f"not proved, because {OPAQUE}" if model.is_opaque else PROVED
    text = f"where a plan ends, the errors can move the plant by {listed}; {evidence}"
    return TubeInfo(not model.is_opaque, text)
