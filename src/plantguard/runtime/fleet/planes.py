"""The plane between a robot's claim and each neighbour's. Part of the trusted core.

A claim is all the ground that a robot may cover if it brakes from now. Two true claims have one
plane halfway between them. A robot either brakes, and so stays in its claim, or keeps its whole
plan half the separation away from that plane. Either way the next claims are apart again.

A robot sees each claim as a segment, to within a known distance. It therefore keeps clear of every
plane that the true claims could have.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from plantguard.design.body import Body
from plantguard.errors import OptionError
from plantguard.model.arrays import Array, Indices, every, lengths
from plantguard.model.fleet import FleetModel
from plantguard.model.kernel import Function, Kernel, RowKernel, Symbol, function, seen_by
from plantguard.model.rounding import INHERITED, ROUNDING
from plantguard.model.uncertainty import ErrorBounds
from plantguard.runtime.fleet.motions import (
    BRAKED_END,
    END,
    GAINS,
    GUESS,
    MARGIN,
    REACH,
    START,
    TINY,
    Layout,
    Paths,
    nearest_share,
    own_row,
)
from plantguard.runtime.fleet.world import RowMaker

_BLUR = 1e-15  # Covers the rounding in the nearest points of two segments.


class Planes:
    """By neighbour: `normal @ e + room >= 0` must hold for a step `e` from a point of the claim.

    Args:
        planes: Each normal, the sine of the most that the true one may be turned from it, and the
            room: half of what the claims are sure to be farther apart than the separation.
        anchor: The lower and the upper corner of the claim's far end, from the robot.
    """

    def __init__(self, surveyor: "Surveyor", planes: Array, anchor: Array) -> None:
        self._surveyor, self._planes, self._anchor = surveyor, planes, anchor

    def breach(self, paths: Paths, *, stored: bool, braking: bool) -> str:
        rooms = self._planes[:, -1]
        holds = rooms >= -INHERITED / 2
        if not braking:
            holds &= self._least_slack(paths) >= np.minimum(rooms, -ROUNDING)
        if not every(holds):
            return f"the separation from neighbour {holds.argmin()}"
        # The sensing range is safe only as long as every robot keeps to the ways that it assumes.
        centres = paths.low[0] if paths.low is paths.high else (paths.low[0] + paths.high[0]) / 2
        ways = centres[1:] - centres[:2, None]
        if braking or every(np.vecdot(ways, ways) <= self._surveyor.squared_ways):
            return ""
        return "the longest way to rest that the sensing range allows for"

    def _least_slack(self, paths: Paths) -> Array:
        """By plane: the least that any true one leaves to the path, from its better anchor."""
        normals, sines, rooms = self._planes[:, :-2], self._planes[:, -2:-1], self._planes[:, -1]
        dimensions = normals.shape[1]
        steps = paths.low[0, 1:] - paths.low[0, 0]
        low = np.concatenate([steps, steps - self._anchor[dimensions:]])
        sideways = np.eye(dimensions) - normals[:, None] * normals[:, :, None]
        along, aside = normals @ low.T, low @ sideways
        if paths.high is not paths.low:
            steps = paths.high[0, 1:] - paths.high[0, 0]
            sizes = np.concatenate([steps, steps - self._anchor[:dimensions]]) - low
            along += np.minimum(normals, 0) @ sizes.T
            aside = np.abs(aside + sizes / 2 @ sideways) + np.abs(sizes) / 2 @ np.abs(sideways)
        # The worst normal points straight against the step, or as nearly so as it can.
        across, cosines = lengths(aside), np.sqrt((1 - sines) * (1 + sines))
        against = -along * sines > across * cosines
        least = np.where(against, -np.hypot(along, across), along * cosines - across * sines)
        better = np.maximum(least[:, : len(steps)], least[:, len(steps) :])
        return np.asarray(np.minimum.reduce(better, axis=1) + rooms)

    def rows(self, layout: Layout, braked: Callable[[], Array]) -> RowMaker | None:
        if not len(self._planes):
            return None
        kernel, robots = self._surveyor.rows(layout), np.zeros(2 * len(self._planes), dtype=np.intp)

        def make(motions: Array) -> tuple[Indices, Array]:
            # Along a straight way to rest, its two ends decide.
            (values,) = kernel(self._planes, self._anchor, motions[0, 0], motions[0, -1])
            return robots, values.reshape(len(robots), -1)

        return make

    def pushes(self, paths: Paths, within: float) -> tuple[Indices, Array, Array]:
        return np.zeros(len(self._planes), dtype=np.intp), self._planes[:, :-2], self._planes[:, -1]


class Surveyor:
    """Draws the planes.

    Attributes:
        range: Beyond this measured distance from centre to centre, a neighbour does not matter.
        squared_ways: The most that a plan may stray from its start, and from its next sample.
    """

    def __init__(self, fleet: FleetModel, body: Body, errors: ErrorBounds | None) -> None:
        robot, position = fleet.robot, fleet.robot.position
        none = np.zeros(robot.n)
        errors = errors or ErrorBounds(none, none, none, delay=0)
        _refuse_what_has_no_plane(fleet, body, errors)
        steps = fleet.braking.steps or 0
        slipping = 1 + 2 * float(np.linalg.norm(errors.slip[position]))
        braking, driving = (slipping * way for way in fleet.braking.farthest(steps + 1))
        self.squared_ways = (np.array([[driving], [braking]]) * (1 + 1e-6) + 1e-8) ** 2
        # A neighbour's inputs that are on their way are unknown.
        blur = errors.delay * driving + _BLUR
        noise = float(np.linalg.norm(errors.noise[position]))
        self.range = fleet.widest + 2 * (braking + driving + noise + errors.delay * driving)

        state, x = body.step.sx_in(0), robot.dynamics.sx_in(0)
        claim = _claim(body, state, steps)
        self._own = Kernel(
            function([state], [ca.vertcat(*claim[:3]), claim[3]]),
            [(body.n,), (2 * len(position) + 1,), (2 * len(position),)],
        )
        mine, assured = ca.SX.sym("claim", 2 * len(position) + 1), ca.SX.sym("assured")
        sensed = ca.vertcat(x - errors.noise, x + errors.noise) if body.boxed else x
        start, end, vague, _ = _claim(body, ca.vertcat(sensed, state[body.radius :] * 0), steps)
        own_start, own_end = ca.vertsplit_n(mine[:-1], 2)
        offset, vague = _between(own_start, own_end, start, end), vague + mine[-1] + blur
        gap = ca.norm_2(offset)
        # Two robots in one place would both choose the same way out, so they get none.
        normal = ca.if_else(gap > TINY, offset, own_start - start)

        # Two bounds on the normal's error: one for any convex sets, and one for short claims.
        # Rounding grows with the coordinates, and can turn the normal by its square root.
        off = vague + _BLUR * ca.norm_inf(start)
        convex = ca.if_else(off < gap, 2 * ca.sqrt(off * gap) / (off + gap), 1)
        short = (off + ca.norm_2(end - start) + ca.norm_2(own_end - own_start)) / gap
        sine = ca.fmin(ca.fmin(convex, short), 1)
        # The claims are known to be apart if they were one step ago, unless they surely are not.
        room = (gap - vague - fleet.widest) / 2
        may_be_apart = room + vague >= -INHERITED
        room = ca.if_else(assured * may_be_apart, ca.fmax(room, ca.fmin(room + vague, 0)), room)
        # A normal of zero stands for any. While claims overlap, the best guess has to do.
        sine = ca.if_else(may_be_apart, sine, 0)
        normal = ca.if_else(sine < 1, normal / ca.fmax(ca.norm_2(normal), TINY), 0)
        self._planes = RowKernel(function([x, mine, assured], [ca.vertcat(normal, sine, room)]))
        self._rows: RowKernel | None = None

    def planes(self, state: Array, neighbours: Array, *, assured: bool) -> Planes:
        claim, anchor = self._own(state)
        return Planes(self, self._planes(neighbours, claim, float(assured))[0], anchor)

    def rows(self, layout: Layout) -> RowKernel:
        self._rows = self._rows or RowKernel(_rows(layout))
        return self._rows


def _slack(plane: Symbol, anchor: Symbol, low: Symbol, high: Symbol) -> Symbol:
    """The least that any true plane leaves to a box, which is given from the robot's position."""
    normal, sine, room = plane[:-2], plane[-2], plane[-1]
    cosine = ca.sqrt((1 - sine) * (1 + sine))
    sideways = np.eye(normal.numel()) - normal @ normal.T
    anchor_low, anchor_high = ca.vertsplit_n(anchor, 2)
    values = []
    for least, most in ((low, high), (low - anchor_high, high - anchor_low)):
        along = ca.sum1(ca.if_else(normal > 0, least, most) * normal)
        aside = ca.fabs(sideways @ (least + most)) + ca.fabs(sideways) @ ca.fabs(most - least)
        across = ca.sqrt(TINY + ca.sumsqr(aside / 2))
        against = -along * sine > across * cosine
        values.append(ca.if_else(against, -ca.hypot(along, across), along * cosine - across * sine))
    return ca.if_else(values[1] > values[0], values[1], values[0]) + room


