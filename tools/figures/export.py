"""What `compact=True` costs the guide's cart: the states that can be certified with and without."""

from matplotlib.figure import Figure

import plantguard as pg
from plantguard.plot import certified_slice


def draw(page):
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    usual = pg.SafetyFilter(page["cart"], uncertainty=page["bounds"])
    guards = {"by default": usual, "compact=True": page["guard"]}
    for axes, (title, guard) in zip(figure.subplots(1, 2), guards.items(), strict=True):
        certified_slice(guard, ax=axes)
        axes.set(title=title, xlabel="position in m", ylabel="speed in m/s")
    figure.savefig("compact.png")
