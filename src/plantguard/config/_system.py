"""The sections `plant`, `fleet`, `filter` and `uncertainty`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from plantguard import plants
from plantguard.config._imports import Call, Importer, bound, made
from plantguard.config._reading import find_key
from plantguard.config._section import (
    BadKey,
    Bounds,
    Numbers,
    Section,
    States,
    Steps,
    matched,
    one_of,
    within,
)
from plantguard.errors import OptionError
from plantguard.filter import SafetyFilter
from plantguard.model.fleet import Fleet, fleet_model, robot_of, system_model
from plantguard.model.plant import Plant, plant_model, with_parameters
from plantguard.onboard import OnboardFilter
from plantguard.reading.text import fold
from plantguard.uncertainty import Uncertainty


class _ReadyMade(Call):
    def build(self, find: Importer) -> Any:
        arguments = self.arguments
        key = find_key(arguments, "urdf")
        if isinstance(urdf := arguments.get(key), str) and "<" not in urdf:
            arguments[key] = find.path(arguments[key])
        plant = bound(getattr(plants, self.kind), arguments, 0, {})()
        if files := plant_model(plant).files:
            find.note("the URDF", files)
        return plant


class _OwnPlant(Call):
    def build(self, find: Importer) -> Any:
        target = find(self.kind)
        if not isinstance(target, Plant | Fleet):
            target = made(bound(target, self.arguments, 0, {}))
        elif self.arguments:
            raise BadKey(next(iter(self.arguments)), "a finished plant takes no arguments.")
        if not isinstance(target, Plant | Fleet):
            raise BadKey("kind", f"must give a Plant or a Fleet, got a {type(target).__name__}.")
        return target


class _Linear(Section):
    kind: str
    A: Numbers
    B: Numbers
    dt: float
    state_bounds: Bounds
    input_bounds: Bounds
    continuous: bool | None = None
    equilibrium: list[Numbers] | None = None
    state_names: list[str] | None = None
    max_input_rate: Bounds = None
    position: States | None = None
    input_levels: list[list[float]] | None = None
    input_names: list[str] | None = None

    def build(self, find: Importer) -> Any:
        options = self.given()
        if self.input_levels:  # TOML has no None, so an empty list stands for any value.
            options["input_levels"] = [each or None for each in self.input_levels]
        return Plant.linear(**options)


class _FleetSection(Section):
    size: int
    separation: float
    arena: Bounds = None
    wall_margin: float | None = None
    between_samples: bool | None = None
    radii: Numbers = None
    footprint: Numbers = None
    obstacles: list[Numbers] | None = None
    map: str | None = None
    keep_out: str | None = None
    unknown: str | None = None

    def build(self, robot: Plant, find: Importer) -> Fleet:
        options = self.given()
        options |= {key: find.path(options[key]) for key in options.keys() & {"map", "keep_out"}}
        fleet = Fleet(robot, **options)
        for each in fleet_model(fleet).maps:
            find.note(each.name, each.files)
        return fleet


class FilterSection(Section):
    onboard: bool = False
    horizon: Steps | None = None
    terminal: Any = None
    deadline: float | None = None
    budget: float | None = None
    weights: Numbers = None
    smoothing: float | None = None
    unstick: bool | None = None
    compact: bool | None = None


class ErrorSection(Section):
    disturbance: Numbers = None
    noise: Bounds = None
    slip: Numbers = None
    delay: Steps | list[Steps] | None = None
    parameters: dict[str, Bounds] | None = None
    drift: dict[str, Bounds] | None = None


class _UncertaintySection(ErrorSection):
    dropouts: Steps | None = None
    point_noise: float | None = None


_PLANTS = one_of({**dict.fromkeys(plants.__all__, _ReadyMade), "linear": _Linear}, _OwnPlant)
PlantSection = Annotated[_ReadyMade | _OwnPlant | _Linear, _PLANTS]


class SystemFile(Section):
    """What every file says: the system, and how to guard it."""

    format_version: Literal[1]
    import_from: Annotated[str, Field(pattern=r"^[^\x00]*$")] = "."
    plant: PlantSection
    parameters: dict[str, Numbers] = Field(default_factory=dict)
    fleet: _FleetSection | None = None
    filter: FilterSection = FilterSection()
    uncertainty: _UncertaintySection = _UncertaintySection()

    def importer(self, folder: Path) -> Importer:
        return Importer(folder / self.import_from)

    def system(self, find: Importer) -> Plant | Fleet:
        with within("plant"):
            plant: Any = self.plant.build(find)
        with within("parameters"):
            plant = self._with_parameters(plant) if self.parameters else plant
        with within("fleet"):
            return self.fleet.build(plant, find) if self.fleet else plant

    def _with_parameters(self, plant: object) -> Plant:
        if not isinstance(plant, Plant):
            raise OptionError("are for a plant. Give this fleet's to its robot.")
        model = plant_model(plant)
        declared = model.parameters
        values = matched(self.parameters, declared.by_name(declared.start))
        varying = {*map(fold, (self.uncertainty.parameters or {}) | (self.uncertainty.drift or {}))}
        driving = declared.owners(model.driving_parameters)
        fixed = {name for name in values if name in driving and fold(name) not in varying}
        return with_parameters(plant, declared.changed(declared.start, values), fixed)

    def bounds(self, system: Plant | Fleet) -> Uncertainty:
        with within("uncertainty"):
            return uncertainty_of(self.uncertainty.given(), system)

    def filter_options(self, system: Plant | Fleet, find: Importer) -> dict[str, Any]:
        options = self.filter.given() | {"uncertainty": self.bounds(system)}
        options = {name: options[name] for name in options if name in _OPTIONS}
        with within("filter"):
            if isinstance(terminal := options.get("terminal"), str):
                options["terminal"] = find(terminal) if ":" in terminal else fold(terminal)
            if self.filter.onboard and not isinstance(system, Fleet):
                raise BadKey("onboard", "is for fleets.")
            for name in ("terminal", "smoothing", "compact") if self.filter.onboard else ():
                if name in options:
                    raise BadKey(name, "is not for an onboard filter.")
        return options

    def guard(self, system: Plant | Fleet, find: Importer) -> SafetyFilter | OnboardFilter:
        options = self.filter_options(system, find)
        with within("filter"):
            if self.filter.onboard and isinstance(system, Fleet):
                return OnboardFilter(system, **options)
            return SafetyFilter(system, **options)


def uncertainty_of(keys: dict[str, Any], system: Plant | Fleet) -> Uncertainty:
    """With the parameters' names spelt as the plant has them."""
    declared = robot_of(system_model(system)).parameters
    for kind in keys.keys() & {"parameters", "drift"}:
        with within(kind):
            keys = keys | {kind: matched(keys[kind], declared.by_name(declared.start))}
    return Uncertainty(**keys)


_OPTIONS = {*FilterSection.model_fields, "uncertainty"} - {"onboard"}
