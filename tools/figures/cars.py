"""The guide's car at full throttle, behind one that brakes to a stop after 12 s."""

import numpy as np
from matplotlib.figure import Figure


def drive(follow, pedal):
    """Rows of the time, the gap and both speeds, until the run ends or the cars collide."""
    x, lead, rows = np.array([50.0, 20.0]), 20.0, []
    for k in range(200):
        rows.append([0.1 * k, *x, lead])
        if x[0] < 0:
            break
        x = np.array(follow(x, pedal(x, lead), {"lead": lead}))
        lead = max(lead - 0.6 * (k >= 120), 0)
    return np.transpose(rows)


def draw(page):
    guard = page["guard"]
    guard.reset()

    def filtered(x, lead):
        guard.set_parameters(lead=lead)
        return guard.filter(x, [3]).u

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    runs = {
        "without the filter": (lambda *_: [3], "#d62728"),
        "with the filter": (filtered, "#1f6fb2"),
    }
    for label, (pedal, colour) in runs.items():
        t, gaps, speeds, leads = drive(page["follow"], pedal)
        above.plot(t, gaps, color=colour, label=label)
        below.plot(t, speeds, color=colour)
    above.axhline(2, color="black", linestyle="--", linewidth=1, label="least gap")
    below.plot(t, leads, color="0.5", label="car ahead")
    above.set(ylabel="gap in m")
    below.set(ylabel="speed in m/s", xlabel="time in s")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig("following.png")
