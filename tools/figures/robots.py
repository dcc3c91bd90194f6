"""The guide's two drones, flown at each other while the wind pushes them together."""

import numpy as np
from matplotlib.figure import Figure


def draw(page):
    drones, guard, rng = page["drones"], page["pilot"], np.random.default_rng(0)
    inwards = np.array([[1.0, 0, 0], [-1, 0, 0]])
    wind, noise = page["wind"] * np.tile(inwards, 2), np.repeat([0.02, 0.05], 3)
    figure = Figure(figsize=(6.4, 3), layout="constrained")
    axes = figure.subplots()
    for label, colour in {"without the filter": "#d62728", "with the filter": "#1f6fb2"}.items():
        x = np.array([[-1.5, 0, 1.5, 0, 0, 0], [1.5, 0, 1.5, 0, 0, 0]])
        delayed, distances = np.zeros((2, 3)), []
        for _ in range(80):
            distances.append(np.linalg.norm(x[0, :3] - x[1, :3]))
            u = 1.5 * inwards
            if label == "with the filter":
                u = guard.filter(x + noise * rng.uniform(-1, 1, x.shape), u).u
            x, delayed = drones.step(x, delayed) + wind, u
        axes.plot(0.05 * np.arange(80), distances, color=colour, label=label)
    axes.axhline(0.4, color="k", linestyle="--", linewidth=1, label="separation")
    axes.set(xlabel="time in s", ylabel="distance in m", ylim=(0, 3.1))
    figure.legend(loc="outside upper center", ncols=3)
    figure.savefig("wind.png")
