"""Where something is and how it is turned, as ROS says it. A turn is a quaternion `x, y, z, w`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantguard.trusted.arrays import Array


class Placement(NamedTuple):
    place: Sequence[float] = (0.0, 0.0, 0.0)
    turn: Sequence[float] = (0.0, 0.0, 0.0, 1.0)

    def within(self, parent: "Placement") -> "Placement":
        """In the frame that `parent` is given in."""
        length = math.hypot(*parent.turn)
        x, y, z, w = unit = [part / length for part in parent.turn]
        moved = _product(_product(unit, (*self.place, 0.0)), (-x, -y, -z, w))
        place = [a + b for a, b in zip(moved[:3], parent.place, strict=True)]
        return Placement(place, _product(unit, self.turn))

    def inverse(self) -> "Placement":
        x, y, z, w = self.turn
        return Placement([-part for part in self.place]).within(Placement(turn=(-x, -y, -z, w)))


class Reading(NamedTuple):
    """One message. Unless there is a fault, `values` are `x, y, heading` and then the twist.

    `stamp` is in seconds, on the sender's clock.
    """

    frame: str
    values: Sequence[float]
    fault: str = ""
    stamp: float = 0.0
    placement: Placement = Placement()


def yaw_of(quaternion: Sequence[float]) -> float:
    x, y, z, w = quaternion
    # An orientation that was never set is all zeros, and would read as a heading of zero.
    if not 0.9 < math.hypot(x, y, z, w) < 1.1:
        return math.nan
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def turned(points: Array, turns: Array) -> Array:
    """Rows of points, by one turn or by one each."""
    unit = turns / np.linalg.norm(turns, axis=-1, keepdims=True)
    if unit.ndim == 1:
        return np.asarray(points @ turned(np.eye(3), unit[None]))
    twice = 2 * np.cross(unit[:, :3], points)
    return np.asarray(points + unit[:, 3:] * twice + np.cross(unit[:, :3], twice))


def _product(a: Sequence[float], b: Sequence[float]) -> tuple[float, float, float, float]:
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] - a[0] * b[2] + a[1] * b[3] + a[2] * b[0],
        a[3] * b[2] + a[0] * b[1] - a[1] * b[0] + a[2] * b[3],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )
