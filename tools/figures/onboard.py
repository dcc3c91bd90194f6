"""Two of the guide's robots that accelerate at each other, each with a filter of its own."""

import numpy as np
from matplotlib.figure import Figure

import plantguard as pg


def draw(page):
    robot = page["fleet"].robot
    guards = [pg.OnboardFilter(page["fleet"]) for _ in range(2)]
    figure = Figure(figsize=(6.4, 3), layout="constrained")
    axes = figure.subplots()
    for label, colour in {"without filters": "#d62728", "with a filter each": "#1f6fb2"}.items():
        x, distances = np.array([[-1.5, 0, 0, 0], [1.5, 0, np.pi, 0]]), []
        for _ in range(100):
            distances.append(np.linalg.norm(x[0, :2] - x[1, :2]))
            u = [[4 * (speed < 1.9), 0] for speed in x[:, 3]]
            if label == "with a filter each":
                u = [guards[i].filter(x[i], u[i], [x[1 - i]]).u for i in range(2)]
            x = np.array([robot.step(*each) for each in zip(x, u, strict=True)])
        axes.plot(0.02 * np.arange(100), distances, color=colour, label=label)
    axes.axhline(0.2, color="k", linestyle="--", linewidth=1, label="separation")
    axes.set(xlabel="time in s", ylabel="distance in m", ylim=(0, 3.1))
    axes.legend(loc="upper center")
    figure.savefig("onboard.png")
