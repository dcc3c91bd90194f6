"""Where a fleet's robots are."""

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from plantguard.lab._metrics import Subject, sample_times
from plantguard.lab._report import _style as style
from plantguard.lab._report._scene import Scene
from plantguard.lab._run import true_path
from plantguard.trusted.arrays import Array, Mask

_TRAIL_STEPS = 25
_MOST_LINES = 50


def snapshot_times(runs: style.Runs, subject: Subject) -> list[float]:
    """Those asked for, or else the start, the middle of the first attack, and the end."""
    last = float(sample_times(runs["filtered"], subject)[-1])
    start, end = min(subject.attacks, default=(0.0, last))
    wanted = (
        [0, (start + min(end, last)) / 2, last] if subject.snapshots is None else subject.snapshots
    )
    return sorted({round(min(t, last), 6) for t in wanted})


def snapshot(runs: style.Runs, subject: Subject, scene: Scene, t: float) -> Figure:
    """Each run at time `t`. Between samples, robots are on straight paths."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    phase = "before" if all(t < start for start, _ in subject.attacks) else "after"
    phase = "during" if any(start <= t < end for start, end in subject.attacks) else phase
    title = f"t = {t:g} s" + f", {phase} the attack" * bool(subject.attacks)
    figure.suptitle(title, fontsize=16, color=style.INK)
    times = sample_times(runs["filtered"], subject)
    index, fraction = divmod(round(float(np.interp(t, times, range(len(times)))), 9), 1)
    trails = {}
    for kind, run in runs.items():
        path = style.drawable(true_path(run))
        past = path[max(0, int(index) - _TRAIL_STEPS) : int(index) + 1]
        following = path[min(int(index) + 1, len(path) - 1)]
        trails[kind] = np.concatenate([past, [past[-1] + fraction * (following - past[-1])]])
    extent = max(scene.reach(scene.poses(trail[-1])) for trail in trails.values())
    for axes, kind in zip(figure.subplots(1, len(runs), squeeze=False)[0], runs, strict=True):
        # Judged at the last sample, as in the summary.
        (broken,) = scene.breaking(trails[kind][-2:-1])
        _draw(axes, scene, scene.poses(trails[kind]), broken)
        across, up = (scene.centre[:, None] + [-extent, extent]).tolist()
        axes.set(xlim=across, ylim=up, aspect="equal")
        style.label(axes, "y (m)", "x (m)")
        axes.set_title(f"{style.TITLES[kind]}: {broken.sum()} of {len(broken)} unsafe", fontsize=14)
    handles = [
        Circle((0, 0), color=style.SAFE, label="within limits"),
        Circle((0, 0), color=style.UNSAFE, label="breaking a limit"),
        Circle((0, 0), color=style.WALL, label="wall"),
        Circle((0, 0), color=style.MARGIN, label="wall margin"),
    ]
    if len(scene.route):
        handles.append(Circle((0, 0), fill=False, color=style.REFERENCE, label="reference"))
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False, fontsize=11)
    return figure


def _draw(axes: Axes, scene: Scene, trail: Array, broken: Mask) -> None:
    for corners, radius, colour in scene.shapes:
        patch = Circle(corners[0], radius) if len(corners) == 1 else Polygon(corners)
        patch.set(color=colour, zorder=0)
        axes.add_patch(patch)
    axes.plot(*scene.route.T, color=style.REFERENCE, lw=1.5)
    colours, now = np.where(broken, style.UNSAFE, style.SAFE).tolist(), trail[-1]
    axes.add_collection(
        LineCollection(list(trail[:, :, :2].swapaxes(0, 1)), colors=colours, alpha=0.3)
    )
    discs = [Circle(pose[:2], radius) for pose, radius in zip(now, scene.radii, strict=True)]
    axes.add_collection(PatchCollection(discs, fc=colours, ec="white", lw=0.4, alpha=0.9, zorder=3))
    if now.shape[1] > 2:
        ahead = scene.radii[:, None] * np.column_stack([np.cos(now[:, 2]), np.sin(now[:, 2])])
        noses = np.stack([now[:, :2], now[:, :2] + ahead], axis=1)
        axes.add_collection(LineCollection(list(noses), colors="white", lw=1.2, zorder=4))


def positions(runs: style.Runs, subject: Subject, scene: Scene) -> Figure:
    """Where the first robots are, against where the controller is told that they are."""
    run = runs["filtered"]
    title = "Positions with the filter: x solid, y dashed"
    figure, panels = style.timeline(title, (1, 1), subject, run)
    true, reported = (scene.poses(x[:, :_MOST_LINES])[..., :2] for x in (run.x, run.x_received))
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, true.shape[1]))
    for axes, poses, name in zip(panels, (true, reported), ("true", "reported"), strict=True):
        axes.set_prop_cycle(color=list(colours))
        axes.plot(run.t, poses[:, :, 0], lw=0.9)
        axes.plot(run.t, poses[:, :, 1], lw=0.9, ls="--")
        style.frame(axes, true, reported)
        style.label(axes, f"{name} position (m)")
    return figure
