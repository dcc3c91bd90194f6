"""Putting a plant's model, terminal set and tube together as the record that the core gets."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.options import Options
from plantguard.design.record import Description, Design, Hints, PlantSettings, TubeDesign, assemble
from plantguard.design.terminal.terminal import UNNAMED, Shape, Terminal, TerminalInfo
from plantguard.model.traced import PlantModel
from plantguard.trusted.problem.plant import Prepared
from plantguard.trusted.problem.sources import error_record
from plantguard.trusted.symbolic.functions import Function, function, value_at
from plantguard.trusted.symbolic.operations import is_affine
from plantguard.trusted.terminal.ending import Ending, at_rest

_TIGHTENING = 1e-4  # Of the terminal set, in scaled states.


class Assembler(NamedTuple):
    """What all the designs that are tried for one plant share."""

    given: Prepared[PlantModel]
    model: ScaledModel
    options: Options
    resting_input: Function | None

    def design(
        self, terminal: Terminal, ending: Ending, horizon: int, tube: TubeDesign | None = None
    ) -> Design:
        model, options = self.model, self.options
        about = Description(
            robot=model.plant,
            rows=(),
            errors=options.errors,
            terminal=terminal.info,
            tube=None,
            state_names=model.names,
            limit_names=model.limit_names,
            terminal_names=terminal.shape.names,
            state_scale=model.scale[: self.given.state_count],
        )
        problem = self.given.problem(
            model,
            ending,
            self.resting_input,
            with_sensitivity=bool(tube and tube.sensitivity),
            has_feedback=bool(tube and tube.has_feedback),
            has_observer=bool(tube and tube.hints.observer is not None),
        )
        # Changes of the input are penalised over this many further steps, with the command held.
        foresight = round(1 + 2 * options.smoothing**0.5) if options.smoothing else 0
        settings = _settings(model, terminal, min(foresight, horizon - 1))
        settings = settings.changed(tube=tube and tube.settings)
        return assemble(problem, self._hints(horizon, tube), settings, about, options)

    def bare(self) -> Design:
        """With no terminal set, which a tube at rest does not need."""
        x, _ = self.model.symbols()
        shape = Shape(function([x], [ca.SX(1), ca.SX(0, 1)]), np.zeros(1), [UNNAMED])
        policy = function([x], [ca.SX(self.model.rest_input)])
        anywhere = Terminal(TerminalInfo("", False, "", ""), shape.margin(), policy, shape)
        return self.design(anywhere, at_rest(anywhere.margin, policy), 1)

    def on_trial(self, bare: Design, tube: TubeDesign) -> Design:
        """For measuring a tube under any share of the errors. It never becomes a filter."""
        errors = error_record(
            *(self.model, tube.sources, tube.sensitivity),
            has_feedback=tube.has_feedback,
            has_observer=tube.hints.observer is not None,
        )
        if bare.problem.levels:
            bare = bare.changed("problem.levels", half_gaps=tube.sources.half_gaps)
        tried = bare.changed("problem.plant", errors=errors).changed("plant", tube=tube.settings)
        return tried.changed(hints=self._hints(1, tube))

    def _hints(self, horizon: int, tube: TubeDesign | None) -> Hints:
        model = self.model
        return (tube.hints if tube else Hints()).changed(
            horizon=horizon,
            state_scale=model.scale,
            input_scale=model.input_scale,
            is_slow=np.zeros(model.n, dtype=bool),
        )


def _settings(model: ScaledModel, terminal: Terminal, foresight: int) -> PlantSettings:
    x, u = model.symbols()
    by_both = ca.jacobian(model.input_slack(x, u), ca.vertcat(x, u)) @ ca.diag(model.sizes)
    cone = ca.vertcat(*terminal.shape.parts(x))
    # CasADi stores columns, so the transposes give the rows that the core wants.
    by_cone, by_limits = (
        (ca.jacobian(values, x) @ ca.diag(model.scale)).T for values in (cone, model.slack(x))
    )
    # A small terminal set must not be eaten by its tightening.
    width = value_at(terminal.margin, model.rest)
    return PlantSettings(
        foresight=foresight,
        is_linear=model.linear,
        has_affine_step=model.has_affine_step,
        has_affine_limits=is_affine(
            ca.vertcat(model.slack(x), model.input_slack(x, u)), ca.vertcat(x, u)
        ),
        max_change=model.plant.max_change,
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
