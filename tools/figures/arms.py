"""The guide's arm from the side, after one second of the command, with and without the filter."""

import numpy as np
from matplotlib.figure import Figure


def draw(page):
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.fill_between([0.25, 0.75], 0, 0.2, color="0.85", label="table")
    poses = {
        "start": ([0, 0.3, 1.1], "0.5"),
        "without the filter": ([0, 1.3, 1.1], "#d62728"),
        "with the filter": (page["q"], "#1f6fb2"),
    }
    for label, (q, colour) in poses.items():
        tips = np.cumsum(
            [[0, 0.3], *(0.4 * np.array([np.sin(a), np.cos(a)]) for a in np.cumsum(q[1:]))], 0
        )
        axes.plot(*np.vstack([[0, 0], tips]).T, "-o", color=colour, linewidth=5, label=label)
    axes.set(xlabel="x in m", ylabel="z in m", aspect="equal", xlim=(-0.2, 1.5), ylim=(0, 0.85))
    axes.legend(loc="upper right")
    figure.savefig("arm.png")
