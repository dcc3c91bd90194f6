"""A fleet and its world from above, as the snapshots and the page's animation draw them."""

import math
from typing import Any, NamedTuple

import numpy as np

from plantguard.lab._margins import ROUNDING, least_margins
from plantguard.lab._metrics import Subject, sample_times
from plantguard.lab._report import _style as style
from plantguard.lab._run import Run, true_path
from plantguard.lab._system import heading_state
from plantguard.model.fleet import Fleet, fleet_model
from plantguard.model.footprint import half_width
from plantguard.reading.arrays import lengths
from plantguard.trusted.arrays import Array, Mask

_MOST_DRAWN = 100_000  # Robots times frames. A longer run skips steps.
_MOST_BLOCKS = 1000
_WIDEST = 3.0  # The view grows at most so much, to keep robots that leave in sight.
_CAPTION = (
    "Seen from above. Red robots break a limit. Grey rings are the positions that the controller "
    "is told, when they differ from the truth. The green line is robot 1's reference."
)


class Patch(NamedTuple):
    """A polygon, or with one corner, a disc."""

    corners: Array
    radius: float
    colour: str


class Scene:
    """The view is the square of half-width `half` around `centre`."""

    def __init__(self, fleet: Fleet, subject: Subject, runs: style.Runs) -> None:
        self.fleet, self._subject, self._runs = fleet, subject, runs
        self._model = model = fleet_model(fleet)
        self._axes, self._heading = model.robot.position[:2], heading_state(fleet)
        # A footprint is drawn as the largest disc that it holds.
        self.radii = model.radii + fleet.separation / 2 + half_width(model.footprint)
        points = [self.poses(true_path(runs["filtered"]))[..., :2].reshape(-1, 2)]
        if fleet.arena:
            points.append(np.array(fleet.arena)[:, :2])
        seen = np.ma.masked_invalid(np.vstack(points))
        low, high = seen.min(axis=0).filled(0), seen.max(axis=0).filled(0)
        self.centre: Array = (low + high) / 2
        self.half = float((high - low).max() / 2 + 2.5 * self.radii.max())
        self.shapes = self._world()
        self.route = np.zeros((0, 2))
        if subject.reference and list(subject.tracked[:2]) == self._axes:
            t = np.linspace(0, runs["filtered"].t[-1], 200)
            self.route = np.array([subject.reference(now)[0, :2] for now in t])

    def poses(self, x: Array) -> Array:
        """`[x, y]`, and the heading if the robots have one."""
        return style.drawable(x[..., self._axes + [self._heading] * (self._heading is not None)])

    def breaking(self, path: Array) -> Mask:
        return least_margins(self.fleet, path) < -ROUNDING

    def reach(self, poses: Array) -> float:
        """The half-width of a view that has these robots in it, within reason."""
        farthest = np.nan_to_num(np.abs(poses[..., :2] - self.centre)).max() + 2 * self.radii.max()
        return float(np.clip(farthest, self.half, _WIDEST * self.half))

    def _world(self) -> list[Patch]:
        shapes, arena, far = [], self._model.arena, 10 * _WIDEST * self.half
        for margin, colour in ((self.fleet.wall_margin, style.MARGIN), (0.0, style.WALL)):
            for normal, offset in zip(arena.normals, arena.offsets, strict=True) if arena else ():
                if lengths(inward := normal[:2]):
                    foot = self.centre + (offset + margin - inward @ self.centre) * inward
                    along, out = far * inward[::-1] * [1, -1], -far * inward
                    corners = foot + np.array([along, -along, out - along, out + along])
                    shapes.append(Patch(corners, 0.0, colour))
        if things := self._model.obstacles:
            for corners, radius in zip(things.corners[..., :2], things.radii, strict=True):
                _, firsts = np.unique(corners, axis=0, return_index=True)
                shapes.append(Patch(corners[np.sort(firsts)], radius, style.GREY))
        for each in self._model.maps:
            blocks = each.outlines(self.centre, 1.5 * self.half, _MOST_BLOCKS)
            shapes += [Patch(corners, 0.0, style.GREY) for corners in blocks]
        return shapes

    def animation(self) -> dict[str, Any]:
        filtered = self._runs["filtered"]
        t = sample_times(filtered, self._subject)
        frames = np.arange(0, len(t), math.ceil(len(t) / max(2, _MOST_DRAWN // self.fleet.size)))
        return playback(self._subject, t[frames], self.centre, self.shapes, _CAPTION) | {
            "radii": self.radii.tolist(),
            "route": rounded(self.route),
            "runs": [self._film(run, frames) for run in self._runs.values()],
        }

    def _film(self, run: Run, frames: Any) -> dict[str, Any]:
        path, steps = true_path(run)[frames], np.minimum(frames, len(run.t) - 1)
        poses, reported = self.poses(path), self.poses(run.x_received[steps])[..., :2]
        misled = lengths(reported - self.poses(run.x[steps])[..., :2]) > self.radii / 4
        return film(run, frames, self.breaking(path)) | {
            "x": rounded(poses),
            "reach": [round(self.reach(frame), 4) for frame in poses],
            "reported": [rounded(p[rows]) for p, rows in zip(reported, misled, strict=True)],
        }


def playback(
    subject: Subject, t: Array, centre: Array, patches: list[Patch], caption: str
) -> dict[str, Any]:
    """What every animation holds."""
    colours = {"safe": style.SAFE, "unsafe": style.UNSAFE, "reference": style.REFERENCE}
    return {
        "t": rounded(t),
        "attacked": [any(a <= now < b for a, b in subject.attacks) for now in t],
        "centre": rounded(centre),
        "shapes": [patch._asdict() | {"corners": rounded(patch.corners)} for patch in patches],
        "colours": colours | {"reported": style.GREY},
        "caption": caption,
    }


def film(run: Run, frames: Any, breaking: Mask) -> dict[str, Any]:
    """What it holds of every run. `breaking` goes by frame and robot."""
    steps = np.minimum(frames, len(run.t) - 1)
    return {
        "breaking": [np.flatnonzero(row).tolist() for row in breaking],
        "alarm": run.alarm[steps].astype(int).tolist(),
        "status": run.status[steps].tolist(),
    }


def rounded(values: Array) -> Any:
    """JSON has no NaN, so a lost robot is put far out of sight."""
    return np.nan_to_num(values, nan=1e12).round(4).tolist()
