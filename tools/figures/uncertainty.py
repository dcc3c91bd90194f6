"""The guide's pushed cart, under a filter that has the bound and one that does not."""

import numpy as np
from matplotlib.figure import Figure

import plantguard as pg


def draw(page):
    cart, push = page["cart"], [0, 0.003]
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.subplots()
    runs = {
        "filter without Uncertainty": (None, "#d62728"),
        "filter with Uncertainty": (pg.Uncertainty(disturbance=push), "#1f6fb2"),
    }
    for label, (errors, colour) in runs.items():
        guard, states = pg.SafetyFilter(cart, uncertainty=errors), [np.zeros(2)]
        for _ in range(100):
            states.append(cart.step(states[-1], guard.filter(states[-1], [3]).u) + push)
        axes.plot(cart.dt * np.arange(101), np.array(states)[:, 0], color=colour, label=label)
    axes.axhline(1, color="black", linestyle="--", linewidth=1, label="the wall")
    axes.set(xlabel="time in s", ylabel="position in m", xlim=(0.6, 2), ylim=(0.85, 1.05))
    axes.legend(loc="lower right")
    figure.savefig("pushed-cart.png")
