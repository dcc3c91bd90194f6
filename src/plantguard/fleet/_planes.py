"""The plane between a robot's claim and each neighbour's. Part of the trusted core.

A claim is all the ground that a robot may cover if it brakes from now. Two true claims have one
plane halfway between them. A robot either brakes, and so stays in its claim, or keeps its whole
plan half the separation away from that plane. Either way the next claims are apart again.

A robot sees each claim as a segment, to within a known distance. It therefore keeps clear of every
plane that the true claims could have.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard._arrays import Array, Indices
from plantguard._estimate import ErrorBounds
from plantguard._kernel import Kernel, RowKernel, Symbol, function, seen_by
from plantguard._rounding import INHERITED, ROUNDING
from plantguard.errors import OptionError
from plantguard.fleet._body import Body
from plantguard.fleet._fleet import Fleet
from plantguard.fleet._world import Contacts, Paths

_TINY = 1e-100
_BLUR = 1e-15  # Covers the rounding in the nearest points of two segments.


class Planes(NamedTuple):
    """By neighbour. A step `e` from a point of the claim must have `normal @ e + room >= 0`.

    Attributes:
        tilts: How far the true normal may be from `normals`.
        rooms: Half of what the claims are sure to be farther apart than the separation.
        anchors: The lower and the upper corners of the claim's two ends, from the robot.
    """

    normals: Array
    tilts: Array
    rooms: Array
    anchors: Array

    def near(self, paths: Paths, reach: Array | None) -> tuple[Indices, Indices] | None:
        travel = max(np.abs(side - side[:, :1]).max() for side in paths[:2]) * 3**0.5
        things = np.flatnonzero(~(self.rooms > travel + (0 if reach is None else 2 * reach[0])))
        last = paths.low.shape[1] - 1
        # Along a straight way to rest, its two ends decide.
        samples = np.arange(1, last + 1, 1 if reach is None else max(last - 1, 1))
        return (things, samples) if len(things) else None

    def contacts(self, near: tuple[Indices, Indices], paths: Paths) -> Contacts:
        things, samples = near
        # From each anchor to each sample: a box, and its corner that is farthest from zero.
        low = (paths.low[0, samples] - paths.low[0, 0])[:, None] - self.anchors[1]
        high = (paths.high[0, samples] - paths.high[0, 0])[:, None] - self.anchors[0]
        farthest = np.where(high > -low, high, low)
        lengths = np.sqrt(np.vecdot(farthest, farthest))
        normals, tilts, rooms = self.normals[things], self.tilts[things], self.rooms[things]
        along = (low + high) @ normals.T / 2 - (high - low) @ np.abs(normals.T) / 2
        values = along - lengths[:, :, None] * tilts
        second = values[:, 1] > values[:, 0]
        ways = farthest / np.maximum(lengths, _TINY)[:, :, None]
        slopes = normals - tilts[:, None] * np.where(second[..., None], ways[:, 1:], ways[:, :1])
        slack = (np.maximum(values[:, 0], values[:, 1]) + rooms).ravel()
        which = np.arange(len(slack)) % len(things)
        return Contacts(
            *(np.zeros(len(slack), dtype=np.intp), samples.repeat(len(things)), things[which]),
            *(slopes.reshape(len(slack), -1), slack, np.minimum(rooms, 0)[which]),
        )

    def breach(self, paths: Paths, *, stored: bool, braking: bool) -> str:
        broken = np.flatnonzero(~(self.rooms >= -INHERITED))
        if not len(broken) and not braking and (near := self.near(paths, None)):
            found = self.contacts(near, paths)
            assert found.least is not None
            broken = found.things[~(found.slack >= np.minimum(found.least, -ROUNDING))]
        return f"the separation from neighbour {broken[0]}" if len(broken) else ""


class Surveyor:
    """Draws the planes.

    Attributes:
        range: Beyond this measured distance from centre to centre, a neighbour does not matter.
    """

    def __init__(self, fleet: Fleet, body: Body, horizon: int, errors: ErrorBounds | None) -> None:
        robot, position = fleet.robot, fleet.robot._position
        none = np.zeros(robot._n)
        errors = errors or ErrorBounds(none, none, none, delay=0)
        _refuse_what_has_no_plane(fleet, body, errors)
        steps = horizon if fleet._braking.steps is None else fleet._braking.steps
        slipping = 1 + 2 * float(np.linalg.norm(errors.slip[position]))
        braking, driving = (slipping * way for way in fleet._braking.farthest(steps + 1))
        # A neighbour's inputs that are on their way are unknown.
        blur = errors.delay * driving + _BLUR
        noise = float(np.linalg.norm(errors.noise[position]))
        self.range = fleet._widest + 2 * (braking + driving + noise + errors.delay * driving)

        state, x = body.step.sx_in(0), robot._step.sx_in(0)
        claim = _claim(body, state, steps)
        self._own = Kernel(
            function([state], [ca.vertcat(*claim[:3]), claim[3]]),
            [(body.n,), (2 * len(position) + 1,), (2, 2, len(position))],
        )
        mine, assured = ca.SX.sym("claim", 2 * len(position) + 1), ca.SX.sym("assured")
        sensed = ca.vertcat(x - errors.noise, x + errors.noise) if body.boxed else x
        start, end, vague, _ = _claim(body, ca.vertcat(sensed, state[body.radius :] * 0), steps)
        own_start, own_end = ca.vertsplit_n(mine[:-1], 2)
        offset, vague = _between(own_start, own_end, start, end), vague + mine[-1] + blur
        gap = ca.norm_2(offset)
        fallback = ca.if_else(
            ca.norm_1(own_start - start) > 0, own_start - start, np.eye(len(position))[0]
        )
        normal = ca.if_else(gap > _TINY, offset, fallback)

        # Two bounds on the normal's error: one for any convex sets, and one for short claims.
        sine = (vague + ca.norm_2(end - start) + ca.norm_2(own_end - own_start)) / gap
        tilt = ca.fmin(
            2 * ca.sqrt(vague / gap), ca.if_else(sine < 1, 2 * ca.sin(ca.asin(sine) / 2), 2)
        )
        # The claims are known to be apart if they were one step ago, unless they surely are not.
        room = (gap - vague - fleet._widest) / 2
        room = ca.if_else(assured * (room + vague >= -INHERITED), ca.fmax(room, 0), room)
        # Any normal is within 1 of zero. While claims overlap, the best guess has to do.
        tilt = ca.if_else(room >= -INHERITED, tilt, 0)
        normal = ca.if_else(tilt < 1, normal / ca.norm_2(normal), 0)
        self._planes = RowKernel(function([x, mine, assured], [normal, ca.fmin(tilt, 1), room]))

    def planes(self, state: Array, neighbours: Array, *, assured: bool) -> Planes:
        claim, anchors = self._own(state)
        normals, tilts, rooms = self._planes(neighbours, claim, float(assured))
        return Planes(normals, tilts[:, 0], rooms[:, 0], anchors)


def _claim(body: Body, state: Symbol, steps: int) -> tuple[Symbol, Symbol, Symbol, Symbol]:
    """A segment's two ends, how far the true claim may be from it, and `Planes.anchors`."""
    states = body.braked(state, body.brake(state), steps)[0] if steps else [state]
    lows, highs = ([s[corner] for s in states] for corner in (body.corners[0], body.corners[-1]))
    centres = [(low + high) / 2 for low, high in zip(lows, highs, strict=True)]
    start, end = centres[0], centres[-1]
    vague = [
        ca.norm_2(centre - _nearest(centre, start, end)) + ca.norm_2(high - low) / 2
        for centre, low, high in zip(centres, lows, highs, strict=True)
    ]
    anchors = ca.horzcat(0 * start, lows[-1] - lows[0], 0 * start, highs[-1] - highs[0])
    return start, end, ca.mmax(ca.vertcat(*vague)), anchors


