"""The problem of one plant."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.header import EndingKind
from plantguard.trusted.binding.records import PlantProblem, Problem
from plantguard.trusted.model.plant import AnyModel, ErrorBounds, Model
from plantguard.trusted.model.rotations import pull_on, unit_blocks, with_unit_lengths
from plantguard.trusted.problem.actuators import Straightened, straightened
from plantguard.trusted.problem.sources import error_record, sensitivity_of, sources_of
from plantguard.trusted.problem.whole import WholePlant, positive
from plantguard.trusted.symbolic.functions import Function
from plantguard.trusted.terminal.ending import Ending

_MISSED = 1e-11  # Of a state's size: what the rounding in inverting an input's curve may do to it.


def problem_of(plant: Model, errors: ErrorBounds | None, /, **parts: Any) -> Problem:
    """With what all kinds of system take from their model. `parts` has the other fields."""
    anywhere = np.outer([-np.inf, np.inf], np.ones(plant.n))
    return Problem(
        n=plant.n,
        m=plant.m,
        parameter_count=plant.parameters.size,
        angle_count=len(plant.angles.centres),
        delay=errors.delay if errors else 0,
        lower=plant.input_bounds[0],
        upper=plant.input_bounds[1],
        rest=plant.equilibrium[1],
        angles=np.array(list(plant.angles.centres), dtype=np.intp),
        angle_centres=np.array(list(plant.angles.centres.values())),
        parameters=plant.parameters.start,
        # A state that is not measured is taken to start within its bounds.
        unknown_start=np.where(
            np.isinf(errors.noise if errors else 0), plant.state_bounds, anywhere
        ),
        **parts,
    )


@dataclass(frozen=True, eq=False)
class Prepared(Generic[AnyModel]):
    """A plant in the form that proofs need, with its errors widened by what that form adds.

    Attributes:
        plant: Its inputs are what comes out of any curves, and it pulls `blocks` to unit length.
    """

    plant: AnyModel
    errors: ErrorBounds | None
    dropouts: int
    straight: Straightened[AnyModel] | None
    blocks: list[range]

    def problem(
        self,
        model: WholePlant,
        ending: Ending,
        resting_input: Function | None = None,
        *,
        with_sensitivity: bool = False,
    ) -> Problem:
        """`resting_input` gives, for the parameters, the input that a plant at rest is getting."""
        plant, errors = self.plant, self.errors
        if model.plant is not plant or not ending.serves(model, errors):
            raise AssertionError("this model or this ending was made for another plant")
        record = None
        if errors:
            sources = sources_of(model, errors)
            sensitivity = sensitivity_of(model, sources.noise) if with_sensitivity else None
            record = error_record(model, sources, sensitivity)
        # Beyond a plan's end, a terminal policy allows for lost measurements only by an estimate.
        guesses_losses = self.dropouts and ending.record.kind == EndingKind.ENDS_IN_SET
        has_sampled_errors = errors and (plant.integration_error.any() or guesses_losses)
        free_angles = [i for i in plant.angles.indices if np.isinf(model.box[0, i])]
        return problem_of(
            plant,
            errors,
            robots=1,
            rows=(),
            dropouts=self.dropouts,
            is_sampled=bool(model.is_opaque or not ending.is_proved or has_sampled_errors),
            resting_input=resting_input,
            actuators=self.straight and self.straight.actuators,
            plant=PlantProblem(
                n=model.n,
                rated_count=len(model.rated),
                rated=model.rated,
                wraps=np.isin(np.arange(model.n), free_angles),
                is_constant=model.is_constant,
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
    straight = straightened(plant)
    plant = straight.plant if straight else plant
    if errors is None:
        return Prepared(plant, None, dropouts, straight, [])
    blocks = unit_blocks(plant)
    disturbance = errors.disturbance + pull_on(plant.n, blocks)
    if straight and np.any(
        straight.actuators.is_curved & (straight.actuators.lower < straight.actuators.upper)
    ):
        disturbance += _MISSED * positive(sizes(plant)) * ~plant.is_constant
    errors = errors._replace(disturbance=disturbance)
    return Prepared(with_unit_lengths(plant, blocks), errors, dropouts, straight, blocks)
