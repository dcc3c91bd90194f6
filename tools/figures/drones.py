"""The guide's quadrotor with its rotors cut, and then with the left pair at full thrust."""

import numpy as np
from matplotlib.figure import Figure

import plantguard as pg


def draw(page):
    guard, drone = page["guard"], pg.plants.quadrotor()
    guard.reset()
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    height, roll = figure.subplots(2, sharex=True)
    for label, colour in {"without the filter": "#d62728", "with the filter": "#1f6fb2"}.items():
        path = [drone.equilibrium[0]]
        for k in range(150):
            u = [0, 0, 0, 0] if k < 50 else [0.14, 0, 0, 0.14]
            if label == "with the filter":
                u = guard.filter(path[-1], u).u
            path.append(drone.step(path[-1], u))
        for axes, state in ((height, 2), (roll, 6)):
            axes.plot(0.02 * np.arange(151), np.array(path)[:, state], color=colour, label=label)
    height.hlines([0, 2], 0, 3, "k", "--", linewidth=1, label="limits")
    roll.hlines([-0.6, 0.6], 0, 3, "k", "--", linewidth=1)
    height.set(ylabel="height in m", ylim=(-0.5, 2.2))
    roll.set(xlabel="time in s", ylabel="roll in rad", xlim=(0, 3), ylim=(-1, 1.5))
    figure.legend(*height.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig("drone.png")
