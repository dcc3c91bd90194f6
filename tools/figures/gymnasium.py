"""Gymnasium's pendulum under full torque, with and without the guide's wrapper."""

import numpy as np
from matplotlib.figure import Figure

import plantguard as pg


def state(observation):
    return [np.arctan2(observation[1], observation[0]), observation[2]]


def draw(page):
    make, guard = page["gym"].make, pg.SafetyFilter(pg.plants.pendulum(max_angle=0.3))
    runs = {
        "without the wrapper": (make("Pendulum-v1"), "#d62728"),
        "with SafeActions": (page["SafeActions"](make("Pendulum-v1"), guard, state), "#1f6fb2"),
    }
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    for label, (env, colour) in runs.items():
        observations = [env.reset(seed=0, options={"x_init": 0.1, "y_init": 0.1})[0]]
        observations += [env.step([2.0])[0] for _ in range(30)]
        angles = np.unwrap([state(observation)[0] for observation in observations])
        axes.plot(0.05 * np.arange(31), angles, color=colour, label=label)
    axes.axhline(0.3, color="black", linestyle="--", linewidth=1, label="limit")
    axes.set(xlabel="time in s", ylabel="angle from upright in rad", ylim=(0, 0.8))
    axes.legend(loc="upper right")
    figure.savefig("gym-pendulum.png")