def _rows(layout: Layout) -> Function:
    """The planner's two rows for one plane, from the first and the last motion."""
    dimensions, width = layout.dimensions, layout.width
    plane, anchor = ca.SX.sym("plane", dimensions + 2), ca.SX.sym("anchor", 2 * dimensions)
    first, last, box = (
        ca.SX.sym("a", layout.size),
        ca.SX.sym("b", layout.size),
        ca.SX.sym("box", 2 * dimensions),
    )
    slack = _slack(plane, anchor, *ca.vertsplit_n(box, 2))
    linearised = function([box, plane, anchor], [slack, ca.gradient(slack, box)])

    def both(motion: Symbol) -> Symbol:
        matrices = layout.matrices(motion)
        return ca.vertcat(matrices[0], matrices[-1])

    rows = []
    for motion in (first, last):
        ends, start = both(motion), both(first)[:, START]
        value, slope = linearised(ends[:, END] - start, plane, anchor)
        braked, _ = linearised(ends[:, BRAKED_END] - start, plane, anchor)
        caps = ca.fmin(braked, motion[MARGIN]), ca.fmin(plane[-1], 0)
        slope, unit = ends[:, GAINS + width :].T @ slope, ca.fmax(motion[REACH], TINY)
        rows.append(own_row(slope, motion[GUESS : GUESS + width], value, caps, unit))
    return function([plane, anchor, first, last], [ca.vertcat(*rows)])


