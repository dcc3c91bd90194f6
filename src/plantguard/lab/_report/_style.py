"""What all figures share."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plantguard.lab._metrics import Subject, sample_times
from plantguard.lab._run import Run
from plantguard.trusted.arrays import Array

SAFE, UNSAFE, REFERENCE, INK, GREY = "#1f6fb2", "#d1342f", "#2e9e5b", "#222831", "#9aa0a8"
WALL, MARGIN = "#c9cdd3", "#eef0f2"
TITLES = {"unfiltered": "Without the filter", "filtered": "With the filter"}
COLOURS = {"unfiltered": UNSAFE, "filtered": SAFE}
_ATTACK = "#f3e3f5"
_FAR = 1e12

Runs = dict[str, Run]
"""By the keys of `TITLES`. The filtered run is always there."""


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=140)
    return buffer.getvalue()


def drawable(values: Array) -> Array:
    """A run that blows up must not take the axes with it."""
    return np.clip(values, -_FAR, _FAR)


def timeline(
    title: str, heights: Sequence[float], subject: Subject, run: Run
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, max(5.6, 1.2 + 0.7 * sum(heights))), layout="constrained")
    figure.suptitle(title, fontsize=16, color=INK)
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    last = sample_times(run, subject)[-1]
    for axes in panels:
        for start, end in subject.attacks:
            axes.axvspan(min(start, last), min(end, last), color=_ATTACK, lw=0, label="attack")
    panels[-1].set_xlim(0, last)
    panels[-1].set_xlabel("time (s)", fontsize=12)
    return figure, list(panels)


def frame(axes: Axes, wanted: Array, others: Array) -> None:
    """Show all of `wanted`, and of `others` what lies within half that range of it."""
    wanted, others = (drawable(values[np.isfinite(values)]) for values in (wanted, others))
    low, high = (wanted.min(), wanted.max()) if wanted.size else (0.0, 0.0)
    span = max(high - low, 1e-6 * max(abs(low), abs(high), 1))
    low = max(others.min(initial=low), low - span / 2)
    high = min(others.max(initial=high), high + span / 2)
    axes.set_ylim(low - 0.06 * span, high + 0.06 * span)


def legend(figure: Figure) -> None:
    found = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if found:
        figure.legend(found.values(), found, loc="outside lower center", ncols=6, frameon=False)


def label(axes: Axes, vertical: str, horizontal: str | None = None) -> None:
    # Names come from users, so a dollar sign starts no formula.
    axes.set_ylabel(vertical[:40], fontsize=12, parse_math=False)
    if horizontal:
        axes.set_xlabel(horizontal, fontsize=12)
    axes.tick_params(labelsize=11)
    axes.spines[["top", "right"]].set_visible(False)
