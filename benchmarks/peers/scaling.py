"""Time against the size of a fleet, for the filters of the case `sliding`. It draws the plot."""

from pathlib import Path

import numpy as np
from cases import sliding
from matplotlib.figure import Figure
from measure import best_setting, closed_loop, in_turns

SIZES, STEPS = (20, 40, 100, 300, 1000, 3000, 10_000), 100
MOST = {"cbfpy": 100}  # It has a row for every pair.
PLOT = Path(__file__).parents[2] / "docs" / "img" / "scaling.png"

if __name__ == "__main__":
    settings = {name: best_setting(sliding(), name)[0] for name in sliding().filters}
    del settings["interpreted"]
    found = {name: [] for name in settings}
    for size in SIZES:
        case = sliding(size, STEPS)
        builders = {n: case.filters[n][s] for n, s in settings.items() if size <= MOST.get(n, size)}
        loops = {name: closed_loop(case, build) for name, build in builders.items()}
        for name, (_, times, _) in in_turns(builders, loops["plantguard"].problems).items():
            found[name].append((size, np.median(times), np.percentile(times, 99)))
            print(
                "{:6,} robots: median {:8.2f}, p99 {:8.2f} ms".format(*found[name][-1]),
                f"{name}: {loops[name].violations} violations, worst miss {loops[name].worst:.1e},",
                f"correction {loops[name].correction:.3f}",
                flush=True,
            )
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, rows in found.items():
        sizes, medians, tails = np.array(rows).T
        (line,) = axes.loglog(sizes, medians, "o-", label=name)
        axes.fill_between(sizes, medians, tails, color=line.get_color(), alpha=0.2, lw=0)
    axes.axhline(20, color="grey", ls=":", label="one period")
    axes.set(xlabel="robots", ylabel="ms per call: median, up to p99")
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(PLOT, dpi=110)
