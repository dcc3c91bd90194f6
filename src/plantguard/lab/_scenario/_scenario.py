"""A scenario, ready to run."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from plantguard.config._imports import Importer
from plantguard.config._reading import with_settings
from plantguard.config._section import validated, within
from plantguard.config._system import uncertainty_of
from plantguard.errors import OptionError
from plantguard.filter import SafetyFilter
from plantguard.lab._control._estimator import StateEstimator
from plantguard.lab._control._lqr import tracked_states
from plantguard.lab._loop import Signal, simulate, times
from plantguard.lab._metrics import Metrics, Subject, measure
from plantguard.lab._run import Run
from plantguard.lab._scenario._checks import caveats, check_size
from plantguard.lab._scenario._file import FORMAT_VERSION, Located, ScenarioFile, Source, locate
from plantguard.lab._scenario._stage import Stage
from plantguard.lab._system import System, parts
from plantguard.model.fleet import Fleet
from plantguard.onboard import OnboardFilter
from plantguard.trusted.arrays import Array
from plantguard.uncertainty import error_bounds


@dataclass(frozen=True, eq=False)
class Contents:
    """What a `Scenario` has read.

    Attributes:
        table, file: The file with its settings applied, as plain values and once validated.
        find: Follows its import paths.
        steps: The length of a run.
        caveats: What is allowed but hardly meant.
    """

    table: dict[str, Any]
    file: ScenarioFile
    find: Importer
    steps: int
    caveats: list[str]


class Scenario:
    """A system, its controller and detector, and the attacks on it, as a scenario file gives them.

    An import path in the file runs that code, from now on. Nothing else in a file can.

    Args:
        source: A file, the name of a shipped scenario, or the file's content as a dict. In a
            dict, an object may stand in place of an import path.
        settings: New values by dotted key, as in `{"attacks.0.start": 2}`. None removes a key.

    Raises:
        PlantguardError: It names the file and the key.
    """

    def __init__(self, source: Source | Located, settings: Mapping[str, Any] | None = None) -> None:
        table, self._origin, folder = source if isinstance(source, Located) else locate(source)
        with within(self._origin):
            self._table = with_settings(table, settings or {})
            self._file = file = validated(ScenarioFile, self._table, FORMAT_VERSION)
            self._find = file.importer(folder)
            self._system = system = file.system(self._find)
            robot, _, shape = parts(system)
            t = times(file.duration, robot.dt, int(np.prod(shape)))
            check_size(file, system)
            file.filter_options(system, self._find)
            error_bounds(file.bounds(system), robot)
            with within("start"):
                self._nominal = file.start.nominal(system)
            noted = caveats(file, self._set_stage(), t)
            self._contents = Contents(self._table, file, self._find, len(t), noted)
            self._parts(None)

    @property
    def name(self) -> str:
        return self._file.name

    @property
    def system(self) -> System:
        return self._system

    def run(self, *, filtered: bool = True, on_step: Callable[[], object] | None = None) -> Run:
        """Simulate it. With and without the filter, a seed gives the same start and errors."""
        with within(self._origin):
            return simulate(**self._parts(self._guard if filtered else None), on_step=on_step)

    def measure(self, run: Run) -> Metrics:
        """The figures of a run, as in `summary.json`."""
        return measure(run, self._subject)

    def report(self, folder: str | PathLike[str]) -> dict[str, Metrics]:
        """Run it both ways, write the results into `folder`, and return each run's figures."""
        # Imported here so that the lab does not wait for Matplotlib.
        from plantguard.lab._report._folder import write_results

        Path(folder).mkdir(parents=True, exist_ok=True)
        runs = {"filtered": self.run(), "unfiltered": self.run(filtered=False)}
        return write_results(Path(folder), self._subject, runs)

    @cached_property
    def _guard(self) -> SafetyFilter | OnboardFilter:
        return self._file.guard(self._system, self._find)

    @property
    def _subject(self) -> Subject:
        file, stage = self._file, self._set_stage()
        return Subject(
            name=file.name,
            title=file.title or file.name,
            description=file.description,
            system=self._system,
            reference=stage.reference,
            tracked=stage.tracked,
            attacks=[(attack.start, attack.end) for attack in file.attacks],
            delay=stage.delay,
            earlier=file.start.earlier(self._system),
            snapshots=file.report.snapshots,
            note=" ".join([file.report.note, *self._contents.caveats]).strip(),
            robot=min((row for attack in file.attacks for row in attack.robots or [0]), default=0),
            settings=self._table,
        )

    def _true_step(self) -> Callable[[Array, Array], Array] | None:
        if self._file.true_plant is None:
            return None
        model = parts(self._system).robot
        with within("true_plant"):
            built = self._file.true_plant.build(self._find)
            true = parts(built).robot
            if (true.n, true.m, true.dt) != (model.n, model.m, model.dt):
                raise OptionError("must have the plant's states, inputs and dt.")
        plant = built.robot if isinstance(built, Fleet) else built
        return np.vectorize(plant.step, signature="(n),(m)->(n)")

    def _set_stage(self) -> Stage:
        file, system, robot = self._file, self._system, parts(self._system).robot
        with within("reference"):
            tracked = tracked_states(system, file.reference.states)
            home = self._nominal if isinstance(system, Fleet) else robot.equilibrium[0]
            reference = file.reference.build(home[..., tracked], system, self._find)
            reference(0.0)
        with within("errors"):
            keys = file.uncertainty.given("dropouts", "point_noise") | file.errors.given("corners")
            errors = uncertainty_of(keys, system)
            error_bounds(errors, robot)
        return Stage(
            system, self._find, reference, tracked, errors, file.errors.corners, file.outputs
        )

    def _parts(self, guard: SafetyFilter | OnboardFilter | None) -> dict[str, Any]:
        """The arguments of `simulate`, all new. Each random part has a seed of its own."""
        file, stage = self._file, self._set_stage()._replace(guard=guard)
        seeds = iter(
            np.random.SeedSequence(file.seed).generate_state(4 + len(file.attacks)).tolist()
        )
        found: dict[str, Any] = {"guard": guard, "seed": next(seeds), "errors": stage.errors}
        with within("start"):
            found["x0"] = file.start.drawn(self._nominal, next(seeds))
            found["inputs"] = file.start.earlier(self._system)
        for name in ("controller", "detector"):
            with within(name):
                found[name] = getattr(file, name).build(stage._replace(seed=next(seeds)))
        links: list[tuple[Signal | None, Signal | None]] = []
        for index, attack in enumerate(file.attacks):
            with within(f"attacks.{index}"):
                links.append(attack.links(stage._replace(seed=next(seeds))))
        if file.outputs is not None:
            estimator = StateEstimator(self._system, file.outputs, delay=stage.delay)
            links = [(None, estimator.command), *links, (estimator.state, None)]
        return found | {
            "system": self._system,
            "duration": file.duration,
            "plant": self._true_step(),
            "corners": stage.corners,
            "controller_guard": copy.deepcopy(guard) if file.filter.controller_copy else None,
            "state_channel": [state for state, _ in links if state],
            "command_channel": [command for _, command in links if command],
        }


def contents_of(scenario: Scenario) -> Contents:
    return scenario._contents


def subject_of(scenario: Scenario) -> Subject:
    return scenario._subject


def borrow_guard(scenario: Scenario, other: Scenario) -> None:
    """Give `scenario` the other's filter if it is the same, since building one may take seconds."""
    own, others = (
        (
            c.file.plant,
            c.file.parameters,
            c.file.fleet,
            c.file.filter,
            c.file.uncertainty,
            c.find.folder,
            c.find.sources,
        )
        for c in map(contents_of, (scenario, other))
    )
    # By their text, because 1 and true are equal as values.
    if repr(own) == repr(others):
        scenario._guard = other._guard
