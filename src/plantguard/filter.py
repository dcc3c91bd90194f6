"""The ladder: the one path from a command to an input, for every kind of system."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from plantguard.decision import Decision, Plan, Status
from plantguard.design.terminal.terminal import TerminalInfo, TerminalSet
from plantguard.design.tube.tube import TubeInfo
from plantguard.errors import StateError
from plantguard.model.arrays import Array, every, read_array
from plantguard.model.fleet import Fleet, FleetModel, system_model
from plantguard.model.plant import Plant
from plantguard.model.uncertainty import Uncertainty
from plantguard.runtime.command import Command, CommandReader
from plantguard.runtime.fleet.obstacles import read_moving
from plantguard.runtime.planning import Past, Proposal, Start, View
from plantguard.runtime.setup import set_up

_FADED = 1e-3  # Of an input's scale. A smaller correction is not carried over.


class SafetyFilter:
    """Passes a safe command unchanged and replaces an unsafe one with the nearest safe input.

    A filter remembers its last plan, so it serves one system and one thread.

    Args:
        system: What to guard.
        horizon: Steps in each plan. Derived when left out.
        terminal: Where plans end: `"rest"`, `"ellipsoid"`, `"polytope"` or a `TerminalSet`.
            Chosen when left out.
        uncertainty: How far the real system may differ from the model. Not at all by default.
        deadline: Seconds for each call. In time for it, the filter returns the best plan that it
            has verified. Without one, work is capped by iterations and results repeat exactly.
        weights: One per input, on its squared distance from the command. Equal by default.
        smoothing: The weight on the squared change of the correction from one step to the next,
            relative to that distance. Above zero, corrections start earlier and fade out, so a
            safe command near a limit may be `modified`.
        unstick: For a fleet: a robot that is told to drive into something keeps to the right.
            That breaks symmetric deadlocks, but is no longer the nearest input.
    """

    def __init__(
        self,
        system: Plant | Fleet,
        horizon: int | None = None,
        terminal: str | TerminalSet | None = None,
        uncertainty: Uncertainty | None = None,
        deadline: float | None = None,
        *,
        weights: ArrayLike | None = None,
        smoothing: float = 0.0,
        unstick: bool = False,
    ) -> None:
        self._model = model = system_model(system)
        setup = set_up(model, horizon, terminal, uncertainty, deadline, weights, smoothing, unstick)
        self._system, self._setup, self._carry = system, setup, setup.options.cost.carry
        self._observer, self._clock = setup.observer, setup.options.clock
        self._planner, self._verifier = setup.planner, setup.verifier
        self._commands = CommandReader(setup.rest, setup.plant.input_bounds)
        self._shape = (*setup.rest.shape[:-1], setup.plant.n)
        self._parameters: Array = setup.plant.parameters.start
        self._past: Past | None = None
        self._correction: Array | None = None

    @property
    def system(self) -> Plant | Fleet:
        return self._system

    @property
    def horizon(self) -> int:
        return self._setup.horizon

    @property
    def terminal(self) -> TerminalInfo:
        """The terminal set in use, with `.kind` and `.proved`. Print it for the evidence."""
        return self._setup.terminal

    @property
    def tube(self) -> TubeInfo | None:
        """The room kept for the uncertainty, with `.proved`. Print it for its size and evidence."""
        return self._setup.tube

    # Overflow and NaN are expected from hostile numbers, and the verifier refuses them.
    @np.errstate(all="ignore")
    def filter(
        self, x: ArrayLike | None, u: object, *, moving: ArrayLike | None = None
    ) -> Decision:
        """The input to apply at the measured state `x`, given the command `u`.

        `u` may be anything and never raises. If `x` is None or not finite, the stored plan
        continues blind.

        For a fleet, `moving` has one row `[x, y, radius, max_speed]` for each obstacle that moves,
        with `z` after `y` in 3-D. A robot is at rest before any of them can reach it.

        Raises:
            StateError: `x` has the wrong shape, or is missing with no plan stored.
        """
        self._clock.start()
        unsensed = self._sense(moving)
        view, blind = self._view(x)
        fault = blind or unsensed
        return self._decide(
            view, self._commands.nothing(fault) if fault else self._commands.read(u)
        )

    def _sense(self, moving: ArrayLike | None) -> str:
        """Put the moving obstacles into the world. If they are not known, it says why."""
        system, world = self._model, self._setup.world
        if not world or not isinstance(system, FleetModel):
            if moving is not None:
                raise StateError("moving is for fleets. For one plant, use parameters.")
            return ""
        robot = system.robot
        obstacles, fault = read_moving(moving, len(robot.position), system.wall_margin, robot.dt)
        world.start(obstacles)
        return fault

    def _decide(self, view: View, command: Command) -> Decision:
        stored = self._past.plan if self._past else None
        goal, detours = self._smoothed(command), self._setup.detours
        if detours:
            goal = detours.goal(view.starts[0], goal)
        refusals: list[str] = []
        for start, proposal, is_backup in self._candidates(view, goal, stored):
            plan = self._verifier.check(start, proposal.inputs, stored=is_backup)
            if isinstance(plan, str):
                refusals.append(plan)
                continue
            if view.doubt:
                status, reason = Status.RECOVERING, _hopeless(view.doubt, command)
            elif is_backup or command.fault:
                late = " in time" * self._clock.expired()
                status = Status.BACKUP
                reason = command.fault or f"no plan near the command verified{late}"
            elif plan.inputs[0].tobytes() == command.values.tobytes():
                status, reason = Status.PASSED, "the command is safe"
            else:
                otherwise = "the input bounds"
                if goal.admissible.tobytes() != command.admissible.tobytes() or self._carry:
                    otherwise = "smoothing" if self._carry else "keeping to the right"
                limit = proposal.limit or next(iter(refusals), otherwise)
                status, reason = Status.MODIFIED, f"limited by {limit}"
            return self._commit(view, start, plan, command, status, reason)
        start, reason = view.starts[-1], _hopeless(view.doubt or refusals[-1], command)
        plan = self._planner.recovery(start, command, stored)
        return self._commit(view, start, plan, command, Status.RECOVERING, reason)

    @np.errstate(all="ignore")
    def can_certify(self, x: ArrayLike) -> bool:
        """Whether a fresh filter would find a plan from `x` that verifies. Nothing is changed."""
        self._clock.start(limited=False)
        self._sense(None)
        if (measured := self._measured(x)) is None:
            return False
        view = self._observer.view(measured, self._parameters, None)
        return not view.doubt and any(
            isinstance(self._verifier.check(view.starts[0], proposal.inputs, stored=True), Plan)
            for proposal in self._planner.backups(view.starts[0], self._commands.nothing(""), None)
        )

    def set_parameters(self, /, **values: ArrayLike) -> None:
        """Change some of the plant's `parameters`, for this filter and until further notice.

        The next call verifies the stored plan under the new values. If no plan holds any more,
        its status is `recovering`.

        Raises:
            OptionError: A name is unknown, or a value is outside its `parameter_bounds`.
        """
        self._parameters = self._setup.plant.parameters.changed(self._parameters, values)

    def reset(self) -> None:
        """Forget the past, as when the system starts again elsewhere."""
        self._past = self._correction = None
        self._planner.reset()
        if self._setup.detours:
            self._setup.detours.reset()

    def _measured(self, x: ArrayLike) -> Array | None:
        if _has_a_lost_part(x, self._shape[0]):
            return None
        state = read_array("x", x, self._shape)
        if not every(np.isfinite(state)):
            return None
        self._setup.plant.angles.wrap(state)
        return state

    def _view(self, x: ArrayLike | None) -> tuple[View, str]:
        """What is known, and if the step is blind, why."""
        if x is not None and (measured := self._measured(x)) is not None:
            return self._observer.view(measured, self._parameters, self._past), ""
        fault = "the state is missing" if x is None else "the state is not finite"
        if self._past is None or not every(np.isfinite(self._past.plan.states[1])):
            raise StateError(
                f"x: {fault}, and no plan is stored that could continue. Pass a measured state."
            )
        return self._observer.view(None, self._parameters, self._past), f"{fault}: continuing blind"

    def _smoothed(self, command: Command) -> Command:
        """The penalty on a change of correction amounts to a shift of the command."""
        if self._correction is None or command.fault:
            return command
        carried = self._carry * self._correction
        carried[np.abs(carried) < _FADED * self._setup.input_scale] = 0
        if not carried.any():
            return command
        return self._commands.read(np.where(carried, command.admissible + carried, command.values))

    def _candidates(
        self, view: View, command: Command, stored: Plan | None
    ) -> Iterator[tuple[Start, Proposal, bool]]:
        """The rungs in order. The last value says whether a plan is a backup."""
        planner, usable = self._planner, not command.fault or command.usable.any()
        for start in view.starts if usable else ():
            for proposal in planner.tails(start, command, stored):
                yield start, proposal, False
        for start in reversed(view.starts):
            for proposal in planner.optimised(start, command, stored) if usable else ():
                yield start, proposal, False
            for proposal in planner.backups(start, command, stored):
                yield start, proposal, True

    def _commit(
        self, view: View, start: Start, plan: Plan, command: Command, status: Status, reason: str
    ) -> Decision:
        self._past = Past(view.memory, start, plan)
        if self._carry:
            corrected = status is Status.MODIFIED
            self._correction = plan.inputs[0] - command.admissible if corrected else None
        if view.surprise:
            reason += f"; {view.surprise} is outside the promised uncertainty"
        shown = self._observer.shown(plan)
        return Decision(status, reason, shown, self._clock.stop(), bool(view.surprise))


def _has_a_lost_part(x: object, length: int) -> bool:
    return isinstance(x, (list, tuple)) and len(x) == length and any(part is None for part in x)


def _hopeless(limit: str, command: Command) -> str:
    return f"no plan holds {limit}" + (command.fault and f"; {command.fault}")
