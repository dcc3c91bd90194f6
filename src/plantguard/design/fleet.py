"""Designing the filter of a fleet, central or on board."""

import numpy as np

from plantguard.design.detour import design_detour
from plantguard.design.drive import design_drive
from plantguard.design.options import Options, assemble
from plantguard.design.record import Description, Design, FleetSettings, Hints
from plantguard.design.tangents import design_tangents
from plantguard.design.terminal.terminal import TerminalInfo
from plantguard.design.tube.info import TubeInfo
from plantguard.errors import OptionError
from plantguard.model.arena import clearance
from plantguard.model.braking import LONGEST_HORIZON
from plantguard.model.fleet import FleetModel
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.enclosures import Enclosure, swayed_states
from plantguard.trusted.problem.fleet import fleet_problem
from plantguard.trusted.problem.onboard import Ways
from plantguard.trusted.symbolic.functions import value_at

_MOST_ROBOT_STEPS = 500_000
_TIGHTENING = 2e-4  # Of the longest way to rest. It covers the error of linearising.
_STILL = 1e-13  # A step that the kernel takes for rest.
_DETOUR = 0.2  # Seconds for which a robot that steers drives on after it has turned.
_AT_REST = TerminalInfo(
    "rest", True, "every robot at rest", "invariance proved for each plan by the kernel"
)
_BOXES = TubeInfo(True, "a box around each robot; proved for each plan by interval arithmetic")


@np.errstate(all="ignore")
def design_fleet(fleet: FleetModel, options: Options, *, onboard: bool) -> Design:
    """On board, `fleet` has one robot."""
    robot, errors, horizon = fleet.robot, options.errors, _horizon(fleet, options.horizon)
    if errors:
        _refuse_what_cannot_rest(fleet, errors)
    problem, enclosure = fleet_problem(fleet, errors, _ways(fleet) if onboard else None)
    if errors:
        _require_rest(fleet, errors, enclosure)
    is_inertial = bool(fleet.speeds.any())
    depth = horizon if is_inertial else 1
    tangents, drive = (
        design_tangents(fleet, enclosure, depth),
        design_drive(fleet, enclosure, depth),
    )
    detour = design_detour(fleet, enclosure, depth, drive) if options.unstick else None
    speeds = fleet.braking.speed_bounds(depth - 1) if is_inertial else None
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
        tightening=_TIGHTENING * fleet.braking.farthest(depth)[1] if is_inertial else 0.0,
        curvature=tangents.curvature,
        speed_lower=speed_lower,
        speed_upper=speed_upper,
        first_tangent=tangents.first,
        next_tangent=tangents.following if is_inertial else None,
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


def _ways(fleet: FleetModel) -> Ways:
    if fleet.braking.steps is None:
        raise OptionError(
            "fleet: on board, a robot's speed needs finite state_bounds. They decide how far its "
            "neighbours may be from rest, and so how far it must sense."
        )
    return Ways(fleet.braking.steps, *fleet.braking.farthest(fleet.braking.steps + 1))


def _require_rest(fleet: FleetModel, errors: ErrorBounds, enclosure: Enclosure) -> None:
    centre, width = fleet.robot.equilibrium[0], (errors.noise + 1e-3) * ~fleet.speeds
    drift = value_at(enclosure.drift, np.append(centre - width, centre + width))
    if not np.all(np.abs(drift) <= _STILL):
        raise OptionError(
            "uncertainty cannot be honoured, because interval arithmetic cannot show that this "
            "robot stays put at rest. Write its step as x + change, with the speed as a factor."
        )


def _refuse_what_cannot_rest(fleet: FleetModel, errors: ErrorBounds) -> None:
    names, position = fleet.robot.state_names, fleet.robot.position
    speeds = fleet.speeds
    for kind, bound in zip(errors._fields, errors[:3], strict=False):
        for i in np.flatnonzero(speeds & (np.asarray(bound) > 0)):
            raise OptionError(
                f"uncertainty: {kind} on {names[i]} cannot be honoured. A fleet's plans end at "
                "rest, and a robot that does not know its speed exactly cannot be shown to stop. "
                f"Leave the speed out, as in {kind}={np.where(speeds, 0, bound).tolist()}, or "
                "guard the robot alone, as a Plant."
            )
    for i in np.flatnonzero(speeds & swayed_states(fleet.robot, errors)):
        raise OptionError(
            f"uncertainty: an uncertain parameter must not act on {names[i]}. A fleet's plans end "
            "at rest, and such a robot cannot be shown to stop. Guard it alone, as a Plant."
        )
    for i in np.flatnonzero(fleet.limited & (errors.disturbance > 0)):
        raise OptionError(
            f"uncertainty: a disturbance on {names[i]} cannot be honoured. A fleet's "
            "plans end at rest, where a wheeled robot cannot resist a sideways push, so it would "
            "drift without bound. Give it as slip=, which is in proportion to the distance "
            "travelled, or as noise=."
        )
    if fleet.arena:
        margin, noise = fleet.wall_margin + fleet.radii.max(), errors.noise[position]
        if clearance(fleet.arena, noise) <= margin:
            room = clearance(fleet.arena, 0 * noise) - margin
            raise OptionError(
                "uncertainty: with this noise, no measurement shows a robot inside the arena. "
                f"The noise on {names[position[noise.argmax()]]} must be below {room:g}."
            )
