"""The inputs with which a robot that is blocked keeps to the right, from its model alone."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.drive import NEGLIGIBLE, Drive
from plantguard.design.tangents import corners_of
from plantguard.model.fleet import FleetModel
from plantguard.trusted.arrays import Array
from plantguard.trusted.problem.enclosures import Enclosure
from plantguard.trusted.symbolic.functions import Function, Symbol, function

_AXIS = np.array([0.2, 0.3, 1]) / np.linalg.norm([0.2, 0.3, 1])  # Skewed, for a vertical meeting.


class Detour(NamedTuple):
    """`inputs` takes a enclosure and a command to an input that turns, and one that drives on.

    A robot that can move sideways does not steer, and is pushed to the right instead.
    """

    steers: bool
    inputs: Function


def design_detour(fleet: FleetModel, enclosure: Enclosure, depth: int, drive: Drive) -> Detour:
    robot, (state, u) = fleet.robot, enclosure.step.sx_in()
    rest, centre = robot.equilibrium[1], corners_of(fleet, enclosure).T @ state / enclosure.corners
    if len(drive.driving) in (0, len(robot.position), robot.m):
        right = ca.SX(robot.n, 1)
        right[robot.position] = _to_the_right((drive.gains(centre) @ (u - rest))[robot.position])
        pushed = rest + drive.along(state, right) + 0.2 * (u - rest)
        return Detour(False, function([state, u], [ca.vertcat(pushed, u)]))

    ahead = _to_the_bounds(fleet, drive.driving[0] * np.copysign(1, drive.driving[0].sum()))
    aside = _to_the_right((drive.gains(drive.resting) @ ahead)[robot.position])

    def rightwards(turn: Array) -> float:
        x = robot.dynamics(drive.resting, rest + ahead + turn)
        for _ in range(depth - 1):
            x = robot.dynamics(x, robot.brake(x))
        return float(ca.dot(aside, (drive.gains(x) @ ahead)[robot.position]))

    turn = max(
        (_to_the_bounds(fleet, way) for way in (*drive.turning, *-drive.turning)), key=rightwards
    )
    straight = u - drive.steering @ (u - rest)
    onward = straight + drive.steering @ (robot.brake(centre) - rest)
    return Detour(True, function([state, u], [ca.vertcat(straight + turn, onward)]))


def _to_the_bounds(fleet: FleetModel, way: Array) -> Array:
    """As much of this change of the resting input as its bounds allow."""
    room = np.abs(np.array(fleet.robot.input_bounds) - fleet.robot.equilibrium[1])
    shares = np.where(way < 0, *room) / np.maximum(np.abs(way), 1e-300)
    return np.asarray(way * shares[np.abs(way) > NEGLIGIBLE * np.abs(way).max()].min())


def _to_the_right(way: Symbol) -> Symbol:
    return ca.vertcat(way[1], -way[0]) if way.numel() == 2 else ca.cross(way, _AXIS)
