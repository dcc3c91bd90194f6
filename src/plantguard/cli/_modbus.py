"""The command for the Modbus gateway."""

import time
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from plantguard.adapters._loop._audit import AuditLog
from plantguard.adapters._loop._serving import serve
from plantguard.adapters._modbus._config import config_of
from plantguard.adapters._modbus._description import describe_map, describe_proof, doubts_about
from plantguard.adapters._modbus._gate import Gate
from plantguard.adapters._modbus._image import Image
from plantguard.adapters._modbus._registers import Cell
from plantguard.cli._console import Settings, explained, prepare, say
from plantguard.cli._gateways import Config, Shadow, origin_of
from plantguard.config._section import within
from plantguard.errors import OptionError

_PATIENCE = 2.0  # Seconds for each request of a check.


def modbus(
    config: Config,
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Print the map, its values and what is proved. Write nothing."
        ),
    ] = False,
    shadow: Shadow = False,
    record: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep an audit log.")] = None,
    settings: Settings = None,
) -> None:
    """Filter the commands that go to a PLC, until SIGINT or SIGTERM."""
    with explained():
        try:
            from plantguard.adapters._modbus._link import Link
            from plantguard.adapters._modbus._plc import PlcClient
            from plantguard.adapters._modbus._server import serving
        except ImportError as error:
            raise OptionError(
                f"{error}. The gateway needs: pip install 'pymodbus[serial]>=3.16.3,<3.17'"
            ) from None
        with within(str(config)):
            origin = origin_of("modbus", config, settings, is_shadow=shadow)
            gate = Gate(file := config_of(dict(origin.table)), config.parent, is_shadow=shadow)
            image = Image(file, gate.map.commands)
            if check:
                _check(gate, image)
                return
            if record:
                prepare(record, "--record")
            log = AuditLog(record, file.audit, origin, gate) if record else None
            with serving(file.server, image):
                serve(gate, Link(gate, image, PlcClient(file.plc, gate.map.latency)), say, log)


def _check(gate: Gate, image: Image) -> None:
    from plantguard.adapters._modbus._link import mirror_runs, scan_runs
    from plantguard.adapters._modbus._plc import PlcClient

    status, values = gate.map.file.status, dict[Cell, int]()
    others = mirror_runs(image) + ([status.cells] if status and status.to_plc else [])
    try:
        with closing(PlcClient(gate.map.file.plc, max(_PATIENCE, gate.map.latency))) as plc:
            for run in scan_runs(gate) + others:
                values |= plc.read(run)
            started = time.perf_counter()
            for run in scan_runs(gate):
                plc.read(run)
            took = time.perf_counter() - started
    finally:
        say("\n".join([*describe_map(gate, values), "", *describe_proof(gate)]))
    for doubt in doubts_about(gate, values):
        say(doubt)
    if 2 * took > gate.map.latency:
        say(f"Reading alone took {took:.3f} s, so scans may be missed. Raise plc.latency.")
