"""The system that a scenario or a gateway's file describes."""

from pathlib import Path
from typing import NamedTuple

from plantguard.adapters._modbus import _config as modbus
from plantguard.adapters._ros2 import _config as ros2
from plantguard.cli._console import Settings, read_settings
from plantguard.config._imports import Importer
from plantguard.config._reading import read_toml, with_settings
from plantguard.config._section import within
from plantguard.config._system import SystemFile
from plantguard.lab import Scenario
from plantguard.lab._scenario._file import locate
from plantguard.lab._scenario._scenario import contents_of
from plantguard.model.fleet import Fleet
from plantguard.model.plant import Plant
from plantguard.reading.text import fold


class Source(NamedTuple):
    file: SystemFile
    system: Plant | Fleet
    find: Importer


def read_source(source: str, settings: Settings) -> Source:
    located, changes = locate(source), read_settings(settings)
    keys = set(map(fold, located.table))
    if not keys & {"gateway", "plc"}:
        contents = contents_of(scenario := Scenario(located, changes))
        return Source(contents.file, scenario.system, contents.find)
    with within(source):
        table = with_settings(read_toml(Path(source)), changes)
        file = modbus.config_of(table) if "plc" in keys else ros2.config_of(table)
        find = file.importer(Path(source).parent)
        return Source(file, file.system(find), find)
