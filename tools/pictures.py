"""Draws the manual's pictures into `docs/img`, but for the benchmarks' own.

Given the names of pages, it draws only theirs.
"""

import contextlib
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.typing import NDArray
from PIL import Image
from scipy.spatial.distance import cdist

from plantguard import lab

DOCS = Path(__file__).resolve().parent.parent / "docs"
FIGURES = Path(__file__).resolve().with_name("figures")
SAFE, UNSAFE = "#1f6fb2", "#d62728"


def draw_page(name: str) -> None:
    """Its pictures are saved by its own code, or by `draw` in its namesake in `figures/`.

    That function gets the variables that the page's code has left.
    """
    page, names = (DOCS / name).read_text(encoding="utf-8"), {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL):
            exec(block, names)
        if (script := FIGURES / name.replace(".md", ".py")).exists():
            runpy.run_path(str(script))["draw"](names)
        for picture in filter(Path.exists, map(Path, re.findall(r"\]\(img/(.*?)\)", page))):
            shutil.copy(picture, DOCS / "img")


def frame(t: float, places: dict[str, NDArray[np.float64]]) -> Image.Image:
    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    is_attacked = 5 <= t < 10
    title = "An attacker sends all robots to one point" if is_attacked else "20 robots on a circle"
    figure.suptitle(title, color=UNSAFE if is_attacked else "black")
    for axes, (name, points) in zip(figure.subplots(1, 2), places.items(), strict=True):
        touches = (cdist(points, points) < 0.2 - 1e-9).sum(axis=1) > 1
        discs = [Circle(point, 0.1) for point in points]
        axes.add_collection(PatchCollection(discs, fc=np.where(touches, UNSAFE, SAFE), ec="white"))
        axes.set(xlim=(-2, 2), ylim=(-2, 2), xticks=[], yticks=[], aspect="equal", xlabel=name)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    return Image.frombytes("RGBA", size, pixels).convert("RGB").quantize(16)


def animate_the_covert_attack() -> None:
    scenario = lab.Scenario("covert")
    runs = {"No filter": scenario.run(filtered=False), "plantguard": scenario.run()}
    first, *others = (
        frame(0.02 * k, {name: run.x[k, :, :2] for name, run in runs.items()})
        for k in range(200, 650, 5)
    )
    first.save(DOCS / "img/covert.gif", save_all=True, append_images=others, duration=100, loop=0)


if __name__ == "__main__":
    illustrated = [p.name for p in DOCS.glob("*.md") if "](img/" in p.read_text(encoding="utf-8")]
    for name in sys.argv[1:] or illustrated:
        draw_page(name)
    if not sys.argv[1:]:
        animate_the_covert_attack()
