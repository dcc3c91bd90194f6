"""The figures that sum up a run, and how they read in a table."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import pdist

from plantguard._arrays import Array, Mask
from plantguard.fleet import Fleet
from plantguard.lab._run import Run, true_path
from plantguard.lab._tracking import DIMENSIONS

Metrics = dict[str, float | None]
"""In metres and seconds. None stands for "never" or "does not apply"."""


def separations(run: Run) -> Array:
    """The least distance between two robots at each sample."""
    return np.array([pdist(x[:, :DIMENSIONS]).min(initial=np.inf) for x in true_path(run)])


def wall_clearances(run: Run, fleet: Fleet) -> Array:
    """The least distance from a robot to a wall at each sample, negative outside the arena."""
    lower, upper = fleet.arena or (-np.inf, np.inf)
    positions = true_path(run)[:, :, :DIMENSIONS]
    clearances: Array = np.minimum(positions - lower, upper - positions).min(axis=(1, 2))
    return clearances


def measure(run: Run, fleet: Fleet, reference: Callable[[float], Array]) -> Metrics:
    def first(happened: Mask) -> float | None:
        return float(run.t[happened][0]) if happened.any() else None

    filtered = not np.isnan(run.filter_time).all()
    # Without a filter, what changes a command is the actuators' saturation.
    changed = (run.u_applied != run.u_received).any(axis=2) & filtered
    error = run.x_final[:, :DIMENSIONS] - reference(run.t[-1] + fleet.robot.dt)
    return {
        "least_separation": float(separations(run).min()),
        "least_wall_clearance": float(wall_clearances(run, fleet).min()),
        "first_intervention": first(changed.any(axis=1)),
        "first_intervention_robot_1": first(changed[:, 0]),
        "first_alarm": first(run.alarm),
        "final_tracking_error": float(np.linalg.norm(error, axis=1).max()),
        "filter_time_median": float(np.median(run.filter_time)) if filtered else None,
        "filter_time_p99": float(np.percentile(run.filter_time, 99)) if filtered else None,
    }


_ROWS = {
    "least_separation": ("Least separation", 1, "{:.3f} m"),
    "least_wall_clearance": ("Least wall clearance", 1, "{:.3f} m"),
    "first_intervention": ("First intervention", 1, "{:.2f} s"),
    "first_intervention_robot_1": ("Same, on robot 1", 1, "{:.2f} s"),
    "first_alarm": ("First alarm", 1, "{:.2f} s"),
    "final_tracking_error": ("Final tracking error", 1, "{:.3f} m"),
    "filter_time_median": ("Filter time, median", 1e3, "{:.2f} ms"),
    "filter_time_p99": ("Filter time, p99", 1e3, "{:.2f} ms"),
}


def table(columns: list[Metrics]) -> list[list[str]]:
    """One row per figure: its label, and then its value in each column."""
    rows = []
    for key, (label, factor, form) in _ROWS.items():
        values = [column[key] for column in columns]
        rows.append([label, *("-" if v is None else form.format(factor * v) for v in values)])
    return rows
