"""Designing the filter of a fleet, central or on board."""

import numpy as np

from plantguard.design.backup import Choice, choose_backup
from plantguard.design.detour import design_detour
from plantguard.design.drive import design_drive
from plantguard.design.options import Options
from plantguard.design.record import Description, Design, FleetSettings, Hints, assemble
from plantguard.design.tangents import design_tangents
from plantguard.design.terminal.terminal import TerminalInfo
from plantguard.design.tube.info import TubeInfo
from plantguard.errors import OptionError
from plantguard.model.arena import clearance
from plantguard.model.braking import LONGEST_HORIZON
from plantguard.model.fleet import FleetModel
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.backups import Backup
from plantguard.trusted.problem.fleet import fleet_problem
from plantguard.trusted.problem.onboard import Ways

_MOST_ROBOT_STEPS = 500_000
_TIGHTENING = 2e-4  # Of the longest way to rest. It covers the error of linearising.
_DETOUR = 0.2  # Seconds for which a robot that steers drives on after it has turned.
_AT_REST = TerminalInfo(
    "rest", True, "every robot at rest", "invariance proved for each plan by the kernel"
)
_COASTING = TerminalInfo(
    "rest", True, "every robot coasting to rest", "the way that is left is proved once"
)
_HOVERING = TerminalInfo(
    "rest", True, "every robot hovering", "invariance proved for each plan by the kernel"
)
_BOXES = TubeInfo(True, "a box around each robot; proved for each plan by interval arithmetic")


@np.errstate(all="ignore")
def design_fleet(given: FleetModel, options: Options, *, onboard: bool) -> Design:
    """On board, the fleet has one robot."""
    choice = choose_backup(given, options.errors, onboard=onboard)
    backup, braking, horizon = (
        choice.backup,
        choice.braking,
        _horizon(given.size, choice, options.horizon),
    )
    fleet, robot, enclosure = backup.fleet, backup.fleet.robot, backup.enclosure
    if options.errors:
        _require_room(backup, options.errors)
    problem = fleet_problem(backup, _ways(choice) if onboard else None, options.point_noise)
    is_inertial = bool(fleet.speeds.any())
    depth = horizon if is_inertial else 1
    tangents, drive = (
        design_tangents(fleet, enclosure, depth),
        design_drive(fleet, enclosure, depth),
    )
    detour = design_detour(fleet, enclosure, depth, drive) if options.unstick else None
    is_short = is_inertial and (choice.steps is None or depth <= choice.steps)
    speeds = braking.speed_bounds(depth - 1 - backup.coasts) if is_short else None
    speed_lower, speed_upper = (
        np.outer([-np.inf, np.inf], [1] * robot.n) if speeds is None else speeds
    )
    settings = FleetSettings(
        is_inertial=is_inertial,
        free_count=len(tangents.free),
        unsticks=options.unstick,
        detour_steps=max(1, round(_DETOUR / robot.dt)) if detour and detour.steers else 0,
        free_inputs=tangents.free,
        drives=drive.drives,
        steering=drive.steering,
        tightening=_TIGHTENING * braking.farthest(depth)[1] if is_inertial else 0.0,
        curvature=tangents.curvature,
        speed_lower=speed_lower,
        speed_upper=speed_upper,
        first_tangent=tangents.first,
        next_tangent=tangents.following if is_inertial else None,
        last_tangent=tangents.last,
        live_range=tangents.live_range,
        limit_tangent=tangents.limits,
        limit_gradient=tangents.gradients,
        drive_along=drive.along,
        grip=drive.grip,
        keep_right=detour.inputs if detour else None,
    )
    terminal, tube = _told(backup)
    about = Description(
        robot=given.robot,
        rows=() if onboard else (fleet.size,),
        errors=options.errors,
        terminal=terminal,
        tube=tube,
        state_names=list(fleet.robot.state_names),
        limit_names=fleet.limit_names,
        terminal_names=[],
        is_fleet=True,
        state_scale=np.ones(robot.n),
        map_names=[each.name for each in fleet.maps],
    )
    input_scale = np.ptp(robot.input_bounds, axis=0) / 2
    hints = Hints(horizon=horizon, state_scale=about.state_scale, input_scale=input_scale)
    return assemble(problem, hints, settings, about, options)


def _horizon(size: int, choice: Choice, given: int | None) -> int:
    if choice.steps is None and given is None:
        raise OptionError(
            "horizon is needed, because the robot's speed has no bounds. Give either."
        )
    horizon = given or min((choice.steps or 0) + 1, LONGEST_HORIZON)
    if horizon < 2 and choice.backup.coasts:
        raise OptionError("horizon must be at least 2 for a robot that coasts to rest.")
    if horizon * size > _MOST_ROBOT_STEPS:
        raise OptionError(
            f"horizon times robots must be at most {_MOST_ROBOT_STEPS:,}, got {horizon} times "
            f"{size:,}. Shorten the horizon."
        )
    return horizon


def _ways(choice: Choice) -> Ways:
    if choice.steps is None:
        raise OptionError(
            "fleet: on board, a robot's speed needs finite state_bounds. They decide how far its "
            "neighbours may be from rest, and so how far it must sense."
        )
    braking, free = choice.braking.farthest(choice.steps + 1)
    return Ways(choice.steps, braking + choice.spread, free + choice.spread)


def _told(backup: Backup[FleetModel]) -> tuple[TerminalInfo, TubeInfo | None]:
    if backup.hover:
        robot = backup.given.robot
        sizes = ", ".join(f"{backup.tube[i]:.2g} in {robot.state_names[i]}" for i in robot.position)
        return _HOVERING, TubeInfo(
            True, f"each robot stays within {sizes} of its plan; proved once"
        )
    return _COASTING if backup.coasts else _AT_REST, _BOXES if backup.errors else None


def _require_room(backup: Backup[FleetModel], errors: ErrorBounds) -> None:
    fleet, position = backup.given, backup.given.robot.position
    if not fleet.arena:
        return
    margin, noise = fleet.wall_margin + fleet.radii.max(), errors.noise[position]
    room = clearance(fleet.arena, 0 * noise) - margin
    if clearance(fleet.arena, noise) <= margin:
        raise OptionError(
            "uncertainty: with this noise, no measurement shows a robot inside the arena. The "
            f"noise on {fleet.robot.state_names[position[noise.argmax()]]} must be below {room:g}."
        )
    if clearance(fleet.arena, backup.tube[position]) <= margin:
        raise OptionError(
            f"uncertainty: a robot that hovers strays by up to {backup.tube[position].max():.2g}, "
            f"and the arena leaves it {room:.2g}. Widen the arena, or lower the errors."
        )
