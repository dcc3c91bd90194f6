"""A grid of blocked cells, and the same as rectangles by tile. Part of the trusted core."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plantguard.errors import ModelError
from plantguard.model.arrays import Array, Indices, Mask

TILE = 32
_MOST_RUNS = 4_000_000
_BEYOND = 10**7  # Cells. What lies outside an image is blocked this far.


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """Row 0 of `blocked` is the bottom one. `core/plantguard.h` describes `starts` and `blocks`.

    Attributes:
        origin: The x and y of the bottom left corner, and the yaw about it.
        is_enclosed: Whether all beyond the grid is blocked.
        files: Those that it was read from.
    """

    name: str
    blocked: Mask
    resolution: float
    origin: tuple[float, float, float]
    is_enclosed: bool
    files: tuple[Path, ...]
    starts: Indices
    blocks: Indices

    @property
    def tiles(self) -> tuple[int, int]:
        return _tiles(self.blocked)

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
        while part.size > 500 * most or len(blocks := _blocks(part, max(*part.shape, 1))) > most:
            part = np.pad(part, [(0, length % 2) for length in part.shape])
            part, side = part[::2] | part[1::2], 2 * side
            part = part[:, ::2] | part[:, 1::2]
        return self.in_metres(low + side * blocks[:, [[0, 1], [2, 1], [2, 3], [0, 3]]])

    def _turn(self) -> Array:
        cos, sin = math.cos(self.origin[2]), math.sin(self.origin[2])
        return np.array([[cos, -sin], [sin, cos]])


def tiled(blocked: Mask, is_enclosed: bool) -> tuple[Indices, Indices]:
    """`starts` and `blocks`."""
    (height, width), (rows, columns) = blocked.shape, _tiles(blocked)
    blocks = _blocks(blocked, TILE)
    tiles = blocks[:, 1] // TILE * columns + blocks[:, 0] // TILE
    order = np.argsort(tiles, kind="stable")
    near, far = -_BEYOND, _BEYOND
    around = [
        [near, near, 0, far],
        [width, near, far, far],
        [near, near, far, 0],
        [near, height, far, far],
    ][: 4 * is_enclosed]
    starts = len(around) + np.searchsorted(tiles[order], np.arange(rows * columns + 1))
    return starts.astype(np.intc), np.vstack([*around, blocks[order]]).astype(np.intc)


def _tiles(blocked: Mask) -> tuple[int, int]:
    return -(-blocked.shape[0] // TILE), -(-blocked.shape[1] // TILE)


def _blocks(blocked: Mask, tile: int) -> Indices:
    """Runs along the rows, with equal ones in a stack joined. None leaves its tile."""
    firsts, lasts = blocked.copy(), blocked.copy()
    is_joined = blocked[:, :-1] & blocked[:, 1:]
    is_joined[:, tile - 1 :: tile] = False
    firsts[:, 1:] &= ~is_joined
    lasts[:, :-1] &= ~is_joined
    if (count := np.count_nonzero(firsts)) > _MOST_RUNS:
        raise ModelError(
            f"has {count:,} separate runs of blocked cells, and the limit is {_MOST_RUNS:,}. "
            "Remove the speckles, or lower the resolution."
        )
    (row, left), right = np.nonzero(firsts), np.nonzero(lasts)[1] + 1
    order = np.argsort(left * (tile + 1) + (right - left), kind="stable")
    row, left, right = row[order], left[order], right[order]
    is_new = np.ones(count, bool)
    is_new[1:] = (np.diff(row) != 1) | (np.diff(left) != 0) | (np.diff(right) != 0)
    is_new |= row % tile == 0
    return np.column_stack([left[is_new], row[is_new], right[is_new], row[np.roll(is_new, -1)] + 1])
