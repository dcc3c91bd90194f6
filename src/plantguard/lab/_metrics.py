"""The figures that sum up a run, and how they read in a table."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plantguard.design.scales import scales
from plantguard.lab._margins import ROUNDING, SEPARATION, WALLS, margins, output_margins
from plantguard.lab._run import Run, true_path
from plantguard.lab._system import System, last_inputs, parts
from plantguard.model.fleet import Fleet
from plantguard.reading.arrays import clip, lengths
from plantguard.trusted.arrays import Array, Mask

Metrics = dict[str, float | None]
"""In the plant's units and seconds. None stands for "never" or "does not apply"."""


@dataclass(frozen=True, kw_only=True)
class Subject:
    """What a run is a run of.

    Attributes:
        reference: Gives the `tracked` states.
        attacks: The start and the end of each.
        delay: The steps from `u_received` to `u_applied`.
        earlier: The inputs that were sent before the start, if it was not at rest.
        robot: The row whose inputs the report shows.
        settings: The file that describes it.
    """

    name: str
    title: str
    system: System
    description: str = ""
    reference: Callable[[float], Array] | None = None
    tracked: Sequence[int] = ()
    attacks: Sequence[tuple[float, float]] = ()
    delay: int = 0
    earlier: Array | None = None
    snapshots: Sequence[float] | None = None
    note: str = ""
    robot: int = 0
    settings: Mapping[str, Any] | None = None


def sample_times(run: Run, subject: Subject) -> Array:
    """The times of `true_path(run)`."""
    return np.append(run.t, run.t[-1] + parts(subject.system).robot.dt)


@np.errstate(all="ignore")
def corrections(run: Run, subject: Subject) -> tuple[Mask, Array]:
    """For each step and robot: whether the filter changed the command, and by how much.

    That is the distance from the clipped command, as a share of the diagonal of the input range.
    It is NaN where no command came.
    """
    robot = parts(subject.system).robot
    decided = run.u_applied[subject.delay :]
    received = run.u_received[: len(decided)]
    ranges = np.ptp(robot.input_bounds, axis=0)
    ranges = np.where(np.isfinite(ranges), ranges, 2 * scales(robot).inputs)
    sizes = lengths((decided - clip(received, *robot.input_bounds)) / ranges) / math.sqrt(robot.m)
    rows = (len(decided), math.prod(received.shape[1:-1]))
    return (decided != received).any(axis=-1).reshape(rows), sizes.reshape(rows)


def _broken(run: Run, subject: Subject, room: dict[str, Array]) -> Mask:
    """For each sample, whether any limit is broken, those on the inputs included."""
    robot, rest, _ = parts(subject.system)
    broken = ~np.asarray(np.isfinite(true_path(run)).reshape(len(run.t) + 1, -1).all(axis=1))
    for values in room.values():
        broken |= (values < -ROUNDING).reshape(len(broken), -1).any(axis=1)
    acted = rest if subject.earlier is None else last_inputs(subject.earlier, subject.delay + 1)[0]
    jumps = np.abs(np.diff(run.u_applied, axis=0, prepend=acted[None]))
    broken[1:] |= (jumps > robot.max_change + ROUNDING).reshape(len(jumps), -1).any(axis=1)
    if robot.input_labels:
        rooms = robot.region.room(np.hstack([run.x, run.u_applied]))[:, len(robot.labels) :]
        broken[1:] |= ~np.all(rooms[:, : len(robot.input_labels)] >= -ROUNDING, axis=1)
    if robot.outputs:
        rooms = output_margins(robot, true_path(run)[1:], run.u_applied)
        broken[1:] |= ~np.all(rooms >= -ROUNDING, axis=1)
    return broken


