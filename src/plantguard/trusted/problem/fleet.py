"""The problem of a fleet, or of one robot on board."""

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.records import (
    FleetProblem,
    FootprintRecord,
    MapRecord,
    ObstacleRecord,
    Problem,
)
from plantguard.trusted.model.blocks import TILE, BlockMap
from plantguard.trusted.model.robots import Obstacles, Robots
from plantguard.trusted.problem.backups import Backup
from plantguard.trusted.problem.onboard import Ways, onboard_problem
from plantguard.trusted.problem.plant import problem_of
from plantguard.trusted.problem.whole_robot import AnyRobots
from plantguard.trusted.symbolic.functions import function

_FIRST_MOVING = 4  # Room for more is made when they come, and so it is for points.


def fleet_problem(backup: Backup[AnyRobots], ways: Ways | None, point_noise: float) -> Problem:
    """With `ways` it is for one robot on board."""
    fleet, errors, enclosure, own = (
        backup.fleet,
        backup.errors,
        backup.enclosure,
        backup.given.robot,
    )
    robot, rated = fleet.robot, np.flatnonzero(np.isfinite(own.max_change))
    obstacles, corners, normals = _listed(fleet.obstacles)
    state = enclosure.step.sx_in(0)
    braking = enclosure.brake(state)
    settle = enclosure.settle
    part = FleetProblem(
        dimensions=len(robot.position),
        corners=enclosure.corners,
        is_swept=fleet.between_samples,
        position=tuple(robot.position),
        obstacle_count=len(obstacles),
        map_count=len(fleet.maps),
        most_moving=_FIRST_MOVING,
        most_points=0,
        rated_count=len(rated),
        dt=robot.dt,
        separation=fleet.separation,
        wall_margin=fleet.wall_margin,
        point_noise=point_noise,
        creep=enclosure.creep,
        rated=rated,
        max_change=own.max_change[rated],
        radii=fleet.radii,
        noise=errors.noise if errors else np.zeros(robot.n),
        is_turning=np.isin(range(robot.n), backup.given.turning if errors else []),
        obstacles=obstacles,
        obstacle_corners=corners,
        obstacle_normals=normals,
        maps=tuple(map(_tiled, fleet.maps)),
        onboard=ways and onboard_problem(backup, ways),
        hover=backup.hover,
        footprint=_outlined(fleet),
        step=enclosure.step,
        brake=function([state], [ca.vertcat(enclosure.step(state, braking), braking)]),
        limits=enclosure.limits,
        drift=enclosure.drift,
        settle=None if settle is None else function([state], [ca.vertcat(settle(state), braking)]),
    )
    size = len(fleet.radii)
    return problem_of(
        robot,
        errors,
        robots=size,
        rows=() if ways else (size,),
        state_count=own.n,
        reading_count=own.n,
        dropouts=errors.dropouts if errors and backup.hover else 0,
        is_sampled=bool(errors and robot.integration_error.any()),
        fleet=part,
    )


def _outlined(fleet: Robots) -> FootprintRecord | None:
    if not (given := fleet.footprint):
        return None
    arena = fleet.arena
    walls = np.column_stack([arena.normals, arena.offsets]) if arena else np.zeros((0, 3))
    return FootprintRecord(
        corner_count=len(given.corners),
        heading=-1 if given.heading is None else given.heading,
        radius=given.radius,
        outline=given.corners,
        wall_count=len(walls),
        first_wall=fleet.robot.limits.numel_out(0),
        walls=walls,
    )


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
