"""The twists that a command may be turned into within one period."""

from typing import NamedTuple

import numpy as np

from plantguard.adapters._ros2._drive import Drive
from plantguard.reading.arrays import clip
from plantguard.trusted.arrays import Array
from plantguard.trusted.problem.wheels import TURN


class Span(NamedTuple):
    """Each has a row for each robot, which is NaN if that robot can only brake."""

    nearest: Array
    slowest: Array


def by_axis(drive: Drive, last: Array, wanted: Array) -> Span:
    """Each part goes towards the command by itself. At the slowest, only the turn does."""
    nearest = drive.towards(last, clip(wanted, -drive.top, drive.top))
    slowest = drive.towards(last, np.zeros_like(last))
    slowest[:, TURN] = nearest[:, TURN]
    return Span(nearest, slowest)


@np.errstate(all="ignore")
def along_the_command(drive: Drive, last: Array, wanted: Array) -> Span:
    """Shares of the command, from none to all of it, which therefore have its curvature."""
    low = np.maximum(last - drive.change, -drive.top)
    high = np.minimum(last + drive.change, drive.top)
    # A part that is commanded to be zero allows any share if it can get there, and else none.
    allowed = np.where((low <= 0) & (high >= 0), np.inf, -np.inf)
    least = np.where(wanted == 0, 0, np.where(wanted > 0, low, high) / wanted).max(axis=1)
    most = np.where(wanted == 0, allowed, np.where(wanted > 0, high, low) / wanted).min(axis=1)
    least, most = np.maximum(least, 0), np.minimum(most, 1)
    # Shares that cross by rounding alone still count.
    is_in_reach = (least <= most * (1 + 1e-9)) & (most > 0)
    shares = np.where(is_in_reach, [most, np.minimum(least, most)], np.nan)
    return Span(*clip(shares[..., None] * wanted, -drive.top, drive.top))
