"""The filter of a plant or a whole fleet."""

import copy
from os import PathLike
from typing import Self

from numpy.typing import ArrayLike

from plantguard.decision import Decision
from plantguard.design.fleet import design_fleet
from plantguard.design.options import read_options
from plantguard.design.plant import design_plant
from plantguard.design.progress import progress
from plantguard.design.shelf import with_shelf
from plantguard.design.terminal.terminal import TerminalInfo, TerminalSet
from plantguard.design.tube.info import TubeInfo, describe_places
from plantguard.errors import OptionError
from plantguard.model.between import describe_overshoots
from plantguard.model.fleet import Fleet, FleetModel, robot_of, system_model
from plantguard.model.interrupts import interruptible
from plantguard.model.plant import Plant
from plantguard.model.tracing import explaining_casadi
from plantguard.runtime.budget import describe_budget
from plantguard.runtime.export.fmu import export_fmu
from plantguard.runtime.export.folder import export
from plantguard.runtime.holding import describe_held_ranges
from plantguard.runtime.probe import CoreProbe
from plantguard.runtime.reasons import describe_integration
from plantguard.runtime.step import Runtime
from plantguard.uncertainty import Uncertainty


class Filter:
    """What a central filter and one on board have in common."""

    _runtime: Runtime

    @property
    def horizon(self) -> int:
        """The steps in each plan."""
        return int(self._runtime.design.hints.horizon)

    def set_parameters(self, /, **values: ArrayLike) -> None:
        """Change some of the plant's `parameters`, for this filter and until further notice.

        The next call verifies the stored plan under the new values. If no plan holds any more,
        its status is `recovering`. For a parameter with a `drift`, this gives its measurement,
        which has to be within its error at every call, and no plan is lost by that. None or NaN
        says that this measurement is lost, until you give another.

        Raises:
            OptionError: A name is unknown, or a value is outside its `parameter_bounds`.
        """
        self._runtime.set_parameters(values)

    def reset(
        self,
        x: ArrayLike | None = None,
        error: ArrayLike | None = None,
        *,
        inputs: ArrayLike | None = None,
    ) -> None:
        """Forget the past, to start again elsewhere or to take over a system that is running.

        Args:
            x: Where it is known to be at the next call. One plant under uncertainty makes use of
                that, and needs it if a state is neither measured nor bounded.
            error: The most by which `x` is off, for all states or for each. Zero by default.
            inputs: The last inputs that it was sent, the oldest first. The oldest is taken to have
                been held before, so one is enough for a system in a steady state. They matter with
                a delay or a rate limit. By default it has had its resting input.

        Raises:
            StateError: An argument has the wrong shape, or is not finite. Nothing is then changed.
        """
        self._runtime.reset(x, error, inputs)

    def __copy__(self) -> Self:
        # Even a shallow copy remembers a plan of its own.
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _runtime=copy.deepcopy(self._runtime))
        return twin


def runtime_of(guard: Filter) -> Runtime:
    return guard._runtime


