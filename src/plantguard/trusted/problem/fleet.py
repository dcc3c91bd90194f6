"""The problem of a fleet, or of one robot on board."""

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.records import FleetProblem, MapRecord, ObstacleRecord, Problem
from plantguard.trusted.model.blocks import TILE, BlockMap
from plantguard.trusted.model.plant import ErrorBounds, turning_states
from plantguard.trusted.model.robots import Obstacles, Robots
from plantguard.trusted.problem.enclosures import Enclosure, enclosure_of
from plantguard.trusted.problem.onboard import Ways, onboard_problem
from plantguard.trusted.problem.plant import problem_of
from plantguard.trusted.symbolic.functions import function

_FIRST_MOVING = 4  # Room for more is made when they come.


def fleet_problem(
    fleet: Robots, errors: ErrorBounds | None, ways: Ways | None
) -> tuple[Problem, Enclosure]:
    """With `ways` it is for one robot on board. The enclosure is for the planner to linearise."""
    robot, enclosure = fleet.robot, enclosure_of(fleet, errors)
    obstacles, corners, normals = _listed(fleet.obstacles)
    state = enclosure.step.sx_in(0)
    braking = enclosure.brake(state)
    part = FleetProblem(
        dimensions=len(robot.position),
        corners=enclosure.corners,
        is_swept=fleet.between_samples,
        position=tuple(robot.position),
        obstacle_count=len(obstacles),
        map_count=len(fleet.maps),
        most_moving=_FIRST_MOVING,
        dt=robot.dt,
        separation=fleet.separation,
        wall_margin=fleet.wall_margin,
        radii=fleet.radii,
        noise=errors.noise if errors else np.zeros(robot.n),
        is_turning=np.isin(range(robot.n), turning_states(robot, fleet.limited) if errors else []),
        obstacles=obstacles,
        obstacle_corners=corners,
        obstacle_normals=normals,
        maps=tuple(map(_tiled, fleet.maps)),
        onboard=ways and onboard_problem(fleet, errors, ways),
        step=enclosure.step,
        brake=function([state], [ca.vertcat(enclosure.step(state, braking), braking)]),
        limits=enclosure.limits,
        drift=enclosure.drift,
    )
    size = len(fleet.radii)
    is_sampled = bool(errors and robot.integration_error.any())
    rows = () if ways else (size,)
    return problem_of(
        robot, errors, robots=size, rows=rows, dropouts=0, is_sampled=is_sampled, fleet=part
    ), enclosure


def _tiled(given: BlockMap) -> MapRecord:
    (x, y, yaw), (rows, columns), (starts, blocks) = given.origin, given.tiles, given.tiled
    return MapRecord(
        tile=TILE,
        columns=columns,
        rows=rows,
        resolution=given.resolution,
        x=x,
        y=y,
        cosine=np.cos(yaw),
        sine=np.sin(yaw),
        starts=starts,
        blocks=blocks,
    )


def _listed(given: Obstacles | None) -> tuple[tuple[ObstacleRecord, ...], Array, Array]:
    """The obstacles, and all their corners and normals with three values each and no repeats."""
    if given is None:
        return (), np.zeros((0, 3)), np.zeros((0, 3))
    firsts, is_flat = np.cumsum([0, *given.counts]).tolist(), (given.axes.sum(axis=1) < 3).tolist()
    obstacles = tuple(
        ObstacleRecord(
            first_corner=firsts[i], corner_count=count, is_flat=is_flat[i], radius=given.radii[i]
        )
        for i, count in enumerate(given.counts)
    )
    used = np.arange(given.corners.shape[1]) < np.array(given.counts)[:, None]
    padding = ((0, 0), (0, 3 - given.corners.shape[2]))
    return obstacles, np.pad(given.corners[used], padding), np.pad(given.sides[used], padding)
