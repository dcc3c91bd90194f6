"""One run of `caution` with a short horizon, and its alarms with and without the copy."""

from matplotlib.figure import Figure

from plantguard import lab


def draw(page):
    alone, copied = (
        lab.Scenario("caution", {"filter.horizon": 10, "filter.controller_copy": copy}).run()
        for copy in (False, True)
    )
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[4, 1])
    above.plot(alone.t, alone.u_command[:, 0], color="0.5", label="command")
    above.plot(alone.t, alone.u_applied[:, 0], color="#1f6fb2", label="input after the filter")
    above.set(ylabel="acceleration in m/s²")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    alarms = [run.t[run.alarm] for run in (copied, alone)]
    below.eventplot(alarms, lineoffsets=[0, 1], linelengths=0.8, color="#d62728")
    below.set_yticks([0, 1], ["alarms, copy", "alarms, no copy"])
    below.set(xlabel="time in s", ylim=(-0.6, 1.6))
    figure.savefig("caution.png")
