"""A grid of blocked cells, and the same as rectangles by tile."""

from dataclasses import dataclass, field

import numpy as np

from plantguard.errors import ModelError
from plantguard.trusted.arrays import Indices, Mask

TILE = 32
_MOST_RUNS = 4_000_000
_BEYOND = 10**7  # Cells. What lies outside an image is blocked this far.


@dataclass(frozen=True, eq=False)
class BlockMap:
    """Row 0 of `blocked` is the bottom one.

    Attributes:
        origin: The x and y of the bottom left corner, and the yaw about it.
        is_enclosed: Whether all beyond the grid is blocked.
        tiled: The `starts` and the `blocks` of `pg_map`.
    """

    blocked: Mask
    resolution: float
    origin: tuple[float, float, float]
    is_enclosed: bool
    tiled: tuple[Indices, Indices] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "tiled", _tiled(self.blocked, self.is_enclosed))

    @property
    def tiles(self) -> tuple[int, int]:
        return _tiles(self.blocked)


def _tiled(blocked: Mask, is_enclosed: bool) -> tuple[Indices, Indices]:
    (height, width), (rows, columns) = blocked.shape, _tiles(blocked)
    blocks = rectangles(blocked, TILE)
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


def rectangles(blocked: Mask, tile: int) -> Indices:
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
