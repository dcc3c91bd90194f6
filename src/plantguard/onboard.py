"""One robot's own filter, which needs no message from any other."""

import numpy as np
from numpy.typing import ArrayLike

from plantguard.decision import Decision, Plan
from plantguard.errors import ModelError, StateError
from plantguard.filter import SafetyFilter
from plantguard.model.arrays import Array, describe, every, read_array, real_array
from plantguard.model.fleet import Fleet, fleet_model, fleet_of_one
from plantguard.model.uncertainty import Uncertainty
from plantguard.runtime.command import Command, CommandReader
from plantguard.runtime.fleet.planes import Surveyor

_MOST_NEIGHBOURS = 100_000


class OnboardFilter:
    """Filters one robot's command from its own state and the sensed states of its neighbours.

    Robots stay apart if each runs such a filter, at the same instants, and senses all others
    within `sensing_range`. The arguments are those of `SafetyFilter`. The fleet's size does not
    matter, and with `radii`, every robot counts as the widest.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        fleet: Fleet,
        horizon: int | None = None,
        uncertainty: Uncertainty | None = None,
        deadline: float | None = None,
        *,
        weights: ArrayLike | None = None,
        unstick: bool = False,
    ) -> None:
        if not isinstance(fleet, Fleet):
            raise ModelError(f"fleet must be a Fleet, got {describe(fleet)}.")
        self._ladder = ladder = SafetyFilter(
            fleet_of_one(fleet),
            horizon,
            None,
            uncertainty,
            deadline,
            weights=weights,
            unstick=unstick,
        )
        assert ladder._setup.body
        model = fleet_model(fleet)
        self._surveyor = Surveyor(model, ladder._setup.body, ladder._setup.options.errors)
        self._robot, self._assured = model.robot, False
        self._commands = CommandReader(model.robot.equilibrium[1], model.robot.input_bounds)

    @property
    def horizon(self) -> int:
        return self._ladder.horizon

    @property
    def sensing_range(self) -> float:
        """A robot that is measured to be farther away, from centre to centre, may be left out."""
        return self._surveyor.range

    @np.errstate(all="ignore")
    def filter(
        self,
        x: ArrayLike | None,
        u: object,
        neighbours: ArrayLike | None,
        *,
        moving: ArrayLike | None = None,
    ) -> Decision:
        """As `SafetyFilter.filter`, for one robot.

        `neighbours` has one row for each other robot, in any order, and may be empty. If it is
        None or not finite, the robot brakes.
        """
        ladder = self._ladder
        ladder._clock.start()
        others = self._read_neighbours(neighbours)
        unsensed, world = ladder._sense(moving), ladder._setup.world
        view, blind = ladder._view(
            None if x is None else read_array("x", x, (self._robot.n,))[None]
        )
        fault = (
            blind
            or unsensed
            or "the neighbours' states are missing or not finite" * (others is None)
        )
        if others is not None and not blind:
            assert world
            assured = self._assured and not view.surprise
            world.add(self._surveyor.planes(view.starts[0][0], others, assured=assured))
        elif not self._assured:
            view = view._replace(doubt="the separation from neighbours that it has not seen")
        own = self._commands.nothing(fault) if fault else self._commands.read(u)
        command = Command(
            own.values[None], own.admissible[None], own.usable[None], own.fault, own.bounds
        )
        decision = ladder._decide(view, command)
        self._assured = decision.certified
        plan = Plan(decision.plan.states[:, 0], decision.plan.inputs[:, 0])
        reason = decision.reason.replace(" for robot 0", "").replace(" of robot 0", "")
        return Decision(decision.status, reason, plan, decision.elapsed, decision.surprised)

    def set_parameters(self, /, **values: ArrayLike) -> None:
        """As `SafetyFilter.set_parameters`."""
        self._ladder.set_parameters(**values)

    def reset(self) -> None:
        """Forget the past, as when the robot starts again elsewhere."""
        self._ladder.reset()
        self._assured = False

    def _read_neighbours(self, given: ArrayLike | None) -> Array | None:
        if given is None:
            return None
        n, rows = self._robot.n, real_array(given)
        if rows is None or (rows.size and (rows.ndim != 2 or rows.shape[1] != n)):
            raise StateError(
                f"neighbours must have one row of {n} real numbers for each other robot, "
                f"got {describe(given if rows is None else rows)}."
            )
        if rows.size > n * _MOST_NEIGHBOURS:
            raise StateError(
                f"neighbours has {len(rows):,} rows, and the limit is {_MOST_NEIGHBOURS:,}."
            )
        return rows.reshape(-1, n) if every(np.isfinite(rows)) else None
