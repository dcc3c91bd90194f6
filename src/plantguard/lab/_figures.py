"""The paper's result figures. They use no global Matplotlib state."""

import io

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from scipy.spatial.distance import pdist, squareform

from plantguard._arrays import Array
from plantguard.fleet import Fleet
from plantguard.lab import _paper as paper
from plantguard.lab._metrics import separations, wall_clearances
from plantguard.lab._run import Run, true_path

SAFE, UNSAFE, REFERENCE, INK = "#1f6fb2", "#d1342f", "#2e9e5b", "#222831"
_ATTACK, _FILTER = "#f3e3f5", "#fdf0c2"
ROUNDING = 1e-9
_TRAIL_STEPS = 25


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=140)
    return buffer.getvalue()


def snapshot(unfiltered: Run, filtered: Run, fleet: Fleet, t: float) -> Figure:
    """Both fleets at time `t`. Between samples, robots are on their straight Euler paths."""
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    phase = "before" if t < paper.ATTACK_START else "during" if t < paper.ATTACK_END else "after"
    figure.suptitle(f"t = {t:g} s, {phase} the attack", fontsize=16, color=INK)
    index, fraction = divmod(round(t / fleet.robot.dt, 9), 1)
    trails = []
    for run in (unfiltered, filtered):
        path = true_path(run)
        past = path[max(0, int(index) - _TRAIL_STEPS) : int(index) + 1]
        following = path[min(int(index) + 1, len(path) - 1)]
        trails.append(np.concatenate([past, [past[-1] + fraction * (following - past[-1])]]))
    extent = max(paper.WALL, *(np.abs(trail[-1, :, :2]).max() for trail in trails)) + 0.25
    titles = ("Without the filter", "With the filter")
    for axes, trail, title in zip(figure.subplots(1, 2), trails, titles, strict=True):
        _draw_fleet(axes, trail, fleet)
        axes.set(xlim=(-extent, extent), ylim=(-extent, extent), aspect="equal")
        _label(axes, "y (m)", "x (m)")
        broken = np.count_nonzero(breaking(trail[-1], fleet))
        axes.set_title(f"{title}: {broken} of {fleet.size} unsafe", fontsize=14)
    figure.legend(
        handles=[
            Circle((0, 0), color=SAFE, label="within limits"),
            Circle((0, 0), color=UNSAFE, label="breaking a limit"),
            Circle((0, 0), fill=False, color=REFERENCE, label="reference"),
            Circle((0, 0), fill=False, color="grey", ls="--", label="limit for centres"),
        ],
        loc="outside lower center",
        ncols=4,
        frameon=False,
        fontsize=11,
    )
    return figure


def breaking(x: Array, fleet: Fleet) -> Array:
    """For each robot, whether it is too near another or a wall."""
    distances = squareform(pdist(x[:, :2])) + np.diag(np.full(len(x), np.inf))
    outside = np.abs(x[:, :2]).max(axis=1) > paper.WALL - fleet.wall_margin + ROUNDING
    flags: Array = outside | (distances.min(axis=1) < fleet.separation - ROUNDING)
    return flags


def _draw_fleet(axes: Axes, trail: Array, fleet: Fleet) -> None:
    x, radius = trail[-1], fleet.separation / 2
    wall, limit = paper.WALL, paper.WALL - fleet.wall_margin
    axes.add_patch(Rectangle((-wall, -wall), 2 * wall, 2 * wall, fill=False, color=INK, lw=2))
    axes.add_patch(
        Rectangle((-limit, -limit), 2 * limit, 2 * limit, fill=False, color="grey", ls="--")
    )
    axes.add_patch(Circle((0, 0), paper.RADIUS, fill=False, color=REFERENCE, lw=1.5))
    colours = np.where(breaking(x, fleet), UNSAFE, SAFE).tolist()
    axes.add_collection(
        LineCollection(list(trail[:, :, :2].swapaxes(0, 1)), colors=colours, alpha=0.3)
    )
    for (px, py, heading), colour in zip(x, colours, strict=True):
        axes.add_patch(Circle((px, py), radius, fc=colour, ec="white", lw=0.4, alpha=0.9, zorder=3))
        nose = (px + radius * np.cos(heading), py + radius * np.sin(heading))
        axes.plot((px, nose[0]), (py, nose[1]), color="white", lw=1.2, zorder=4)


