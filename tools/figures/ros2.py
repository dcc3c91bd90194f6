"""The gateway of the guide, without a network, told to drive an arc through a wall."""

import re
import tomllib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from plantguard.adapters._ros2._config import config_of
from plantguard.adapters._ros2._gate import Gate
from plantguard.adapters._ros2._poses import Reading

ROOT = Path(__file__).resolve().parents[2]


def compare(table, command, steps):
    """Draws the path and the speed of a robot that follows its twists exactly."""
    table = table | {"filter": {"deadline": 0.019}}  # So that a busy computer draws the same.
    gate, dt = Gate(config_of(table), Path.cwd()), table["plant"]["dt"]
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    floor, speed = figure.subplots(1, 2, width_ratios=[3, 2])
    for label, colour in {"without the filter": "#d62728", "with the filter": "#1f6fb2"}.items():
        pose, twist, rows = np.zeros(3), np.zeros(2), []
        for k in range(steps):
            if label == "with the filter":
                reading = Reading(table["gateway"]["frame"], [*pose, *twist])
                twist = gate.step(k * dt, [command], [reading]).twists[0]
            else:
                twist = command
            v, turn = twist
            pose = pose + dt * np.array([v * np.cos(pose[2]), v * np.sin(pose[2]), turn])
            rows.append([k * dt, *pose[:2], v])
        t, x, y, v = np.transpose(rows)
        floor.plot(x, y, color=colour, label=label)
        floor.add_patch(Circle(pose[:2], table["fleet"]["wall_margin"], color=colour, alpha=0.3))
        speed.plot(t, v, color=colour)
    floor.set(xlabel="x in m", ylabel="y in m", aspect="equal")
    speed.set(xlabel="time in s", ylabel="speed in m/s")
    return figure, floor


def draw(page):
    text = (ROOT / "docs/ros2.md").read_text(encoding="utf-8")
    table = tomllib.loads(re.search(r"```toml\n(.*?)```", text, flags=re.DOTALL)[1])
    figure, floor = compare(table, [0.22, -0.04], 600)
    (left, bottom), (right, top) = table["fleet"]["arena"]
    walls = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    floor.plot(*walls, "k--", linewidth=1, label="arena")
    for x, y, radius in table["fleet"]["obstacles"]:
        floor.add_patch(Circle((x, y), radius, color="0.7", label="obstacle"))
    figure.legend(loc="outside upper center", ncols=4)
    figure.savefig("ros2.png")
