"""One plant's motion in space, from a fixed point of view, as a figure and as an animation."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from plantguard.lab._margins import ROUNDING, least_margins
from plantguard.lab._metrics import Subject, sample_times
from plantguard.lab._report import _style as style
from plantguard.lab._report._scene import Patch, film, playback, rounded
from plantguard.lab._run import Run, true_path
from plantguard.model.shape import Shape
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import RowEvaluator

_TURN, _RISE = math.radians(-28), math.radians(24)
_MOST_FRAMES, _POSES = 1500, 14
_FACES = ("#b4b9c1", "#9aa0a8", "#cfd3d9")
_CAPTION = (
    "It turns red while it breaks a limit. The grey line drops from it to the floor, and the thin "
    "one is its last second."
)


def _projected(points: Array) -> Array:
    right = [math.cos(_TURN), -math.sin(_TURN), 0]
    up = [math.sin(_TURN) * math.sin(_RISE), math.cos(_TURN) * math.sin(_RISE), math.cos(_RISE)]
    return np.asarray(points @ np.transpose([right, up]))


def _face(box: Array, axis: int, side: int) -> Array:
    ends = np.insert([[0, 0], [1, 0], [1, 1], [0, 1]], axis, side, axis=1)
    return _projected(box[ends, [0, 1, 2]])


class Space:
    """The view is the square of half-width `half` around `centre`. Three faces of a box show."""

    def __init__(self, shape: Shape, subject: Subject, runs: style.Runs) -> None:
        self._shape, self._subject, self._runs = shape, subject, runs
        seen = _projected(np.array(list(itertools.product(*shape.view.T))))
        self.centre = (seen.min(axis=0) + seen.max(axis=0)) / 2
        self.half = 0.53 * float(np.ptp(seen, axis=0).max())
        behind = zip((0, 1, 0), ("#f5f6f8", style.MARGIN, "#e2e5e9"), strict=True)
        self.patches = [
            Patch(_face(shape.view, axis, side), 0, colour)
            for axis, (side, colour) in enumerate(behind)
        ]
        for box in shape.boxes:
            faces = enumerate(zip((1, 0, 1), _FACES, strict=True))
            self.patches += [
                Patch(_face(box, axis, side), 0, colour) for axis, (side, colour) in faces
            ]
        self.patches += [Patch(_projected(b[None, :3]), b[3], _FACES[0]) for b in shape.balls]

    def figure(self) -> Figure:
        figure = Figure(figsize=(10, 5.4), layout="constrained")
        figure.suptitle(
            "The motion in space, in red where a limit is broken", fontsize=16, color=style.INK
        )
        panels = figure.subplots(1, len(self._runs), squeeze=False)[0]
        for axes, (kind, run) in zip(panels, self._runs.items(), strict=True):
            for corners, radius, colour in self.patches:
                patch = Circle(corners[0], radius) if radius else Polygon(corners)
                axes.add_patch(patch).set(color=colour, lw=0)
            frames = self._frames(run, 20 * _MOST_FRAMES)
            outlines, broken = self._outlines(run, frames), self._broken(run, frames)
            path = _projected(outlines[:, 0])
            for where, colour in ((~broken, style.SAFE), (broken, style.UNSAFE)):
                axes.plot(*np.where(where[:, None], path, np.nan).T, color=colour, lw=1)
            for k in np.linspace(0, len(frames) - 1, _POSES).astype(int):
                colour = style.UNSAFE if broken[k] else style.SAFE
                axes.plot(*self._drop(outlines[k, 0]).T, color=style.GREY, lw=0.6)
                axes.plot(*_projected(outlines[k]).T, color=colour, lw=2.5, alpha=0.55)
            low, high = self.centre - self.half, self.centre + self.half
            axes.set(
                xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=1, title=style.TITLES[kind]
            )
            axes.set_axis_off()
        return figure

    def animation(self) -> dict[str, Any]:
        filtered = self._runs["filtered"]
        frames = self._frames(filtered, _MOST_FRAMES)
        t = sample_times(filtered, self._subject)[frames]
        return playback(self._subject, t, self.centre, self.patches, _CAPTION) | {
            "radii": [self.half / 70],
            "route": [],
            "trail": int(np.searchsorted(t, 1)),
            "runs": [self._film(run, frames) for run in self._runs.values()],
        }

    def _film(self, run: Run, frames: Any) -> dict[str, Any]:
        outlines = self._outlines(run, frames)
        return film(run, frames, self._broken(run, frames)[:, None]) | {
            "x": rounded(_projected(outlines[:, :1])),
            "outline": rounded(_projected(outlines)),
            "drop": [rounded(self._drop(point)) for point in outlines[:, 0]],
            "reach": [self.half] * len(frames),
            "reported": [[]] * len(frames),
        }

    def _frames(self, run: Run, most: int) -> Any:
        return np.arange(0, len(run.t) + 1, math.ceil((len(run.t) + 1) / most))

    def _outlines(self, run: Run, frames: Any) -> Array:
        (points,) = RowEvaluator(self._shape.outline)(true_path(run)[frames])
        return style.drawable(points.reshape(len(frames), -1, 3))

    def _broken(self, run: Run, frames: Any) -> Any:
        return least_margins(self._subject.system, true_path(run)[frames]) < -ROUNDING

    def _drop(self, point: Array) -> Array:
        return _projected(np.array([point, [*point[:2], self._shape.view[0, 2]]]))
