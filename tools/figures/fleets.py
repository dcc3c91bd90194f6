"""The guide's first fleet, sent through one point and on through the walls."""

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import plantguard as pg


def draw(page):
    arena = ([-2, -2], [2, 2])
    fleet = pg.Fleet(page["robot"], size=3, separation=0.2, arena=arena, wall_margin=0.2)
    guard = pg.SafetyFilter(fleet)
    headings = np.array([0.2, 1.7, 3.9])
    start = np.column_stack([-np.cos(headings), -np.sin(headings), headings])
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    floor, gap = figure.subplots(1, 2)
    for label, colour in {"without the filter": "#d62728", "with the filter": "#1f6fb2"}.items():
        path = [start]
        for _ in range(175):
            u = np.tile([1.0, 0], (3, 1))
            if label == "with the filter":
                u = guard.filter(path[-1], u).u
            path.append(fleet.step(path[-1], u))
        places = np.array(path)[..., :2]
        floor.plot(places[..., 0], places[..., 1], color=colour)
        floor.plot(*places[-1].T, "o", color=colour)
        least = [pdist(each).min() for each in places]
        gap.plot(0.02 * np.arange(len(least)), least, color=colour, label=label)
    floor.plot([-2, 2, 2, -2, -2], [-2, -2, 2, 2, -2], "k--", linewidth=1)
    floor.set(xlabel="x in m", ylabel="y in m", aspect="equal")
    gap.axhline(0.2, color="k", linestyle="--", linewidth=1, label="walls and separation")
    gap.set(xlabel="time in s", ylabel="least distance in m", ylim=(0, 1.4))
    figure.legend(loc="outside upper center", ncols=3)
    figure.savefig("fleet.png")
