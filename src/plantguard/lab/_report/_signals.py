"""Signals over time: states, inputs, the filter's status, alarms, and the room to each limit."""

import numpy as np
from matplotlib.figure import Figure

from plantguard.decision import Status
from plantguard.lab._margins import OBSTACLES, SEPARATION, WALLS, margins
from plantguard.lab._metrics import Subject, corrections, sample_times
from plantguard.lab._report import _style as style
from plantguard.lab._run import true_path
from plantguard.lab._system import parts
from plantguard.model.fleet import Fleet

_PANELS = 6


def states(runs: style.Runs, subject: Subject) -> list[Figure]:
    """One plant's states against their bounds, a few to a figure."""
    plant, filtered = parts(subject.system).robot, runs["filtered"]
    t, figures = sample_times(filtered, subject), []
    sparse = t[:: max(1, len(t) // 2000)]
    wanted = np.array([subject.reference(now) for now in sparse]) if subject.reference else None
    for first in range(0, plant.n, _PANELS):
        shown = range(first, min(first + _PANELS, plant.n))
        title = "States against their limits"
        figure, panels = style.timeline(title, [2.2] * len(shown), subject, filtered)
        for i, axes in zip(shown, panels, strict=True):
            if not np.array_equal(filtered.x[:, i], filtered.x_received[:, i]):
                seen = style.drawable(filtered.x_received[:, i])
                axes.plot(filtered.t, seen, color=style.GREY, lw=1.2, label="reported")
            if wanted is not None and i in subject.tracked:
                goal = wanted[:, list(subject.tracked).index(i)]
                axes.plot(sparse, goal, color=style.REFERENCE, ls="--", label="reference")
            paths = {kind: style.drawable(true_path(run)[:, i]) for kind, run in runs.items()}
            for kind, path in paths.items():
                axes.plot(t, path, color=style.COLOURS[kind], label=style.TITLES[kind].lower())
            bounds = np.array(plant.state_bounds)[:, i]
            for bound in bounds[np.isfinite(bounds)]:
                axes.axhline(bound, color=style.INK, ls=":", label="limit")
            style.frame(axes, np.append(paths["filtered"], bounds), np.array([*paths.values()]))
            style.label(axes, plant.state_names[i])
        style.legend(figure)
        figures.append(figure)
    return figures


def inputs(runs: style.Runs, subject: Subject) -> Figure:
    """The command against the applied input, of the plant or of one robot."""
    plant, run, row = parts(subject.system).robot, runs["filtered"], subject.robot
    title = "Inputs, with the filter"
    if isinstance(subject.system, Fleet):
        title = f"Robot {row + 1} (row {row}) with the filter, and the fleet's status and alarms"
    count = min(plant.m, _PANELS)
    figure, (*panels, correction, status, alarm) = style.timeline(
        title, [2.4] * count + [1.5, 1.5, 1], subject, run
    )
    sent, received, applied = (
        style.drawable(u.reshape(len(u), -1, plant.m)[:, row])
        for u in (run.u_command, run.u_received, run.u_applied)
    )
    for i, axes in enumerate(panels):
        axes.step(run.t, sent[:, i], where="post", color=style.GREY, lw=1.2, label="sent")
        axes.step(run.t, received[:, i], where="post", color=style.UNSAFE, lw=2.4, label="received")
        axes.step(run.t, applied[:, i], where="post", color=style.SAFE, lw=1.3, label="applied")
        bounds = np.array(plant.input_bounds)[:, i]
        style.frame(axes, np.append(applied[:, i], bounds), received[:, i])
        style.label(axes, plant.input_names[i])
    sizes = corrections(run, subject)[1][:, row]
    correction.step(run.t[: len(sizes)], sizes, where="post", color=style.INK)
    style.label(correction, "correction")
    names = [status.value for status in Status]
    rungs = np.select([run.status == name for name in names], range(len(names)), np.nan)
    status.step(run.t, rungs, where="post", color=style.INK)
    status.set(ylim=(-0.4, 3.4), yticks=range(len(names)), yticklabels=names)
    style.label(status, "")
    alarm.step(run.t, run.alarm, where="post", color=style.UNSAFE)
    alarm.set(ylim=(-0.2, 1.2), yticks=[0, 1], yticklabels=["quiet", "alarm"])
    style.label(alarm, "")
    style.legend(figure)
    return figure


def room(runs: style.Runs, subject: Subject) -> Figure | None:
    """The least room to each limit that the figure of the states does not show."""
    system, filtered = subject.system, runs["filtered"]
    found = {kind: margins(system, true_path(run)) for kind, run in runs.items()}
    names = [SEPARATION, WALLS, OBSTACLES, *parts(system).robot.labels]
    names = [name for name in dict.fromkeys(names) if name in found["filtered"]][:_PANELS]
    if not names:
        return None
    title = "Room to the limits, which are broken below zero"
    figure, panels = style.timeline(title, [2.2] * len(names), subject, filtered)
    t = sample_times(filtered, subject)
    for name, axes in zip(names, panels, strict=True):
        for kind, values in found.items():
            least = style.drawable(values[name].reshape(len(t), -1).min(axis=1))
            axes.plot(t, least, color=style.COLOURS[kind], lw=2, label=style.TITLES[kind].lower())
        axes.axhline(0, color=style.INK, ls=":", label="limit")
        style.label(axes, name)
    style.legend(figure)
    return figure