def _nearest(point: Symbol, start: Symbol, end: Symbol) -> Symbol:
    share = ca.dot(point - start, end - start) / ca.fmax(ca.sumsqr(end - start), _TINY)
    return start + ca.fmin(ca.fmax(share, 0), 1) * (end - start)


def _between(a: Symbol, b: Symbol, c: Symbol, d: Symbol) -> Symbol:
    """The shortest offset from the segment `cd` to the segment `ab`."""
    u, v, w = b - a, d - c, a - c
    determinant = ca.sumsqr(u) * ca.sumsqr(v) - ca.dot(u, v) ** 2
    share = (ca.dot(u, v) * ca.dot(v, w) - ca.sumsqr(v) * ca.dot(u, w)) / ca.fmax(
        determinant, _TINY
    )
    inner = _nearest(a + ca.fmin(ca.fmax(share, 0), 1) * u, c, d)
    best = a - _nearest(a, c, d)
    for offset in (b - _nearest(b, c, d), *(_nearest(p, a, b) - p for p in (c, d, inner))):
        best = ca.if_else(ca.sumsqr(offset) < ca.sumsqr(best), offset, best)
    return best


def _refuse_what_has_no_plane(fleet: Fleet, body: Body, errors: ErrorBounds) -> None:
    robot = fleet.robot
    if errors.delay and body.inertial:
        raise OptionError(
            "uncertainty: on board a robot with inertia, a delay cannot be honoured. The inputs on "
            "their way to a neighbour are unknown, and so is where it will brake. Filter centrally."
        )
    x, u = robot._step.sx_in()
    if body.boxed and seen_by(function([x, u], [robot._step(x, u) - x]))[robot._position].any():
        raise OptionError(
            "uncertainty: on board, a robot must move alike wherever it is. Write its step as "
            "x + change, where the change does not depend on the position."
        )
