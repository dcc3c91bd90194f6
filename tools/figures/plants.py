"""The guide's link under full torque, with and without the filter."""

import numpy as np
from matplotlib.figure import Figure


def draw(page):
    arm, guard = page["arm"], page["guard"]
    guard.reset()
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    runs = {
        "without the filter": (lambda _: [15], "#d62728"),
        "with the filter": (lambda x: guard.filter(x, [15]).u, "#1f6fb2"),
    }
    for label, (torque, colour) in runs.items():
        x, rows = np.zeros(2), []
        for k in range(50):
            u = torque(x)
            rows.append([k * arm.dt, x[0], u[0]])
            x = arm.step(x, u)
        t, angles, torques = np.transpose(rows)
        above.plot(t, angles, color=colour, label=label)
        below.step(t, torques, where="post", color=colour)
    above.axhline(np.pi / 3, color="black", linestyle="--", linewidth=1, label="the shelf")
    above.set(ylabel="angle in rad", ylim=(0, 1.6))
    below.set(ylabel="torque in N m", xlabel="time in s")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig("shelf.png")
