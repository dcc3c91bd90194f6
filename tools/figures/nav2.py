"""The example's gateway, without a network, on a path that leads through a keep-out zone."""

import runpy
import tomllib
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from PIL import Image

HERE = Path(__file__).resolve().parent
EXAMPLE = HERE.parents[1] / "examples/ros2/nav2.toml"
DESCRIPTION = """image: {}.pgm
resolution: 0.05
origin: [-0.75, -1, 0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.19
"""


def draw(page):
    walls, zone = np.ones((50, 80), bool), np.zeros((50, 80), bool)
    walls[2:-2, 2:-2], zone[10:34, 45:60] = False, True
    for name, blocked in {"floor": walls, "zones": zone}.items():
        Image.fromarray(np.where(blocked, 0, 254).astype(np.uint8)).save(f"{name}.pgm")
        Path(f"{name}.yaml").write_text(DESCRIPTION.format(name), encoding="utf-8")
    compare = runpy.run_path(str(HERE / "ros2.py"))["compare"]
    figure, floor = compare(tomllib.loads(EXAMPLE.read_text(encoding="utf-8")), [0.22, 0.03], 630)
    shades = ListedColormap(["white", "0.8", "0.2"])
    floor.imshow(zone + 2 * walls, cmap=shades, extent=(-0.75, 3.25, -1, 1.5))
    handles = [*floor.get_legend_handles_labels()[0], Patch(color="0.8", label="keep-out zone")]
    figure.legend(handles=handles, loc="outside upper center", ncols=3)
    figure.savefig("nav2.png")
