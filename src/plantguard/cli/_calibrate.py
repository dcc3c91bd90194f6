"""The command that fits a scenario's plant to a log."""

import io
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from plantguard import calibration
from plantguard.adapters._modbus._config import ModbusFile
from plantguard.cli._console import Settings, explained, say, writing_to
from plantguard.cli._sources import read_source
from plantguard.config._reading import as_toml
from plantguard.errors import OptionError
from plantguard.model.plant import Plant
from plantguard.reading.text import fold
from plantguard.runtime.files import write_atomically


def calibrate(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO",
            help="Or a Modbus gateway's file. It gives the plant, the noise and the delay.",
        ),
    ],
    log: Annotated[
        Path,
        typer.Argument(
            metavar="LOG", help="A CSV file with a column for each signal, or an audit log."
        ),
    ],
    inputs: Annotated[
        str | None, typer.Option(metavar="A,B", help="The inputs' columns, if that is not clear.")
    ] = None,
    loads: Annotated[
        str | None, typer.Option(metavar="A,B", help="The parameters that have a column.")
    ] = None,
    margin: Annotated[float, typer.Option(help="The factor on the bounds that are found.")] = 1.2,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Where to draw the errors.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Fit a plant's parameters to a log, and print the bounds as TOML to paste.

    The evidence is in comments, so all of the output is TOML.
    """
    with explained():
        file, plant, _ = read_source(source, settings)
        if not isinstance(plant, Plant):
            raise OptionError(f"{source}: calibrate is for one plant, and this is a fleet.")
        section = file.uncertainty
        names = None if inputs is None else [name.strip() for name in inputs.split(",")]
        logged = None if loads is None else [name.strip() for name in loads.split(",")]
        if logged is None and isinstance(file, ModbusFile):
            logged = [each.name for each in file.loads]
        known = {key: value for key, value in section.given().items() if key in ("noise", "delay")}
        stated = {
            fold(name): error for name, error in section.given().get("parameters", {}).items()
        }
        misread = {n: e for n in logged or () if np.isfinite(e := stated.get(fold(n), 0)).all()}
        found = calibration.calibrate(
            plant, log, names, **known, margin=margin, loads=logged, load_noise=misread
        )
        if plot:
            found.plot().savefig(picture := io.BytesIO(), format="png")
            with writing_to(plot, "--plot"):
                write_atomically({plot: picture.getvalue()})
        bounds = section.given() | {
            "disturbance": np.asarray(found.uncertainty.disturbance).tolist()
        }
        if drift := found.uncertainty.drift:
            rates = {name: np.asarray(pair).tolist() for name, pair in drift.items()}
            bounds["drift"] = bounds.get("drift", {}) | rates
        known_names = set(map(fold, found.parameters))
        kept = {k: value for k, value in file.parameters.items() if fold(k) not in known_names}
        if kept:
            say(f"# The file fixes {', '.join(kept)}. To fit them again, delete [parameters].")
        tables = {
            "parameters": kept | found.parameters,
            "uncertainty": dict(sorted(bounds.items())),
        }
        say("".join(f"# {line}\n" for line in str(found).splitlines()))
        say(as_toml({name: table for name, table in tables.items() if table}).rstrip())
