"""One experiment's folder: archives, summary, figures and a self-contained page."""

import base64
import json
from pathlib import Path

import jinja2
import numpy as np

from plantguard.fleet import Fleet
from plantguard.lab import _figures as figures
from plantguard.lab import _paper as paper
from plantguard.lab._files import write_atomically
from plantguard.lab._metrics import Metrics, measure, table
from plantguard.lab._run import Run, archive, true_path

SUMMARY_VERSION = 1


def write_results(
    folder: Path, experiment: paper.Experiment, fleet: Fleet, unfiltered: Run, filtered: Run
) -> list[Metrics]:
    """Fill `folder`, and return the metrics without and with the filter."""
    metrics = [measure(run, fleet, paper.circle) for run in (unfiltered, filtered)]
    summary = {
        "format_version": SUMMARY_VERSION,
        "name": experiment.name,
        "unfiltered": metrics[0],
        "filtered": metrics[1],
    }
    drawn = {
        f"snapshot-{t:g}s": figures.snapshot(unfiltered, filtered, fleet, t)
        for t in experiment.snapshots
    }
    drawn["robot-1"] = figures.robot_signals(filtered, fleet)
    drawn["positions"] = figures.positions(filtered)
    drawn["margins"] = figures.margins(unfiltered, filtered, fleet)
    pictures = {name: figures.png(figure) for name, figure in drawn.items()}

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("plantguard.lab"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = templates.get_template("report.html").render(
        experiment=experiment,
        rows=table(metrics),
        pictures=[
            (drawn[name].get_suptitle(), base64.b64encode(data).decode())
            for name, data in pictures.items()
        ],
        scene=_scene(fleet, [unfiltered, filtered]),
    )
    write_atomically(
        {
            folder / "unfiltered.npz": archive(unfiltered),
            folder / "filtered.npz": archive(filtered),
            folder / "summary.json": json.dumps(summary, indent=2).encode() + b"\n",
            folder / "report.html": page.encode(),
            **{folder / f"{name}.png": data for name, data in pictures.items()},
        }
    )
    return metrics


def _scene(fleet: Fleet, runs: list[Run]) -> dict[str, object]:
    """What the page's animation draws."""
    return {
        "dt": fleet.robot.dt,
        "radius": fleet.separation / 2,
        "wall": paper.WALL,
        "limit": paper.WALL - fleet.wall_margin,
        "circle": paper.RADIUS,
        "attack": [paper.ATTACK_START, paper.ATTACK_END],
        "colours": {
            "safe": figures.SAFE,
            "unsafe": figures.UNSAFE,
            "reference": figures.REFERENCE,
            "ink": figures.INK,
        },
        "runs": [
            {
                "x": true_path(run).round(3).tolist(),
                "breaking": [
                    np.flatnonzero(figures.breaking(x, fleet)).tolist() for x in true_path(run)
                ],
                # Reported positions are kept only where they differ from the true ones.
                "reported": [
                    [] if np.array_equal(x, seen) else seen[:, :2].round(3).tolist()
                    for x, seen in zip(run.x, run.x_received, strict=True)
                ],
                "alarm": run.alarm.astype(int).tolist(),
                "status": run.status.tolist(),
            }
            for run in runs
        ],
    }