def _claim(body: Body, state: Symbol, steps: int) -> tuple[Symbol, Symbol, Symbol, Symbol]:
    """A segment's two ends, how far the true claim may be from it, and the anchor."""
    states = body.braked(state, body.brake(state), steps)[0] if steps else [state]
    lows, highs = ([s[corner] for s in states] for corner in (body.corners[0], body.corners[-1]))
    centres = [(low + high) / 2 for low, high in zip(lows, highs, strict=True)]
    start, end = centres[0], centres[-1]
    vague = [
        ca.norm_2(centre - _nearest(centre, start, end)) + ca.norm_2(high - low) / 2
        for centre, low, high in zip(centres, lows, highs, strict=True)
    ]
    anchors = ca.vertcat(lows[-1] - lows[0], highs[-1] - highs[0])
    return start, end, ca.mmax(ca.vertcat(*vague)), anchors


def _nearest(point: Symbol, start: Symbol, end: Symbol) -> Symbol:
    return start + nearest_share(point, start, end) * (end - start)


def _between(a: Symbol, b: Symbol, c: Symbol, d: Symbol) -> Symbol:
    """The shortest offset from the segment `cd` to the segment `ab`."""
    u, v, w = b - a, d - c, a - c
    determinant = ca.sumsqr(u) * ca.sumsqr(v) - ca.dot(u, v) ** 2
    share = (ca.dot(u, v) * ca.dot(v, w) - ca.sumsqr(v) * ca.dot(u, w)) / ca.fmax(determinant, TINY)
    inner = _nearest(a + ca.fmin(ca.fmax(share, 0), 1) * u, c, d)
    best = a - _nearest(a, c, d)
    for offset in (b - _nearest(b, c, d), *(_nearest(p, a, b) - p for p in (c, d, inner))):
        best = ca.if_else(ca.sumsqr(offset) < ca.sumsqr(best), offset, best)
    return best


def _refuse_what_has_no_plane(fleet: FleetModel, body: Body, errors: ErrorBounds) -> None:
    robot = fleet.robot
    if fleet.braking.steps is None:
        raise OptionError(
            "fleet: on board, a robot's speed needs finite state_bounds. They decide how far its "
            "neighbours may be from rest, and so how far it must sense."
        )
    if errors.delay and body.inertial:
        raise OptionError(
            "uncertainty: on board a robot with inertia, a delay cannot be honoured. The inputs on "
            "their way to a neighbour are unknown, and so is where it will brake. Filter centrally."
        )
    x, u = robot.dynamics.sx_in()
    if body.boxed and seen_by(function([x, u], [robot.dynamics(x, u) - x]))[robot.position].any():
        raise OptionError(
            "uncertainty: on board, a robot must move alike wherever it is. Write its step as "
            "x + change, where the change does not depend on the position."
        )
