"""The guide's cart at full throttle, when its speed limit drops from 1 to 0.5 m/s."""

import numpy as np
from matplotlib.figure import Figure

import plantguard as pg


def draw(page):
    cart = page["cart"]
    guard, x, rows = pg.SafetyFilter(cart), np.array([-0.9, 0]), []
    for k in range(70):
        limit = 1.0 if k < 35 else 0.5
        guard.set_parameters(speed=limit)
        decision = guard.filter(x, [3])
        rows.append([k * cart.dt, x[1], limit, not decision.certified])
        x = cart.step(x, decision.u)
    t, speeds, limits, recovering = np.transpose(rows)
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(t, 0, 1.2 * recovering, step="post", color="0.88", lw=0, label="recovering")
    axes.plot(t, speeds, color="#1f6fb2", label="speed under full throttle")
    axes.step(t, limits, "k--", where="post", linewidth=1, label="speed limit")
    axes.set(xlabel="time in s", ylabel="speed in m/s", ylim=(0, 1.2))
    axes.legend(loc="upper right")
    figure.savefig("speed-limit.png")
