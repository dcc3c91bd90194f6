"""How a plant looks in space, for its reports. No filter reads this."""

from typing import NamedTuple

from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function


class Shape(NamedTuple):
    """All is in metres, with z up.

    Attributes:
        outline: From the state to the corners of a line, with three values each. The first is
            the one whose path is drawn.
        view: The lower and the upper corner of the space that it works in.
        boxes, balls: What it keeps out of: pairs of corners, and rows `[x, y, z, radius]`.
    """

    outline: Function
    view: Array
    boxes: Array
    balls: Array