class SafetyFilter(Filter):
    """Passes a safe command unchanged and replaces an unsafe one with the nearest safe input.

    A filter remembers its last plan, so it serves one system, and one thread at a time. A call
    releases the GIL.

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
        compact: For one plant on a microcontroller: a derived horizon has at most 20 steps, and
            a tube is described more coarsely. That is as safe, and may leave less range.
        budget: A bound on the work of each call, under which results still repeat exactly. 1 pays
            for one proof, and each further unit for one round of optimising or proving. A share
            from 0.1 to 1 spreads each proof of a plant under uncertainty over several calls.
    """

    @interruptible()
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
        compact: bool = False,
        budget: float | None = None,
    ) -> None:
        model = system_model(system)
        options = read_options(
            model, horizon, uncertainty, deadline, weights, smoothing, unstick, budget, compact
        )
        if isinstance(model, FleetModel) and not (terminal is None or terminal == "rest"):
            raise OptionError("terminal: a fleet's plans always end at rest. Leave terminal out.")
        with progress(), explaining_casadi():
            if isinstance(model, FleetModel):
                design = design_fleet(model, options, onboard=False)
            else:
                design = design_plant(model, terminal, options, CoreProbe())
            self._system, self._runtime = system, Runtime.of(with_shelf(design, options))

    @interruptible()
    def __str__(self) -> str:
        about = self._runtime.design.about
        is_tube = about.errors and isinstance(self._system, Plant)
        is_whole = about.robot.rests and not about.errors
        lines = {
            "Horizon": f"{self.horizon} steps",
            "Terminal set": about.terminal,
            "Tube": about.tube or "none, so the model and the measurement must be exact",
            "Usable at rest": "all that the limits allow"
            if is_whole
            else describe_places(about.usable),
            "Budget": describe_budget(self._runtime.design),
            "Integration": describe_integration(self._runtime.design),
            "Between samples": describe_overshoots(robot_of(system_model(self._system))),
        }
        titled = (f"{title}: {text}" for title, text in lines.items() if text)
        return "\n".join([*titled, *(describe_held_ranges(self._runtime) if is_tube else ())])

    @property
    def system(self) -> Plant | Fleet:
        return self._system

    @property
    def terminal(self) -> TerminalInfo:
        """The terminal set in use, with `.kind` and `.proved`. Print it for the evidence."""
        return self._runtime.design.about.terminal

    @property
    def tube(self) -> TubeInfo | None:
        """The margin for the uncertainty, with `.proved`. Print it for its size and evidence."""
        return self._runtime.design.about.tube

    def filter(
        self,
        x: ArrayLike | None,
        u: object,
        *,
        moving: ArrayLike | None = None,
        applied: ArrayLike | None = None,
        points: ArrayLike | None = None,
    ) -> Decision:
        """One control step. Call it once in every period, and apply the decision's `u`.

        Args:
            x: The measured state, of shape `(n,)`, or `(robots, n)` for a fleet, in the model's
                units. For a plant with `outputs`, it is those readings. If it is None or not
                finite, the stored plan continues blind.
            u: The command, of shape `(m,)`, or `(robots, m)`. It may be anything, and never raises.
            moving: For a fleet, one row `[x, y, radius, max_speed]` for each obstacle that moves,
                with `z` after `y` in 3-D. A robot is at rest before any of them can reach it.
            applied: What was really sent in place of the last decision's `u`, if something else
                was: a manual override, a rounded value, or another controller's input.
            points: For a fleet, one row `[x, y]` or `[x, y, z]` for each point of what stands
                still, as it is sensed now and in the fleet's frame. None of them is remembered.
                With over 100,000, or one that is not finite, the robots brake.

        Raises:
            StateError: `x` has the wrong shape, or is missing with no plan stored. `applied` has
                the wrong shape, or is not finite.
            PlantguardError: Another thread is using this filter.
        """
        return self._runtime.filter(x, u, moving, applied, points)

    def can_certify(self, x: ArrayLike) -> bool:
        """Whether a fresh filter would find a plan from `x` that verifies. Nothing is changed."""
        return self._runtime.can_certify(x)

    def export(
        self,
        folder: str | PathLike[str],
        name: str = "guard",
        *,
        most_moving: int = 0,
        most_points: int = 0,
        single_file: bool = False,
    ) -> None:
        """Write this filter as C, with its present parameters and without its past or its deadline.

        Args:
            folder: It may hold other files. Only those of an earlier export are replaced.
            name: What the files and the functions start with.
            most_moving: For a fleet: the moving obstacles to keep room for.
            most_points: The same for sensed points.
            single_file: Write just one `.c` file and its header.
        """
        design, parameters = self._runtime.design, self._runtime.core.parameters
        export(design, parameters, folder, name, most_moving, most_points, single_file=single_file)

    def export_fmu(self, path: str | PathLike[str]) -> None:
        """Write this filter as an FMU for co-simulation, by FMI 2.0. It needs a C compiler.

        The FMU holds its sources, and a binary for this computer. Its real inputs are the
        measurements, the commands, and then any loads that are measured. Its outputs are the inputs
        to apply, and the status.

        Args:
            path: Of the file, which ends in `.fmu`.
        """
        export_fmu(self._runtime.design, self._runtime.core.parameters, path)
