"""Putting a plant's model, terminal set and tube together as the record that the core gets."""

from dataclasses import replace

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.options import Options, assemble
from plantguard.design.record import Description, Design, PlantDesign, TubeDesign
from plantguard.design.terminal.terminal import UNNAMED, Shape, Terminal, TerminalInfo
from plantguard.model.kernel import function, value_at
from plantguard.model.operations import is_affine

_TIGHTENING = 1e-4  # Of the terminal set, in scaled states.


def with_tube(design: Design, tube: TubeDesign) -> Design:
    assert design.plant
    return replace(design, plant=replace(design.plant, tube=tube))


def without_terminal_set(model: ScaledModel, options: Options) -> Design:
    """A tube at rest needs none."""
    x, _ = model.symbols()
    shape = Shape(function([x], [ca.SX(1), ca.SX(0, 1)]), np.zeros(1), [UNNAMED])
    policy = function([x], [ca.SX(model.rest_input)])
    anywhere = Terminal(TerminalInfo("", False, "", ""), shape.margin(), policy, shape)
    return assembled(model, anywhere, options, 1)


def assembled(model: ScaledModel, terminal: Terminal, options: Options, horizon: int) -> Design:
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
    part = _plant_part(model, terminal, min(foresight, horizon - 1))
    return assemble(part, about, options, horizon, model.input_scale)


def _plant_part(model: ScaledModel, terminal: Terminal, foresight: int) -> PlantDesign:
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
