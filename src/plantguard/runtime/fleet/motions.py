"""How each step of a robot's plan responds to its first input, and rows that are made from that."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.body import Body
from plantguard.model.arrays import Array, Indices
from plantguard.model.kernel import Symbol

TINY = 1e-100
REACH, RADIUS, COUNTS, MARGIN, GUESS = range(5)
"""A motion starts with how far an input can move its end, the robot's radius, whether the step
needs rows, its margin, and the guess of the scaled inputs."""
BRAKED_START, BRAKED_END, START, END, GAINS = range(5)
"""A matrix follows for each corner, with a row per axis. Its columns are the step's start and end
under braking, the same under the guess, and the gains of that start and then of that end."""


class Paths(NamedTuple):
    """Positions by robot, sample and axis. Without uncertainty, `low` is `high`.

    Attributes:
        lead: The steps from the present to the first sample.
    """

    low: Array
    high: Array
    radii: Array
    lead: int

    def moves(self) -> Array:
        """For each robot and step, how far any side of its box moves along any axis."""
        low, high = (np.abs(side[:, 1:] - side[:, :-1]) for side in (self.low, self.high))
        return np.asarray(np.maximum(low, high).max(axis=2))


class Contacts(NamedTuple):
    """Samples of paths, each with a `slack` that must be `>= 0` and its slope by the position."""

    robots: Indices
    samples: Indices
    things: Indices
    normals: Array
    slack: Array


class Layout(NamedTuple):
    """The sizes of a motion. An array of motions runs by robot and step."""

    dimensions: int
    corners: int
    width: int
    lead: int

    @property
    def size(self) -> int:
        return GUESS + self.width + self.corners * self.dimensions * (GAINS + 2 * self.width)

    def matrices(self, motion: Symbol) -> list[Symbol]:
        whole = ca.reshape(motion[GUESS + self.width :], self.dimensions, -1)
        return list(ca.horzsplit_n(whole, self.corners))

    def columns(self, motions: Array) -> Array:
        """The last axis as corner, column and axis."""
        shape = self.corners, GAINS + 2 * self.width, self.dimensions
        return motions[..., GUESS + self.width :].reshape(*motions.shape[:-1], *shape)

    def paths(self, motions: Array) -> Paths:
        columns = self.columns(motions)
        sides = np.concatenate([columns[:, :1, :, START], columns[:, :, :, END]], axis=1)
        low = sides[:, :, 0]
        return Paths(
            low, sides[:, :, 1] if self.corners > 1 else low, motions[:, 0, RADIUS], self.lead
        )

    def contact_rows(self, motions: Array, found: Contacts, braked: Array) -> tuple[Indices, Array]:
        """As `own_row` does, for contacts that have the slack `braked` under braking."""
        width, own = self.width, motions[found.robots, found.samples - 1]
        near = found.slack < 2 * own[:, REACH] + own[:, MARGIN]
        keep = (found.samples > 0) & (own[:, REACH] > 0) & near
        own, normals = own[keep], found.normals[keep, None]
        gains = self.columns(own)[:, :, GAINS + width :]
        values = np.zeros((len(own), 2 * width + 2))
        # The side of a box that faces the hazard is the one that counts.
        values[:, :width] = np.vecdot(np.where(normals > 0, gains[:, 0], gains[:, -1]), normals)
        at_zero = found.slack[keep] - np.vecdot(values[:, :width], own[:, GUESS : GUESS + width])
        values[:, -2] = np.minimum(braked[keep], own[:, MARGIN]) - at_zero
        values[:, -1] = np.minimum(braked[keep], 0) - at_zero
        return found.robots[keep], values / own[:, [REACH]]


def body_paths(body: Body, states: Array, lead: int) -> Paths:
    """The positions in a body's `states`, which run by robot and sample."""
    low = states.take(body.corners[0], axis=2)
    high = states.take(body.corners[1], axis=2) if body.boxed else low
    return Paths(low, high, states[:, 0, body.radius], lead)


def row(
    slope: Symbol, guess: Symbol, slack: Symbol, caps: tuple[Symbol, Symbol], unit: Symbol
) -> Symbol:
    """`[slope, bound, floor]` in `unit`s, for a limit with `slack` at the guess.

    `caps` are the slack to aim for, and the least that will do.
    """
    bound, floor = (cap - slack + ca.dot(slope, guess) for cap in caps)
    # Without this, rounding in a slope that should be zero would forbid one direction of travel.
    moot = ca.logic_and(ca.norm_1(slope) < 1e-12 * unit, floor < 1e-12 * unit)
    return ca.vertcat(slope / unit, ca.if_else(moot, -1, ca.vertcat(bound, floor) / unit))


def own_row(
    slope: Symbol, guess: Symbol, slack: Symbol, caps: tuple[Symbol, Symbol], unit: Symbol
) -> Symbol:
    """A `row` of one robot, with a second slope of zero."""
    found = row(slope, guess, slack, caps, unit)
    return ca.vertcat(found[:-2], 0 * guess, found[-2:])


def capped(braked: Symbol, margin: Symbol) -> tuple[Symbol, Symbol]:
    """Caps that ask for no more than the slack that is left when all robots have `braked`."""
    return ca.fmin(braked, margin), ca.fmin(braked, 0)


def nearest_share(point: Symbol, start: Symbol, end: Symbol) -> Symbol:
    """How far from `start` to `end` the nearest place to `point` lies."""
    share = ca.dot(point - start, end - start) / ca.fmax(ca.sumsqr(end - start), TINY)
    return ca.fmin(ca.fmax(share, 0), 1)
