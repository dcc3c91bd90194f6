"""The states of the guide's cart that can be certified, with a short horizon and the default."""

from matplotlib.figure import Figure

import plantguard as pg
from plantguard.plot import certified_slice


def draw(page):
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    guards = pg.SafetyFilter(page["cart"], horizon=3), page["guard"]
    for axes, guard in zip(figure.subplots(1, 2), guards, strict=True):
        certified_slice(guard, resolution=61, ax=axes)
        axes.set(xlabel="position in m", ylabel="speed in m/s", title=f"Horizon {guard.horizon}")
    axes.get_legend().remove()  # The left panel has the same one.
    figure.savefig("horizons.png")
