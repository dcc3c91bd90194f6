"""One step of a pair's separation, as a linear row on the two robots' first inputs.

Two robots are apart if `normal @ offset >= separation` for any unit `normal`, so a row loses room
but no safety whichever normal is chosen. For two boxes, the offset is between the corners that face
each other.
"""

import casadi as ca

from plantguard.model.kernel import Function, Symbol, function
from plantguard.runtime.fleet.motions import (
    GAINS,
    GUESS,
    MARGIN,
    RADIUS,
    REACH,
    START,
    TINY,
    Layout,
    capped,
    nearest_share,
    row,
)


def pair_row(layout: Layout, separation: float, *, inertial: bool) -> Function:
    corners, width = layout.corners, layout.width
    first, second, swept = (
        ca.SX.sym("a", layout.size),
        ca.SX.sym("b", layout.size),
        ca.SX.sym("swept"),
    )
    unit = ca.fmax(ca.fmax(first[REACH], second[REACH]), TINY)
    margin, apart = (
        ca.fmax(first[MARGIN], second[MARGIN]),
        separation + first[RADIUS] + second[RADIUS],
    )
    mine, theirs = layout.matrices(first), layout.matrices(second)
    a, b = mine[0], theirs[0]
    if corners > 1:
        beyond = (mine[0] + mine[1] - theirs[0] - theirs[1])[:, START] >= 0
        side, facing = 2 * beyond - 1, ca.repmat(beyond, 1, a.shape[1])
        a, b = ca.if_else(facing, *mine), ca.if_else(facing, *theirs[::-1])
    braked_start, braked_end, start, end = ca.horzsplit((a - b)[:, :GAINS])
    start_gain, gain = (
        ca.horzcat(a[:, i : i + width], -b[:, i : i + width]) for i in (GAINS, GAINS + width)
    )

    def outwards(vector: Symbol) -> Symbol:
        """Without the axes along which other corners of the boxes would be nearer."""
        return side * ca.fmax(side * vector, 0) if corners > 1 else vector

    braked, normal, point = ca.norm_2(outwards(start)), end, end
    if inertial:
        braked_point = braked_end + swept * nearest_share(0, braked_end, braked_start) * (
            braked_start - braked_end
        )
        braked = ca.norm_2(outwards(braked_point))
    along = _tilted(start, end, ca.fmin(braked, apart + margin), unit)
    if inertial:
        # Where the inputs move the step's start too, the row is taken at its nearest point.
        movable = ca.norm_1(ca.vec(start_gain)) > 0
        back = nearest_share(0, end, start)
        back *= swept * movable * (back < 1)
        point, gain = end + back * (start - end), gain + back * (start_gain - gain)
        along = ca.if_else(ca.logic_and(movable, ca.norm_1(point) > 0), point, along)
    normal = outwards(ca.if_else(swept, along, normal))
    if corners > 1:
        # Boxes that overlap part along the axis on which they overlap least.
        depth = side * start
        normal = ca.if_else(ca.norm_1(normal) > 0, normal, side * (depth >= ca.mmax(depth)))
    normal /= ca.fmax(ca.norm_2(normal), TINY)
    if corners > 1:
        braked = ca.if_else(braked > 0, braked, ca.dot(normal, braked_end))

    guess = ca.vertcat(first[GUESS : GUESS + width], second[GUESS : GUESS + width])
    slack = ca.dot(normal, point) - apart
    found = row(gain.T @ normal, guess, slack, capped(braked - apart, margin), unit)
    return function([ca.vertcat(first, second), swept], [found])


def _tilted(start: Symbol, end: Symbol, needed: Symbol, unit: Symbol) -> Symbol:
    """Towards `end`, but no further than keeps `start`, and so the whole way, on the safe side."""
    distance = ca.norm_2(start)
    apart = start / ca.fmax(distance, TINY)  # Zero for coincident robots, which may part any way.
    along = ca.dot(apart, end)
    across = end - along * apart
    steepest = ca.sqrt(ca.fmax(distance - needed, 0) * (distance + needed)) / ca.fmax(needed, TINY)
    tilt = ca.fmin(1 / ca.fmax(along, TINY), steepest / ca.fmax(ca.norm_2(across), 1e-9 * unit))
    return apart + tilt * across