def robot_signals(run: Run, fleet: Fleet) -> Figure:
    """Robot 1's speed, normalised correction and the alarm."""
    figure, (speed, correction, alarm) = _timeline("Robot 1, with the filter", (3, 2, 1))
    received, applied = run.u_received[:, 0], run.u_applied[:, 0]
    size = np.linalg.norm(received - applied, axis=1)
    size /= 2 * np.linalg.norm(fleet.robot.input_bounds[1])
    speed.plot(run.t, received[:, 0], color=UNSAFE, lw=2.4, label="received")
    speed.plot(run.t, applied[:, 0], color=SAFE, lw=1.5, label="applied")
    _label(speed, "speed (m/s)")
    correction.fill_between(
        run.t,
        0,
        1,
        where=size > 0,
        color=_FILTER,
        lw=0,
        transform=correction.get_xaxis_transform(),
        label="filter acts",
    )
    correction.plot(run.t, size, color=INK)
    _label(correction, r"$\|u - u_s\|\ /\ 2\|u_{\max}\|$")
    alarm.step(run.t, run.alarm, where="post", color=UNSAFE)
    alarm.set(ylim=(-0.2, 1.2), yticks=[0, 1])
    _label(alarm, "alarm")
    _legend(figure)
    return figure


def positions(run: Run) -> Figure:
    """Where the robots are, against where the controller is told that they are."""
    figure, panels = _timeline("Positions with the filter: x solid, y dashed", (1, 1))
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, run.x.shape[1]))
    for axes, states, name in zip(
        panels, (run.x, run.x_received), ("true", "reported"), strict=True
    ):
        axes.set_prop_cycle(color=list(colours))
        axes.plot(run.t, states[:, :, 0], lw=0.9)
        axes.plot(run.t, states[:, :, 1], lw=0.9, ls="--")
        axes.set_ylim(-paper.WALL, paper.WALL)
        _label(axes, f"{name} position (m)")
    return figure


def margins(unfiltered: Run, filtered: Run, fleet: Fleet) -> Figure:
    """The least separation and wall clearance against their limits."""
    figure, (apart, wall) = _timeline("Distance to the limits", (1, 1))
    t = np.arange(len(filtered.t) + 1) * fleet.robot.dt
    for run, colour, name in ((unfiltered, UNSAFE, "without"), (filtered, SAFE, "with")):
        apart.plot(t, separations(run), color=colour, lw=2, label=f"{name} the filter")
        wall.plot(t, wall_clearances(run, fleet), color=colour, lw=2)
    apart.axhline(fleet.separation, color=INK, ls=":", label="limit")
    wall.axhline(fleet.wall_margin, color=INK, ls=":")
    apart.set_ylim(bottom=0)
    _label(apart, "least separation (m)")
    _label(wall, "least wall clearance (m)")
    _legend(figure)
    return figure


def _timeline(title: str, heights: tuple[int, ...]) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    figure.suptitle(title, fontsize=16, color=INK)
    panels = list(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    for axes in panels:
        name = "attack" if axes is panels[0] else None
        axes.axvspan(paper.ATTACK_START, paper.ATTACK_END, color=_ATTACK, lw=0, label=name)
    panels[-1].set_xlim(0, paper.DURATION)
    panels[-1].set_xlabel("time (s)", fontsize=12)
    return figure, panels


def _legend(figure: Figure) -> None:
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=11)


def _label(axes: Axes, vertical: str, horizontal: str | None = None) -> None:
    axes.set_ylabel(vertical, fontsize=12)
    if horizontal:
        axes.set_xlabel(horizontal, fontsize=12)
    axes.tick_params(labelsize=11)
    axes.spines[["top", "right"]].set_visible(False)
