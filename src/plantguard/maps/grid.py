"""An occupancy map as it was read, and as it is drawn."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.model.blocks import BlockMap, rectangles


@dataclass(frozen=True, eq=False)
class OccupancyMap(BlockMap):
    """`files` are those that it was read from."""

    name: str
    files: tuple[Path, ...]

    def in_cells(self, points: Array) -> Array:
        """From `[x, y]` to columns and rows, with fractions."""
        return np.asarray((points - self.origin[:2]) @ self._turn() / self.resolution)

    def in_metres(self, cells: Array) -> Array:
        return np.asarray(self.resolution * cells @ self._turn().T + self.origin[:2])

    def outlines(self, centre: Array, reach: float, most: int) -> Array:
        """The corners of up to `most` rectangles around `centre`, for drawing.

        Where there are more, they are drawn coarser, and so larger than they are.
        """
        middle, cells = self.in_cells(centre), 1.5 * reach / self.resolution
        size = self.blocked.shape[::-1]
        low, high = (np.clip(middle + side * cells, 0, size).astype(int) for side in (-1, 1))
        part, side = self.blocked[low[1] : high[1] + 1, low[0] : high[0] + 1], 1
        while part.size > 500 * most or len(blocks := rectangles(part, max(*part.shape, 1))) > most:
            part = np.pad(part, [(0, length % 2) for length in part.shape])
            part, side = part[::2] | part[1::2], 2 * side
            part = part[:, ::2] | part[:, 1::2]
        return self.in_metres(low + side * blocks[:, [[0, 1], [2, 1], [2, 3], [0, 3]]])

    def _turn(self) -> Array:
        cos, sin = math.cos(self.origin[2]), math.sin(self.origin[2])
        return np.array([[cos, -sin], [sin, cos]])
