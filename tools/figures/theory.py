"""The README's cart under full thrust: the states that it has, and some of the filter's plans."""

import numpy as np
from matplotlib.figure import Figure

import plantguard as pg


def draw(page):
    cart = pg.Plant(
        step=lambda x, u: [x[0] + 0.02 * x[1], x[1] + 0.02 * u[0]],
        dt=0.02,
        state_bounds=([-1, -2], [1, 2]),
        input_bounds=([-3], [3]),
    )
    guard, x, decisions = pg.SafetyFilter(cart), np.zeros(2), []
    for _ in range(60):
        decisions.append(guard.filter(x, [3.0]))
        x = cart.step(x, decisions[-1].u)

    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    for k in range(8, 29, 5):
        label = "some of the plans" if k == 8 else None
        axes.plot(*decisions[k].plan.states.T, color="0.6", linewidth=1, label=label)
    for status, colour in {"passed": "#1f6fb2", "modified": "#ff7f0e"}.items():
        states = np.array([each.plan.states[0] for each in decisions if each.status == status])
        axes.plot(*states.T, "o", color=colour, markersize=4, label=f"command {status}")
    axes.axvline(1, color="black", linestyle="--", linewidth=1, label="wall")
    axes.set(xlabel="position in m", ylabel="speed in m/s", xlim=(-0.05, 1.3), ylim=(-0.1, 2))
    axes.legend(loc="upper right", framealpha=1)
    figure.savefig("plans.png")
