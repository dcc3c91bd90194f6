"""The level of the guide's first tank under the covert attack, with and without the filter."""

from matplotlib.figure import Figure


def draw(page):
    filtered, unfiltered = page["filtered"], page["unfiltered"]
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.axvspan(90, 450, color="0.92", label="attack")
    axes.axhline(20, color="black", linestyle="--", linewidth=1, label="limit")
    axes.plot(unfiltered.t, unfiltered.x[:, 0], color="#d62728", label="without the filter")
    axes.plot(filtered.t, filtered.x[:, 0], color="#1f6fb2", label="with the filter")
    axes.plot(filtered.t, filtered.x_received[:, 0], ":", color="0.3", label="controller's view")
    axes.set(xlabel="time in s", ylabel="level of tank 1 in cm")
    axes.legend(loc="upper right")
    figure.savefig("scenario.png")
