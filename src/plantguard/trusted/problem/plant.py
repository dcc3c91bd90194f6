"""The problem of one plant."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np

from plantguard.trusted.arrays import Array, Indices
from plantguard.trusted.binding.records import LevelProblem, PlantProblem, Problem
from plantguard.trusted.model.plant import AnyModel, ErrorBounds, Model
from plantguard.trusted.model.rotations import pull_on, unit_blocks, with_unit_lengths
from plantguard.trusted.problem.actuators import Straightened, straightened
from plantguard.trusted.problem.outputs import read_states, with_output_states
from plantguard.trusted.problem.sources import (
    drifting_states,
    error_record,
    sensitivity_of,
    sources_of,
)
from plantguard.trusted.problem.whole import WholePlant, positive
from plantguard.trusted.symbolic.functions import Function
from plantguard.trusted.symbolic.intervals import Interval, as_numbers, enclose
from plantguard.trusted.terminal.ending import Ending

_HUGE = 1e30  # Beyond any state, input or parameter.
_MISSED = 1e-11  # Of a state's size: what the rounding in inverting an input's curve may do to it.


def problem_of(plant: Model, errors: ErrorBounds | None, /, **parts: Any) -> Problem:
    """With what all kinds of system take from their model. `parts` has the other fields."""
    anywhere = np.outer([-np.inf, np.inf], np.ones(plant.n))
    known = np.clip(plant.start_bounds, *plant.state_bounds)
    return Problem(
        **({"state_count": plant.n, "reading_count": plant.n} | parts),
        n=plant.n,
        m=plant.m,
        parameter_count=plant.parameters.size,
        angle_count=len(plant.angles.centres),
        delay=errors.delay if errors else 0,
        jitter=errors.jitter if errors else 0,
        lower=plant.input_bounds[0],
        upper=plant.input_bounds[1],
        rest=plant.equilibrium[1],
        angles=np.array(list(plant.angles.centres), dtype=np.intp),
        angle_centres=np.array(list(plant.angles.centres.values())),
        parameters=plant.parameters.start,
        # A state that is not measured is taken to start within its bounds.
        unknown_start=np.where(np.isinf(errors.noise if errors else 0), known, anywhere),
    )


@dataclass(frozen=True, eq=False)
class Prepared(Generic[AnyModel]):
    """A plant in the form that proofs need, with its errors widened by what that form adds.

    Attributes:
        plant: Its inputs are what comes out of any curves, and it pulls `blocks` to unit length.
            Its outputs are states, and its input bounds are as `pg_level_problem` has them.
        state_count: How many of its states the user gave.
        read: The states that are measured, if those are outputs.
    """

    plant: AnyModel
    errors: ErrorBounds | None
    dropouts: int
    straight: Straightened[AnyModel] | None
    blocks: list[range]
    state_count: int
    read: Indices | None

    def without_kept_bounds(self) -> "Prepared[AnyModel]":
        """A bound that no step can break, as when brakes hold a speed at zero, needs no check. A
        tube could not pass one while it stands on that bound."""
        plant, errors = self.plant, self.errors
        assert errors
        anything = [
            Interval(np.full(k, -_HUGE), np.full(k, _HUGE))
            for k in (plant.n, plant.m, plant.parameters.size)
        ]
        low, high = as_numbers(enclose(plant.parametric, *anything))
        lower, upper = bounds = np.array(plant.state_bounds)
        is_exact = errors.disturbance + plant.integration_error == 0
        loose = np.where(is_exact & [low >= lower, high <= upper], [[-np.inf], [np.inf]], bounds)
        known = np.clip(plant.start_bounds, lower, upper)
        return replace(self, plant=replace(plant.with_state_bounds(loose), start_bounds=known))

    def problem(
        self,
        model: WholePlant,
        ending: Ending,
        resting_input: Function | None = None,
        *,
        with_sensitivity: bool = False,
        has_feedback: bool = True,
        has_observer: bool = False,
    ) -> Problem:
        """`resting_input` gives, for the parameters, the input that a plant at rest is getting."""
        plant, errors = self.plant, self.errors
        if model.plant is not plant or not ending.serves(model, errors):
            raise AssertionError("this model or this ending was made for another plant")
        record = None
        if errors:
            sources = sources_of(model, errors)
            sensitivity = sensitivity_of(model, sources.noise) if with_sensitivity else None
            record = error_record(
                model, sources, sensitivity, has_feedback=has_feedback, has_observer=has_observer
            )
        # Beyond a plan's end, most terminal policies allow for lost measurements only by a guess.
        guesses_losses = self.dropouts and ending.reads_state and not ending.covers_losses
        has_sampled_errors = errors and (plant.integration_error.any() or guesses_losses)
        free_angles = [i for i in plant.angles.indices if np.isinf(model.box[0, i])]
        return problem_of(
            plant,
            errors,
            robots=1,
            rows=(),
            state_count=self.state_count,
            reading_count=plant.n if self.read is None else len(self.read),
            read_states=self.read,
            levels=_level_problem(plant),
            dropouts=self.dropouts,
            is_sampled=bool(model.is_opaque or not ending.is_proved or has_sampled_errors),
            resting_input=resting_input,
            actuators=self.straight and self.straight.actuators,
            plant=PlantProblem(
                n=model.n,
                rated_count=len(model.rated),
                rated=model.rated,
                wraps=np.isin(np.arange(model.n), free_angles),
                is_constant=model.is_constant & ~drifting_states(model, errors),
                step=model.step,
                limits=model.strict_slack,
                input_limits=model.input_slack,
                ending=ending.record,
                errors=record,
            ),
        )


def prepared(
    plant: AnyModel, errors: ErrorBounds | None, dropouts: int, sizes: Callable[[AnyModel], Array]
) -> Prepared[AnyModel]:
    """`sizes` gives the natural size of each state."""
    count, read = plant.n, read_states(plant) if plant.outputs else None
    if errors and plant.start_spread is not None:
        wider = plant.start_bounds + np.outer([-1, 1], plant.start_spread @ errors.disturbance)
        plant = replace(plant, start_bounds=wider, start_spread=None)
    if errors and plant.outputs:
        plant, errors = with_output_states(plant, errors)
    straight = straightened(plant)
    plant = straight.plant if straight else plant
    if errors is None:
        return Prepared(plant, None, dropouts, straight, [], count, read)
    blocks = unit_blocks(plant)
    disturbance = errors.disturbance + pull_on(plant.n, blocks)
    if straight and np.any(
        straight.actuators.is_curved & (straight.actuators.lower < straight.actuators.upper)
    ):
        disturbance += _MISSED * positive(sizes(plant)) * ~plant.is_constant
    errors = errors._replace(disturbance=disturbance)
    plant = with_unit_lengths(plant, blocks)
    if plant.half_gaps.any():
        lower, upper = plant.input_bounds + np.outer([-2, 2], plant.half_gaps)
        plant = replace(plant, input_bounds=(lower, upper))
    return Prepared(plant, errors, dropouts, straight, blocks, count, read)


def _level_problem(plant: Model) -> LevelProblem | None:
    if not plant.half_gaps.any():
        return None
    values = np.concatenate(plant.levels)
    rounding = [1e-14 * np.abs(each).max(initial=0) for each in plant.levels]
    starts = np.cumsum([0, *map(len, plant.levels)])
    return LevelProblem(starts=starts, values=values, half_gaps=plant.half_gaps + rounding)
