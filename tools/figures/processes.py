"""The guide's heater, with a true dead time of 28 s, when an attacker asks for full power."""

from matplotlib.figure import Figure

DELAY = 28


def draw(page):
    heater, guard = page["heater"], page["heater_guard"]
    guard.reset(inputs=[60])
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    runs = {
        "without the filter": (lambda _: 100, "#d62728"),
        "with the filter": (lambda reading: guard.filter([reading], [100]).u[0], "#1f6fb2"),
    }
    for label, (power, colour) in runs.items():
        temperatures, sent = [54.0], [60.0] * DELAY
        for _ in range(300):
            sent.append(power(temperatures[-1]))
            temperatures.append(heater.step(temperatures[-1:], [sent[-DELAY - 1]])[0])
        above.plot(temperatures, color=colour, label=label)
        below.plot(sent[DELAY:], color=colour)
    above.axhline(80, color="black", linestyle="--", linewidth=1, label="limit")
    above.set(ylabel="temperature in °C")
    below.set(ylabel="power in %", xlabel="time in s")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig("heater.png")
