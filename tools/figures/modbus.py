"""The guide's vessel with its valve commanded fully open, in a plain loop with no network."""

import numpy as np
from matplotlib.figure import Figure

import plantguard as pg


def draw(page):
    vessel, rng = page["vessel"], np.random.default_rng(0)
    guard = pg.SafetyFilter(vessel, uncertainty=pg.Uncertainty(noise=0.1))
    guard.reset(inputs=[50])
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    temperature, valve = figure.subplots(2, sharex=True)
    for label, colour in {"without the filter": "#d62728", "with the filter": "#1f6fb2"}.items():
        x, rows = np.array([60.0]), []
        for k in range(250):
            u = [50 if k < 30 else 100]
            if label == "with the filter":
                u = guard.filter(x + rng.uniform(-0.1, 0.1), u).u
            rows.append([x[0], u[0]])
            x = vessel.step(x, u)
        temperature.plot(np.array(rows)[:, 0], color=colour, label=label)
        valve.plot(np.array(rows)[:, 1], color=colour, drawstyle="steps-post")
    temperature.axhline(80, color="k", linestyle="--", linewidth=1, label="limit")
    temperature.set(ylabel="temperature in °C")
    valve.set(xlabel="time in s", ylabel="valve in %")
    figure.legend(loc="outside upper center", ncols=3)
    figure.savefig("modbus.png")
