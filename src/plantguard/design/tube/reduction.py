"""A simpler plant to find resting points and a terminal set for. Neither has to be right.

Its outputs are limits on the state and the input, and no states. Each parameter that drifts stands
at its starting value, which is the middle of its range. What is found for it serves the whole plant
after a shift along the slopes.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.terminal import Terminal
from plantguard.design.tube.drift import Following
from plantguard.trusted.model.angles import Angles
from plantguard.trusted.model.plant import bound_names, bound_rows
from plantguard.trusted.symbolic.functions import Function, Symbol, function, sparse


class Reduction:
    """`kept` has the entries of the whole state that the simpler plant has too."""

    def __init__(self, model: ScaledModel, state_count: int, drifts: Following) -> None:
        self._model, self._count, self._drifts = model, state_count, drifts
        self.kept = [*range(state_count), *range(model.plant.n, model.n)]
        self._changes = state_count < model.plant.n or drifts.is_drifting.any()
        self.simpler = self.of(model)

    def of(self, model: ScaledModel) -> ScaledModel:
        """For the same plant with other limits too."""
        if not self._changes:
            return model
        plant, n = model.plant, self._count
        x, (_, u, p) = ca.SX.sym("x", n), plant.parametric.sx_in()
        fixed = ca.if_else(self._drifts.is_drifting[model.moving :], plant.parameters.start, p)
        whole = ca.vertcat(x, plant.equilibrium[0][n:])  # Nothing depends on an output.
        following = plant.parametric(whole, u, fixed)
        ends = [end for end in plant.finite_bounds if end[0] >= n]
        on_both = ca.vertcat(plant.input_constraints(whole, u, fixed), bound_rows(following, ends))
        lower, upper = np.array(plant.state_bounds)[:, :n]
        angles = Angles(plant.angles.indices, plant.state_names, lower, upper)
        angles.centres = plant.angles.centres
        simpler = replace(
            plant,
            n=n,
            state_names=plant.state_names[:n],
            equilibrium=(plant.equilibrium[0][:n], plant.equilibrium[1]),
            angles=angles,
            parametric=function([x, u, p], [following[:n]]),
            ode=None if plant.ode is None else function([x, u, p], [plant.ode(x, u, fixed)]),
            constraints=function([x, p], [plant.constraints(whole, fixed)]),
            input_constraints=function([x, u, p], [on_both]),
            input_labels=plant.input_labels + bound_names(plant.state_names, ends),
        )
        return model.with_plant(simpler)

    def terminal(self, given: Terminal) -> Terminal:
        if not self._changes:
            return given
        x, _ = self._model.symbols()
        seen, shift = self._shifted(x)
        return Terminal(
            given.info,
            function([x], [given.margin(seen)]),
            function([x], [self._model.saturate(given.policy(seen) + shift)]),
            given.shape._replace(parts=function([x], given.shape.parts(seen))),
        )

    def resting(self, given: Function) -> Function:
        """The result rests where each parameter that drifts is in the middle of its range."""
        if not self._changes:
            return given
        model, (x, _), size = self._model, self._model.symbols(), len(self.kept)
        state, held, distance = ca.vertsplit(
            given(self._shifted(x)[0]), [0, size, size + model.m, size + model.m + 1]
        )
        whole, outputs = ca.SX(model.rest), slice(self._count, model.plant.n)
        whole[self.kept] = state
        whole[outputs, :] = model.step(whole, held)[outputs, :]
        return function([x], [ca.vertcat(whole, held, distance)])

    def _shifted(self, x: Symbol) -> tuple[Symbol, Symbol]:
        """The simpler plant's state, and what the parameters add to its input."""
        model, (slopes, is_drifting, _) = self._model, self._drifts
        offsets = (x - model.rest)[np.flatnonzero(is_drifting).tolist(), :]
        shift = sparse(slopes.T) @ offsets if len(slopes) else ca.SX(model.n + model.m, 1)
        seen = ca.if_else(is_drifting, model.rest, x - shift[: model.n])
        return seen[self.kept], shift[model.n :]