@np.errstate(all="ignore")
def measure(run: Run, subject: Subject) -> Metrics:
    def first(happened: Mask) -> float | None:
        return float(run.t[happened.argmax()]) if happened.any() else None

    system = subject.system
    room, t = margins(system, true_path(run)), sample_times(run, subject).tolist()
    broken, (changed, sizes) = _broken(run, subject, room), corrections(run, subject)
    attack = min((start for start, _ in subject.attacks), default=math.inf)
    calm, detected = run.t < attack, first(run.alarm & (run.t >= attack))
    found: dict[str, Any] = dict.fromkeys(_ROWS)
    found |= {
        "violations": int(broken.sum()),
        "first_violation": round(t[broken.argmax()], 12) if broken.any() else None,
        "first_alarm": first(run.alarm),
        "false_alarms": int(run.alarm[calm].sum()),
        "false_alarm_rate": run.alarm[calm][1:].mean() if calm[1:].any() else None,
        "detection_delay": None if detected is None else round(detected - attack, 12),
    }
    if isinstance(system, Fleet):
        if SEPARATION in room:
            found["least_separation"] = room[SEPARATION].min() + system.separation
        if WALLS in room:
            found["least_wall_clearance"] = room[WALLS].min() + system.wall_margin
    if subject.reference:
        wanted = [subject.reference(now) for now in t]
        errors = lengths(true_path(run)[..., subject.tracked] - wanted)
        found |= {"tracking_error": errors.mean(), "final_tracking_error": errors[-1].max()}
    # Without a filter, what changes a command is the actuators' saturation.
    if not np.isnan(run.filter_time).all():
        robot_1 = first(changed[:, 0]) if isinstance(system, Fleet) else None
        found |= {
            "first_intervention": first(np.asarray(changed.any(axis=1))),
            "first_intervention_robot_1": robot_1,
            "passed": (run.status == "passed").mean(),
            "uncertified": int((run.status == "recovering").sum()),
            "surprised": int(run.surprised.sum()),
            "correction": None if np.isnan(sizes).all() else np.nanmean(sizes),
            "filter_time_median": np.nanmedian(run.filter_time),
            "filter_time_p99": np.nanpercentile(run.filter_time, 99),
        }
    return {key: _number(value) for key, value in found.items()}


def _number(value: float | None) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return value if type(value) is int else float(value)


_ROWS = {
    "violations": ("Samples beyond a limit", 1, "{:,}"),
    "first_violation": ("First violation", 1, "{:.2f} s"),
    "least_separation": ("Least separation", 1, "{:.3f} m"),
    "least_wall_clearance": ("Least wall clearance", 1, "{:.3f} m"),
    "first_intervention": ("First intervention", 1, "{:.2f} s"),
    "first_intervention_robot_1": ("Same, on robot 1", 1, "{:.2f} s"),
    "passed": ("Commands passed", 100, "{:.1f}%"),
    "correction": ("Mean correction", 100, "{:.2f}%"),
    "uncertified": ("Uncertified steps", 1, "{:,}"),
    "surprised": ("Errors beyond the bounds", 1, "{:,}"),
    "first_alarm": ("First alarm", 1, "{:.2f} s"),
    "detection_delay": ("Detection delay", 1, "{:.2f} s"),
    "false_alarms": ("False alarms", 1, "{:,}"),
    "false_alarm_rate": ("False alarm rate", 100, "{:.1f}%"),
    "tracking_error": ("Mean tracking error", 1, "{:.3g}"),
    "final_tracking_error": ("Final tracking error", 1, "{:.3g}"),
    "filter_time_median": ("Filter time, median", 1e3, "{:.2f} ms"),
    "filter_time_p99": ("Filter time, p99", 1e3, "{:.2f} ms"),
}
FIGURES = tuple(_ROWS)


def breach(metrics: Metrics) -> str:
    """The end of a sentence about a run, or "" if it held its limits."""
    if (first := metrics["first_violation"]) is None:
        return ""
    return f"broke a limit at {first:g} s." if first else "started outside its limits."


def shown(key: str, value: float | None) -> str:
    _, factor, form = _ROWS[key]
    missing = "never" if key == "first_alarm" else "-"
    return missing if value is None else form.format(factor * value)


def table(columns: Sequence[Metrics]) -> list[list[str]]:
    """One row per figure that any column has: its label, and then its value in each column."""
    return [
        [label, *(shown(key, column[key]) for column in columns)]
        for key, (label, _, _) in _ROWS.items()
        if key == "first_alarm" or any(column[key] is not None for column in columns)
    ]
