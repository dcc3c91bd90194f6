"""One scenario's folder: archives, summary, figures and a self-contained page."""

import base64
import json
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from plantguard.config._reading import as_toml
from plantguard.lab._metrics import Metrics, Subject, measure, table
from plantguard.lab._pages import render
from plantguard.lab._report import _fleet_figures as fleets
from plantguard.lab._report import _signals as signals
from plantguard.lab._report import _style as style
from plantguard.lab._report._scene import Scene
from plantguard.lab._report._space import Space
from plantguard.lab._run import archive
from plantguard.model.fleet import Fleet
from plantguard.model.plant import plant_model
from plantguard.runtime.files import write_atomically

SUMMARY_VERSION = 1


@np.errstate(all="ignore")
def write_results(folder: Path, subject: Subject, runs: style.Runs) -> dict[str, Metrics]:
    """Fill `folder`, and return each run's metrics, the unfiltered one's first."""
    runs = {kind: runs[kind] for kind in style.TITLES if kind in runs}
    metrics = {kind: measure(run, subject) for kind, run in runs.items()}
    summary = {"format_version": SUMMARY_VERSION, "name": subject.name, **metrics}
    scene = _scene(subject, runs)
    drawn = _figures(subject, runs, scene)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        pictures = {name: style.png(figure) for name, figure in drawn.items()}
    page = render(
        "report.html",
        subject=subject,
        columns=[style.TITLES[kind] for kind in runs],
        rows=table(list(metrics.values())),
        pictures=[
            (drawn[name].get_suptitle(), base64.b64encode(data).decode())
            for name, data in pictures.items()
        ],
        scene=scene and scene.animation(),
        settings=subject.settings and as_toml(subject.settings),
    )
    write_atomically(
        {
            **{folder / f"{kind}.npz": archive(run) for kind, run in runs.items()},
            folder / "summary.json": json.dumps(summary, indent=2).encode() + b"\n",
            folder / "report.html": page,
            **{folder / f"{name}.png": data for name, data in pictures.items()},
        }
    )
    return metrics


def _scene(subject: Subject, runs: style.Runs) -> Scene | Space | None:
    if isinstance(subject.system, Fleet):
        return Scene(subject.system, subject, runs)
    shape = plant_model(subject.system).shape
    return Space(shape, subject, runs) if shape else None


def _figures(subject: Subject, runs: style.Runs, scene: Scene | Space | None) -> dict[str, Figure]:
    if isinstance(scene, Scene):
        times = fleets.snapshot_times(runs, subject)
        drawn = {f"snapshot-{t:g}s": fleets.snapshot(runs, subject, scene, t) for t in times}
        drawn[f"robot-{subject.robot + 1}"] = signals.inputs(runs, subject)
        drawn["positions"] = fleets.positions(runs, subject, scene)
    else:
        drawn = {"space": scene.figure()} if scene else {}
        drawn |= {f"states-{i}": f for i, f in enumerate(signals.states(runs, subject), 1)}
        drawn["inputs"] = signals.inputs(runs, subject)
    if figure := signals.room(runs, subject):
        drawn["margins"] = figure
    return drawn
