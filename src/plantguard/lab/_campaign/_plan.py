"""From scenarios, sweeps and seeds to the list of runs."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from plantguard.config._reading import Table, find_key, with_settings
from plantguard.config._section import Section, validated, within
from plantguard.errors import OptionError
from plantguard.lab._scenario._file import (
    FORMAT_VERSION,
    MOST_RUNS,
    CampaignSection,
    Located,
    locate,
)
from plantguard.lab._scenario._scenario import Scenario, contents_of
from plantguard.reading.text import fold
from plantguard.runtime.digests import core_digest, source_digest

_MOST_CASES = 10_000
_PLANTGUARD = (source_digest(Path(__file__).parents[2], "*.py") + core_digest()).hex()


class Case(NamedTuple):
    """One scenario with one value for each `swept` key. `sources` are the user's modules."""

    name: str
    swept: dict[str, Any]
    scenario: Located
    sources: dict[str, str]
    caveats: list[str]


class Job(NamedTuple):
    case: Case
    seed: int

    @property
    def scenario(self) -> Located:
        table = self.case.scenario.table
        return self.case.scenario._replace(table=table | {find_key(table, "seed"): self.seed})

    @property
    def key(self) -> str:
        return identity(self.scenario.table, self.case.sources)


def identity(table: Table, sources: Mapping[str, str]) -> str:
    """A name for everything that decides a run's result."""
    text = json.dumps([table, sources, _PLANTGUARD], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class _Campaigns(Section):
    campaign: CampaignSection = CampaignSection()


def plan(
    sources: Sequence[str],
    settings: Mapping[str, Any],
    sweeps: Mapping[str, list[Any]],
    seeds: int | None,
) -> list[list[Job]]:
    """The runs of each case. Every case is validated, so that a mistake shows before the work."""
    own = {key: value for key, value in settings.items() if fold(key).split(".")[0] == "campaign"}
    fixed = {key: value for key, value in settings.items() if key not in own}
    for key in set(map(fold, fixed)) & set(map(fold, sweeps)):
        raise OptionError(f"{key} is both set and swept. Choose one.")
    studies = []
    for source in sources:
        located = locate(source)
        with within(located.origin):
            table = with_settings(located.table, own)
            section = {"campaign": table.pop(find_key(table, "campaign"), {})}
            campaign = validated(_Campaigns, section, FORMAT_VERSION).campaign
            replaced = {*map(fold, fixed), *map(fold, sweeps)}
            axes = {k: v for k, v in _axes(campaign.sweep) if fold(k) not in replaced} | dict(
                sweeps
            )
            for key, values in axes.items():
                if not values or fold(key) in ("seed", "import_from"):
                    raise OptionError(f"{key} cannot be swept{'' if values else ' over nothing'}.")
        table.pop(find_key(table, "results"), None)
        studies.append((located._replace(table=table), axes, seeds or campaign.seeds))

    sizes = [(math.prod(map(len, axes.values())), count) for _, axes, count in studies]
    for what, total, most in (
        ("runs", sum(cases * count for cases, count in sizes), MOST_RUNS),
        ("combinations of settings", sum(cases for cases, _ in sizes), _MOST_CASES),
    ):
        if total > most:
            raise OptionError(f"The campaign has {total:,} {what}, and the limit is {most:,}.")
    return [
        _jobs(located, fixed, dict(zip(axes, values, strict=True)), count)
        for located, axes, count in studies
        for values in itertools.product(*axes.values())
    ]


def caveats(cases: Sequence[Sequence[Job]]) -> list[str]:
    """What is allowed but hardly meant, once for each scenario."""
    firsts = (jobs[0].case for jobs in cases)
    return list(
        dict.fromkeys(f"{case.name}: {caveat}" for case in firsts for caveat in case.caveats)
    )


def _axes(sweep: Table, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """TOML reads a dotted key without quotes as nested tables."""
    for key, values in sweep.items():
        if isinstance(values, dict):
            yield from _axes(values, f"{prefix}{key}.")
        elif isinstance(values, list):
            yield prefix + key, values
        else:
            raise OptionError(f"campaign.sweep.{prefix}{key}: must be a list of values.")


def _jobs(located: Located, fixed: Table, swept: Table, count: int) -> list[Job]:
    # A whole table comes before the keys inside it.
    ordered = dict(sorted((fixed | swept).items(), key=lambda item: item[0].count(".")))
    scenario = Scenario(located, ordered)
    contents = contents_of(scenario)
    table = dict(contents.table)
    table.pop(find_key(table, "import_from"), None)
    whole = Located(table, located.origin, contents.find.folder)
    case = Case(scenario.name, swept, whole, contents.find.sources, contents.caveats)
    return [Job(case, contents.file.seed + i) for i in range(count)]
