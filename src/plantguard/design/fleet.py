"""Designing the filter of a fleet, central or on board."""

import casadi as ca
import numpy as np

from plantguard.design.body import Body, box_body, point_body
from plantguard.design.boxes import intersect_measurement
from plantguard.design.detour import design_detour
from plantguard.design.drive import design_drive
from plantguard.design.onboard import design_onboard
from plantguard.design.options import Options, assemble
from plantguard.design.record import Description, Design, FleetDesign, MapDesign, ObstacleDesign
from plantguard.design.tangents import design_tangents
from plantguard.design.terminal.terminal import TerminalInfo
from plantguard.design.tube.info import TubeInfo
from plantguard.errors import OptionError
from plantguard.model.arrays import Array
from plantguard.model.braking import LONGEST_HORIZON
from plantguard.model.fleet import FleetModel
from plantguard.model.kernel import Function, function
from plantguard.model.maps.grid import TILE, OccupancyMap
from plantguard.model.obstacles import Obstacles
from plantguard.model.uncertainty import turning_states

_MOST_ROBOT_STEPS = 500_000
_TIGHTENING = 2e-4  # Of the longest way to rest. It covers the error of linearising.
_DETOUR = 0.2  # Seconds for which a robot that steers drives on after it has turned.
_AT_REST = TerminalInfo(
    "rest", True, "every robot at rest", "invariance proved for each plan by the verifier"
)
_BOXES = TubeInfo(True, "a box around each robot; proved for each plan by interval arithmetic")


@np.errstate(all="ignore")
def design_fleet(fleet: FleetModel, options: Options, *, onboard: bool) -> Design:
    """On board, `fleet` has one robot."""
    robot, errors, horizon = fleet.robot, options.errors, _horizon(fleet, options.horizon)
    body = box_body(fleet, errors) if errors else point_body(fleet)
    input_scale = np.ptp(robot.input_bounds, axis=0) / 2
    depth = horizon if body.inertial else 1
    tangents, drive = design_tangents(fleet, body, depth), design_drive(fleet, body, depth)
    detour = design_detour(fleet, body, depth, drive) if options.unstick else None
    speeds = fleet.braking.speed_bounds(depth - 1) if body.inertial else None
    speed_lower, speed_upper = (
        np.outer([-np.inf, np.inf], [1] * robot.n) if speeds is None else speeds
    )
    obstacles, corners, normals = _listed(fleet.obstacles)
    turning = turning_states(robot, fleet.limited) if errors else []
    part = FleetDesign(
        dimensions=len(robot.position),
        corners=body.corners,
        delay=errors.delay if errors else 0,
        is_swept=fleet.between_samples,
        is_inertial=body.inertial,
        position=tuple(robot.position),
        obstacle_count=len(obstacles),
        map_count=len(fleet.maps),
        dt=robot.dt,
        separation=fleet.separation,
        wall_margin=fleet.wall_margin,
        radii=fleet.radii,
        noise=errors.noise if errors else np.zeros(robot.n),
        obstacles=obstacles,
        obstacle_corners=corners,
        obstacle_normals=normals,
        maps=tuple(map(_tiled, fleet.maps)),
        onboard=design_onboard(fleet, body, errors) if onboard else None,
        step=body.step,
        brake=_braking(body),
        limits=body.limits,
        drift=body.drift,
        intersect=_joined(intersect_measurement(errors.noise, turning)) if errors else None,
        free_count=len(tangents.free),
        unsticks=options.unstick,
        detour_steps=max(1, round(_DETOUR / robot.dt)) if detour and detour.steers else 0,
        free_inputs=tangents.free,
        drives=drive.drives,
        steering=drive.steering,
        tightening=_TIGHTENING * fleet.braking.farthest(depth)[1] if body.inertial else 0.0,
        curvature=tangents.curvature,
        speed_lower=speed_lower,
        speed_upper=speed_upper,
        first_tangent=tangents.first,
        next_tangent=tangents.following if body.inertial else None,
        limit_tangent=tangents.limits,
        limit_gradient=tangents.gradients,
        drive_along=drive.along,
        grip=drive.grip,
        keep_right=detour.inputs if detour else None,
    )
    about = Description(
        robot=robot,
        rows=() if onboard else (fleet.size,),
        errors=errors,
        terminal=_AT_REST,
        tube=_BOXES if errors else None,
        limit_names=fleet.limit_names,
        terminal_names=[],
        state_scale=np.ones(robot.n),
        map_names=[each.name for each in fleet.maps],
    )
    return assemble(part, about, options, horizon, input_scale)


def _horizon(fleet: FleetModel, given: int | None) -> int:
    steps = fleet.braking.steps
    if steps is None and given is None:
        raise OptionError(
            "horizon is needed, because the robot's speed has no bounds. Give either."
        )
    horizon = given or min((steps or 0) + 1, LONGEST_HORIZON)
    if horizon * fleet.size > _MOST_ROBOT_STEPS:
        raise OptionError(
            f"horizon times robots must be at most {_MOST_ROBOT_STEPS:,}, got {horizon} times "
            f"{fleet.size:,}. Shorten the horizon."
        )
    return horizon


def _braking(body: Body) -> Function:
    state = body.step.sx_in(0)
    return function([state], [ca.vertcat(body.step(state, body.brake(state)), body.brake(state))])


def _joined(several: Function) -> Function:
    arguments = several.sx_in()
    return function(arguments, [ca.vertcat(*several(*arguments))])


def _tiled(given: OccupancyMap) -> MapDesign:
    (x, y, yaw), (rows, columns) = given.origin, given.tiles
    return MapDesign(
        TILE,
        columns,
        rows,
        given.resolution,
        x,
        y,
        np.cos(yaw),
        np.sin(yaw),
        given.starts,
        given.blocks,
    )


def _listed(given: Obstacles | None) -> tuple[tuple[ObstacleDesign, ...], Array, Array]:
    """The obstacles, and all their corners and normals with three values each and no repeats."""
    if given is None:
        return (), np.zeros((0, 3)), np.zeros((0, 3))
    counts = given.counts
    firsts, flat = np.cumsum([0, *counts]).tolist(), (given.axes.sum(axis=1) < 3).tolist()
    obstacles = tuple(map(ObstacleDesign, firsts, counts, flat, given.radii.tolist()))
    used = np.arange(given.corners.shape[1]) < np.array(counts)[:, None]
    padding = ((0, 0), (0, 3 - given.corners.shape[2]))
    return obstacles, np.pad(given.corners[used], padding), np.pad(given.sides[used], padding)
