"""The whole of a scenario file, and where to find one."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, Field

from plantguard.config._reading import Table, find_key, plain, read_toml
from plantguard.config._section import Positive, Seconds, Section, States, unknown, within
from plantguard.config._system import ErrorSection, FilterSection, PlantSection, SystemFile
from plantguard.errors import OptionError
from plantguard.lab._scenario._attacks import AttackSection
from plantguard.lab._scenario._control import MPC, RESIDUAL, ControllerSection, DetectorSection
from plantguard.lab._scenario._motion import STILL, ReferenceSection, Start
from plantguard.reading.text import fold

FORMAT_VERSION = 1
MOST_RUNS = 100_000
_SHIPPED = Path(__file__).parent.parent / "scenarios"

Source = str | PathLike[str] | Mapping[str, Any]


def _printable(text: str) -> str:
    if re.search(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\ud800-\udfff]", text):
        raise ValueError("must hold no control character.")
    return text


_Text = Annotated[str, Field(max_length=10_000), AfterValidator(_printable)]
_Line = Annotated[
    str,
    Field(max_length=200),
    AfterValidator(_printable),
    AfterValidator(lambda text: " ".join(text.split())),
]


class _Filter(FilterSection):
    controller_copy: bool = False


class _Errors(ErrorSection):
    corners: bool = False


class _Report(Section):
    snapshots: Annotated[list[Seconds], Field(max_length=12)] | None = None
    note: _Text = ""


class CampaignSection(Section):
    seeds: Annotated[int, Field(ge=1, le=MOST_RUNS)] = 10
    sweep: Table = Field(default_factory=dict)


class ScenarioFile(SystemFile):
    name: Annotated[_Line, AfterValidator(lambda name: name or "scenario")]
    title: _Line = ""
    description: _Text = ""
    duration: Positive
    seed: Annotated[int, Field(ge=0, lt=2**62)] = 0
    outputs: States | None = None
    true_plant: PlantSection | None = None
    start: Start = Start()
    reference: ReferenceSection = STILL
    controller: ControllerSection = MPC
    detector: DetectorSection = RESIDUAL
    attacks: Annotated[list[AttackSection], Field(max_length=100)] = Field(default_factory=list)
    filter: _Filter = _Filter()
    errors: _Errors = _Errors()
    report: _Report = _Report()
    campaign: CampaignSection = CampaignSection()
    results: Table | None = None


class Located(NamedTuple):
    """A scenario before validation. `origin` names it in errors, and imports start in `folder`."""

    table: Table
    origin: str
    folder: Path


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def locate(source: Source) -> Located:
    """A file if there is one at that path, or else the shipped scenario of that name."""
    if isinstance(source, Mapping):
        with within("scenario"):
            table, origin, folder, name = plain(source), "scenario", Path(), "scenario"
        table.setdefault(find_key(table, "format_version"), FORMAT_VERSION)
    else:
        path, origin, folder = Path(source), str(source), Path(source).parent
        with within(origin):
            if not path.suffix and len(path.parts) < 2 and not _is_file(path):
                path = find_shipped(origin)
            table, name = read_toml(path), path.stem
    table.setdefault(find_key(table, "name"), name)
    return Located(table, origin, folder.resolve())


def find_shipped(name: str) -> Path:
    if (path := shipped().get(fold(name))) is None:
        raise OptionError(unknown("file or shipped scenario", name, shipped()))
    return path


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # The name is too long.
        return False
