"""One robot's own filter, which needs no message from any other."""

from os import PathLike

from numpy.typing import ArrayLike

from plantguard.decision import Decision
from plantguard.design.fleet import design_fleet
from plantguard.design.options import read_options
from plantguard.design.shelf import with_shelf
from plantguard.errors import ModelError
from plantguard.filter import Filter
from plantguard.model.fleet import Fleet, fleet_model
from plantguard.model.interrupts import interruptible
from plantguard.reading.arrays import describe
from plantguard.runtime.export.folder import export
from plantguard.runtime.step import Runtime
from plantguard.uncertainty import Uncertainty


class OnboardFilter(Filter):
    """Filters one robot's command from its own state and the sensed states of its neighbours.

    Robots stay apart if each runs such a filter, at the same instants, and senses all others
    within `sensing_range`. The arguments are those of `SafetyFilter`. The fleet's size does not
    matter, and with `radii`, every robot counts as the widest. To each other, robots with a
    `footprint` count as the disc around it.
    """

    @interruptible()
    def __init__(
        self,
        fleet: Fleet,
        horizon: int | None = None,
        uncertainty: Uncertainty | None = None,
        deadline: float | None = None,
        *,
        weights: ArrayLike | None = None,
        unstick: bool = False,
        budget: float | None = None,
    ) -> None:
        if not isinstance(fleet, Fleet):
            raise ModelError(f"fleet must be a Fleet, got {describe(fleet)}.")
        alone = fleet_model(fleet).alone()
        options = read_options(alone, horizon, uncertainty, deadline, weights, 0.0, unstick, budget)
        self._runtime = Runtime.of(with_shelf(design_fleet(alone, options, onboard=True), options))

    @property
    def sensing_range(self) -> float:
        """A robot that is measured to be farther away, from centre to centre, may be left out."""
        return float(self._runtime.design.problem.fleet.onboard.sensing_range)

    def filter(
        self,
        x: ArrayLike | None,
        u: object,
        neighbours: ArrayLike | None,
        *,
        moving: ArrayLike | None = None,
        applied: ArrayLike | None = None,
        points: ArrayLike | None = None,
    ) -> Decision:
        """One control step of this robot.

        Args:
            x: Its measured state, of shape `(n,)`.
            u: Its command, of shape `(m,)`. It may be anything, and never raises.
            neighbours: The other robots' states, of shape `(count, n)` and in any order. It may be
                empty. If it is None or not finite, the robot brakes.
            moving: As for `SafetyFilter.filter`.
            applied: As for `SafetyFilter.filter`.
            points: As for `SafetyFilter.filter`.
        """
        return self._runtime.filter(x, u, moving, applied, points, neighbours)

    def export(
        self,
        folder: str | PathLike[str],
        name: str = "guard",
        *,
        most_moving: int = 0,
        most_neighbours: int = 8,
        most_points: int = 0,
        single_file: bool = False,
    ) -> None:
        """As `SafetyFilter.export`. With more than `most_neighbours` in range, the robot brakes."""
        design, parameters = self._runtime.design, self._runtime.core.parameters
        export(
            design,
            parameters,
            folder,
            name,
            most_moving,
            most_points,
            most_neighbours,
            single_file=single_file,
        )
