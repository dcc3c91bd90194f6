"""The guide's first robot under the injection, and the detector's alarms."""

from matplotlib.figure import Figure

from plantguard import lab


def draw(page):
    runs = {
        "without the filter": (lab.simulate(page["fleet"], **page["loop"]), "#d62728"),
        "with the filter": (page["run"], "#1f6fb2"),
    }
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[5, 1])
    above.axvspan(1, 3, color="0.92", label="attack")
    above.axhline(2, color="black", linestyle="--", linewidth=1, label="wall")
    for row, (label, (run, colour)) in enumerate(runs.items()):
        above.plot(run.t, run.x[:, 0, 0], color=colour, label=label)
        below.eventplot(run.t[run.alarm], lineoffsets=-row, linelengths=0.8, color=colour)
    above.set(ylabel="x of the first robot in m")
    above.legend(loc="upper left")
    below.set(xlabel="time in s", ylabel="alarms", yticks=[], ylim=(-1.6, 0.6))
    figure.savefig("lab.png")
