"""Designing the filter of one plant."""

from dataclasses import replace

import casadi as ca
import numpy as np

from plantguard.design.actuators import straightened
from plantguard.design.horizon import choose_horizon, horizon_to_return
from plantguard.design.model import ScaledModel
from plantguard.design.options import COMPACT_HORIZON, Options, assemble
from plantguard.design.probe import Probe, RestTube
from plantguard.design.reach import well_scaled_model
from plantguard.design.record import Description, Design, Ending, PlantDesign, TubeDesign
from plantguard.design.tail import ending_in_set, on_trust, returning, with_tail
from plantguard.design.terminal.choice import choose_terminal
from plantguard.design.terminal.custom import custom, require_invariant, require_safe_policy
from plantguard.design.terminal.terminal import UNNAMED, Shape, Terminal, TerminalInfo, TerminalSet
from plantguard.design.tube.fitting import PROVED, fit, refuse_what_no_tube_covers
from plantguard.design.tube.info import (
    PLACES,
    TubeInfo,
    assuming_unit_lengths,
    usable_shares,
    warn_if_little_is_left,
)
from plantguard.design.tube.restless import restless_tube, tube_ending_in_set
from plantguard.errors import ModelError, OptionError
from plantguard.model.arrays import Array
from plantguard.model.kernel import function, value_at
from plantguard.model.operations import is_affine
from plantguard.model.rotations import allowing_for_drift, unit_blocks, with_unit_lengths
from plantguard.model.traced import PlantModel

_MOST_VARIABLES = 1000
# For a derived horizon. Noise spoils the optimiser's warm start, so each variable costs more.
_MOST_UNCERTAIN_VARIABLES, _FEWEST_STEPS = 160, 20
_MOST_STATES = 100
_TIGHTENING = 1e-4  # Of the terminal set, in scaled states.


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
    if not plant.rests and not isinstance(wanted, TerminalSet):
        raise OptionError(
            "terminal: no equilibrium was found within the limits, so no terminal set can be "
            "derived. If the plant has one, pass a rough equilibrium=(x, u) to Plant. If it cannot "
            "rest, as an aircraft cannot, pass terminal=TerminalSet(constraints, policy)."
        )
    if options.compact:
        longest = min(longest, COMPACT_HORIZON)
    design_for = _with_tube if options.errors else _exact
    if (straight := straightened(plant)) is None:
        return design_for(plant, wanted, options, probe, longest)
    design = design_for(
        straight.plant, straight.terminal(wanted), straight.options(options), probe, longest
    )
    return replace(design, actuators=straight.actuators, about=replace(design.about, robot=plant))


def _exact(
    plant: PlantModel,
    wanted: str | TerminalSet | None,
    options: Options,
    probe: Probe,
    longest: int,
) -> Design:
    model = well_scaled_model(plant)
    if plant.rests:
        terminal = choose_terminal(model, wanted)
        horizon = options.horizon or choose_horizon(model, terminal, longest)
        design = _assembled(model, terminal, options, horizon)
        if resting := design if terminal.info.proved else with_tail(design, model, terminal, probe):
            return resting
    else:
        assert isinstance(wanted, TerminalSet)
        terminal = require_safe_policy(model, custom(model, wanted))
    found = returning(model, terminal, probe)
    if not plant.rests:
        horizon = options.horizon or horizon_to_return(model, found.steps if found else 0, longest)
    if found and (found.terminal.info.proved or not plant.rests):
        return ending_in_set(_assembled(model, found.terminal, options, horizon))
    return on_trust(_assembled(model, require_invariant(model, terminal), options, horizon))


def _with_tube(
    plant: PlantModel,
    wanted: str | TerminalSet | None,
    options: Options,
    probe: Probe,
    longest: int,
) -> Design:
    assert options.errors
    blocks = unit_blocks(plant)
    model = well_scaled_model(with_unit_lengths(plant, blocks))
    errors = allowing_for_drift(options.errors, blocks)
    refuse_what_no_tube_covers(model, errors)
    bare = _without_terminal_set(model, options)

    def measure(tube: TubeDesign, state: Array, held: Array) -> RestTube:
        return probe.tube_at_rest(_around(bare, tube), state, held)

    longest = min(longest, max(_FEWEST_STEPS, _MOST_UNCERTAIN_VARIABLES // model.m))
    if plant.rests:
        fitted = fit(model, errors, wanted, measure, options)
        horizon = options.horizon or choose_horizon(fitted.narrowed, fitted.terminal, longest)
        tube, terminal, info = fitted.tube, fitted.terminal, fitted.info
        usable = usable_shares(plant, fitted.narrowed.plant)
        usable |= {PLACES: fitted.places} if fitted.places < 1 else {}
        warn_if_little_is_left(usable)
        if tube.ending is Ending.ON_TRUST:
            ended = tube_ending_in_set(model, errors, terminal, tube, probe)
            if ended and ended[1].terminal.info.proved:
                tube, terminal = ended[0], ended[1].terminal
    else:
        assert isinstance(wanted, TerminalSet)
        tube, found = restless_tube(model, errors, wanted, probe, options.compact)
        horizon = options.horizon or horizon_to_return(model, found.steps, longest)
        terminal, info, usable = found.terminal, TubeInfo(True, PROVED), {}
    design = _around(_assembled(model, terminal, options, horizon), tube)
    info = assuming_unit_lengths(info, plant, blocks)
    return replace(design, about=replace(design.about, tube=info, usable=usable))


def _around(design: Design, tube: TubeDesign) -> Design:
    assert design.plant
    return replace(design, plant=replace(design.plant, tube=tube))


def _without_terminal_set(model: ScaledModel, options: Options) -> Design:
    """A tube at rest needs none."""
    x, _ = model.symbols()
    shape = Shape(function([x], [ca.SX(1), ca.SX(0, 1)]), np.zeros(1), [UNNAMED])
    policy = function([x], [ca.SX(model.rest_input)])
    anywhere = Terminal(TerminalInfo("", False, "", ""), shape.margin(), policy, shape)
    return _assembled(model, anywhere, options, 1)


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
    by_both = ca.jacobian(model.input_slack(x, u), ca.vertcat(x, u)) @ ca.diag(model.sizes)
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
        has_affine_step=is_affine(model.step(x, u), ca.vertcat(x, u)),
        has_affine_limits=is_affine(
            ca.vertcat(model.slack(x), model.input_slack(x, u)), ca.vertcat(x, u)
        ),
        rated=model.rated,
        max_change=model.plant.max_change,
        wraps=np.isin(np.arange(model.n), free_angles),
        is_constant=model.is_constant,
        state_scale=model.scale,
        step=model.step,
        limits=model.strict_slack,
        input_limits=model.input_slack,
        terminal=terminal.margin,
        policy=terminal.policy,
        jacobian=model.jacobian,
        scaled_limits=model.slack,
        limit_jacobian=function([x], [ca.vertcat(ca.SX(0, 1), *by_limits.nonzeros())]),
        cone=function([x], [cone]),
        cone_jacobian=function([x], [ca.vec(by_cone)]),
        input_jacobian=function([x, u], [ca.vec(by_both.T)]),
        limit_row_starts=np.array(by_limits.sparsity().colind(), dtype=np.intp),
        limit_columns=np.array(by_limits.sparsity().row(), dtype=np.intp),
        cone_rows=len(terminal.shape.slopes),
        cone_slopes=terminal.shape.slopes,
        cone_tightening=np.where(width > 1e-9, np.minimum(0.02 * width, _TIGHTENING), _TIGHTENING),
        feedback=model.jacobian_at_rest(terminal.policy) / model.scale,
    )
