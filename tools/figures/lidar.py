"""The guide's robot in its aisle, told to swerve on the way, with and without the filter."""

import numpy as np
from matplotlib.figure import Figure


def draw(page):
    fleet, guard, scan = page["fleet"], page["guard"], page["scan"]
    guard.reset()
    figure = Figure(figsize=(7, 4), layout="constrained")
    runs = {"without the filter": "#d62728", "with the filter": "#1f6fb2"}
    panels = figure.subplots(2, sharex=True, sharey=True)
    for axes, (label, colour) in zip(panels, runs.items(), strict=True):
        x = np.array([[-1.0, 0, 0, 0, 0]])
        axes.plot(*scan.T, "k.", markersize=1)
        for k in range(160):
            u = [[1, 1.5 if 70 <= k < 85 else np.clip(-6 * x[0, 1] - 4 * x[0, 2], -1.5, 1.5)]]
            if label == "with the filter":
                u = guard.filter(x, u, points=scan).u
            x = fleet.step(x, u)
            if k % 12 == 3:
                corners = complex(*x[0, :2]) + np.exp(1j * x[0, 2]) * (page["body"] @ [1, 1j])
                axes.fill(corners.real, corners.imag, fill=False, color=colour)
        axes.set(title=label, ylabel="y in m", aspect="equal")
    axes.set(xlabel="x in m")
    figure.savefig("aisle.png")
