"""The plot of the guide's calibration, with the sled's units added."""


def draw(page):
    figure = page["fit"].plot()
    for axes, label in zip(figure.axes[::2], ["position in m", "speed in m/s"], strict=True):
        axes.set_ylabel(label)
    figure.savefig("sled.png", dpi=80)
