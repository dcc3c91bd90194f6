"""Designing the filter of one plant."""

from collections.abc import Callable
from dataclasses import replace

import casadi as ca
import numpy as np

from plantguard.design.horizon import choose_horizon
from plantguard.design.model import ScaledModel, is_affine
from plantguard.design.options import Options, assemble
from plantguard.design.reach import well_scaled_model
from plantguard.design.record import Description, Design, PlantDesign
from plantguard.design.terminal.choice import choose_terminal
from plantguard.design.terminal.terminal import UNNAMED, Shape, Terminal, TerminalInfo, TerminalSet
from plantguard.design.tube.designer import Measure, RestTube
from plantguard.design.tube.fitting import fit
from plantguard.design.tube.info import usable_shares, warn_if_little_is_left
from plantguard.errors import ModelError, OptionError
from plantguard.model.arrays import Array
from plantguard.model.kernel import function, value_at
from plantguard.model.plant import PlantModel

_MOST_VARIABLES = 1000
# For a derived horizon. Noise spoils the optimiser's warm start, so each variable costs more.
_MOST_UNCERTAIN_VARIABLES, _FEWEST_STEPS = 160, 20
_MOST_STATES = 40
_TIGHTENING = 1e-4  # Of the terminal set, in scaled states.

Probe = Callable[[Design, Array, Array], RestTube]
"""Asks the core for a design's tube at rest, at a state and under an input."""


@np.errstate(all="ignore")
def design_plant(
    plant: PlantModel, wanted: str | TerminalSet | None, options: Options, probe: Probe
) -> Design:
    if plant.n > _MOST_STATES:
        raise ModelError(f"system has {plant.n} states, and the limit is {_MOST_STATES}.")
    longest = max(1, _MOST_VARIABLES // plant.m)
    if options.horizon is not None and options.horizon > longest:
        raise OptionError(
            f"horizon must be at most {longest} for {plant.m} inputs, got {options.horizon}."
        )
    model = planned = well_scaled_model(plant)
    fitted = None
    if options.errors:
        fitted = fit(model, options.errors, wanted, _measure(model, options, probe))
        planned, terminal = fitted.narrowed, fitted.terminal
        longest = min(longest, max(_FEWEST_STEPS, _MOST_UNCERTAIN_VARIABLES // plant.m))
    else:
        terminal = choose_terminal(model, wanted)
    horizon = options.horizon or min(choose_horizon(planned, terminal), longest)
    design = _assembled(model, terminal, options, horizon)
    if fitted is None:
        return design
    assert design.plant
    part = replace(design.plant, tube=fitted.tube)
    about = replace(design.about, tube=fitted.info, usable=usable_shares(plant, planned.plant))
    warn_if_little_is_left(about.usable)
    return replace(design, plant=part, about=about)


def _measure(model: ScaledModel, options: Options, probe: Probe) -> Measure:
    """A tube at rest needs no terminal set, so the design that is probed has none."""
    x, _ = model.symbols()
    shape = Shape(function([x], [ca.SX(1), ca.SX(0, 1)]), np.zeros(1), [UNNAMED])
    policy = function([x], [ca.SX(model.rest_input)])
    anywhere = Terminal(TerminalInfo("", False, "", ""), shape.margin(), policy, shape)
    design = _assembled(model, anywhere, options, 1)
    part = design.plant
    assert part
    return lambda tube, *rest: probe(replace(design, plant=replace(part, tube=tube)), *rest)


def _assembled(model: ScaledModel, terminal: Terminal, options: Options, horizon: int) -> Design:
    about = Description(
        robot=model.plant,
        rows=(),
        errors=options.errors,
        terminal=terminal.info,
        tube=None,
        limit_names=model.limit_names,
        terminal_names=terminal.shape.names,
        state_scale=model.scale[: model.plant.n],
    )
    # Changes of the input are penalised over this many further steps, with the command held.
    foresight = round(1 + 2 * options.smoothing**0.5) if options.smoothing else 0
    part = plant_part(model, terminal, min(foresight, horizon - 1))
    return assemble(part, about, options, horizon, model.input_scale)


def plant_part(model: ScaledModel, terminal: Terminal, foresight: int) -> PlantDesign:
    x, u = model.symbols()
    sizes = ca.diag(np.concatenate([model.scale, model.input_scale]))
    by_both = ca.jacobian(model.step(x, u) * (1 / model.scale), ca.vertcat(x, u)) @ sizes
    cone = ca.vertcat(*terminal.shape.parts(x))
    # CasADi stores columns, so the transposes give the rows that the core wants.
    by_cone, by_limits = (
        (ca.jacobian(values, x) @ ca.diag(model.scale)).T for values in (cone, model.slack(x))
    )
    # A small terminal set must not be eaten by its tightening.
    width = value_at(terminal.margin, model.rest)
    free_angles = [i for i in model.plant.angles.indices if np.isinf(model.box[0, i])]
    return PlantDesign(
        n=model.n,
        rated_count=len(model.rated),
        foresight=foresight,
        is_linear=model.linear,
        has_affine_limits=is_affine(model.slack(x), x),
        rated=model.rated,
        max_change=model.plant.max_change,
        wraps=np.isin(np.arange(model.n), free_angles),
        state_scale=model.scale,
        step=model.step,
        limits=model.strict_slack,
        terminal=terminal.margin,
        policy=terminal.policy,
        jacobian=function([x, u], [ca.vec(by_both.T)]),
        scaled_limits=model.slack,
        limit_jacobian=function([x], [ca.vertcat(ca.SX(0, 1), *by_limits.nonzeros())]),
        cone=function([x], [cone]),
        cone_jacobian=function([x], [ca.vec(by_cone)]),
        limit_row_starts=np.array(by_limits.sparsity().colind(), dtype=np.intp),
        limit_columns=np.array(by_limits.sparsity().row(), dtype=np.intp),
        cone_rows=len(terminal.shape.slopes),
        cone_slopes=terminal.shape.slopes,
        cone_tightening=np.where(width > 1e-9, np.minimum(0.02 * width, _TIGHTENING), _TIGHTENING),
        feedback=model.slope(terminal.policy) / model.scale,
        tube=None,
    )
