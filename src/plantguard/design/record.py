"""What a design adds to the kernel's problem: hints, the planners' settings, and a description.

`core/kernel/hints.h` and `core/solve/settings.h` define the fields.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from plantguard.design.options import Options
from plantguard.design.terminal.terminal import TerminalInfo
from plantguard.design.tube.info import TubeInfo
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.binding.records import CoreDesign, Problem, Record
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.sources import Sensitivity, Sources


class Hints(Record, struct="pg_hints", lenient=True): ...


class PlantSettings(Record, struct="pg_plant_settings"): ...


class TubeSettings(Record, struct="pg_tube_settings"): ...


class FleetSettings(Record, struct="pg_fleet_settings"): ...


class CorrectionRules(Record, struct="pg_correction_rules"): ...


class TubeDesign(NamedTuple):
    """The errors that a tube is tuned for, and what makes it thin."""

    sources: Sources
    sensitivity: Sensitivity | None
    hints: Hints
    settings: TubeSettings
    has_feedback: bool


@dataclass(frozen=True, eq=False)
class Description:
    """What a design means to its user.

    Attributes:
        robot: The plant, or one robot of the fleet.
        rows: The axes before a state or a command: none for one plant and on board.
        state_names, limit_names, terminal_names, map_names: By the index that the core gives.
        state_scale: The natural size of each of the robot's states.
        usable: For one plant: the share of each range that the uncertainty leaves at rest.
    """

    robot: PlantModel
    rows: tuple[int, ...]
    errors: ErrorBounds | None
    terminal: TerminalInfo
    tube: TubeInfo | None
    state_names: list[str]
    limit_names: list[str]
    terminal_names: list[str]
    state_scale: Array
    usable: dict[str, float] = field(default_factory=dict)
    map_names: list[str] = field(default_factory=list)
    is_fleet: bool = False

    @cached_property
    def is_drifting(self) -> Mask:
        return (
            self.errors.is_drifting if self.errors else np.zeros(self.robot.parameters.size, bool)
        )

    @cached_property
    def settable(self) -> Array:
        """The least and the most that each parameter can be set to.

        A measurement may be beyond the bounds by its error. A fleet's dynamics cannot change.
        """
        declared, errors = self.robot.parameters, self.errors
        beyond = np.nan_to_num(errors.parameters, posinf=0) * errors.is_drifting if errors else 0
        is_fixed = self.robot.driving_parameters & self.is_fleet
        return np.where(
            is_fixed, declared.start, [declared.lower - beyond, declared.upper + beyond]
        )


class Design(CoreDesign):
    """`deadline` and `budget` are zero if there is none."""

    about: Description

    def described(self, **changes: Any) -> Self:
        """The same design, with these changes to `about`."""
        return self.changed(about=replace(self.about, **changes))


def assemble(
    problem: Problem,
    hints: Hints,
    settings: PlantSettings | FleetSettings,
    about: Description,
    options: Options,
) -> Design:
    """The whole design, around the settings for one kind of system."""
    is_fleet, weights = problem.fleet is not None, options.weights * hints.input_scale**2
    return Design(
        problem=problem,
        hints=hints,
        weights=weights / weights[settings.free_inputs if is_fleet else slice(None)].max(),
        carry=options.smoothing / (1 + options.smoothing),
        deadline=options.deadline,
        budget=options.budget,
        is_monitored=about.errors is None,
        plant=None if is_fleet else settings,
        fleet=settings if is_fleet else None,
        about=about,
    )
