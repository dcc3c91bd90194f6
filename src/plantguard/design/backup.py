"""Choosing how a fleet's plans end: the first of these that can be proved for its errors.

stopping   by the user's brake, or by one that is derived. The speeds must be known exactly.
coasting   as the speeds decay. Errors must vanish at rest, so it takes slip but no disturbance.
hovering   by feedback. The model must be linear, and the state must not stay lost.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from plantguard.design.hover_gain import hover_gain
from plantguard.errors import OptionError
from plantguard.model.brakes import decays, derived_brake, has_brake
from plantguard.model.braking import LONGEST_HORIZON, STILL, Braking
from plantguard.model.fleet import FleetModel
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.model.linear import matrices_of
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.backups import Backup, NoProof, stopping
from plantguard.trusted.problem.enclosures import swayed_states
from plantguard.trusted.problem.onboard import neighbour_of
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, value_at
from plantguard.trusted.terminal.coasting import coasting
from plantguard.trusted.terminal.hovering import hovering, nominal_inputs

_SLOW = 0.02  # Of a speed's range. A robot that coasts has as good as stopped there.
_SAMPLES = 32


class Choice(NamedTuple):
    """`steps` suffice to stop from any state, and are None if there is no fastest. On board,
    `spread` is how far a neighbour's braking path may be from where it seems."""

    backup: Backup[FleetModel]
    braking: Braking
    steps: int | None
    spread: float = 0.0


def choose_backup(fleet: FleetModel, errors: ErrorBounds | None, *, onboard: bool) -> Choice:
    reason = ""
    for attempt in _attempts(fleet, errors, onboard):
        try:
            choice = attempt()
            return choice._replace(spread=_spread(choice)) if onboard else choice
        except NoProof as failure:
            reason = str(failure)
    subject = (
        "uncertainty cannot be honoured for this robot" if errors else "robot cannot be guarded"
    )
    raise OptionError(f"{subject}, because {reason}.{_advice(fleet, errors)}")


def _attempts(
    fleet: FleetModel, errors: ErrorBounds | None, onboard: bool
) -> Iterator[Callable[[], Choice]]:
    """The last one gives the reason that helps most."""
    robot, speeds = fleet.robot, fleet.speeds
    is_linear, is_slowing = matrices_of(robot) is not None, decays(robot, speeds)
    # Neighbours do not know its last input, yet can tell where a gentle brake stops it.
    is_gentle = onboard and is_slowing
    if has_brake(robot) or not speeds.any():
        yield lambda: _stopping(fleet, errors, robot.brake)
    derived = derived_brake(robot, speeds, robot.max_change, is_gentle=is_gentle)
    if speeds.any() and derived is not None and (is_linear or not is_slowing):
        yield lambda: _stopping(fleet, errors, derived)
    if is_slowing:
        yield lambda: _coasting(fleet, errors or ErrorBounds.none(robot))
    if is_linear and errors:
        yield lambda: _hovering(fleet, errors, is_gentle)


def _inexact_speeds(fleet: FleetModel, errors: ErrorBounds | None) -> Mask:
    if not errors:
        return np.zeros(fleet.robot.n, bool)
    has_error = errors.disturbance + errors.noise + errors.slip > 0
    return fleet.speeds & (has_error | swayed_states(fleet.robot, errors))


def _advice(fleet: FleetModel, errors: ErrorBounds | None) -> str:
    robot = fleet.robot
    if errors and matrices_of(robot) is None:
        if np.any(fleet.limited & (errors.disturbance > 0)):
            return (
                " Only a linear robot, such as plants.drone(), can hold its place against a push. "
                "For wheels, give the error as slip=, which grows with the motion, or as noise=."
            )
        if _inexact_speeds(fleet, errors).any() and not decays(robot, fleet.speeds):
            return (
                " Command its speeds and not its accelerations, as plants.wheeled_base() does: "
                "such a robot comes to rest whatever it measures."
            )
        if _inexact_speeds(fleet, errors).any():
            return " Write its step as x + change, with a speed as a factor. Or lower the slip."
    return ""


def _stopping(fleet: FleetModel, errors: ErrorBounds | None, brake: Function) -> Choice:
    names = fleet.robot.state_names
    for i in np.flatnonzero(fleet.limited & (errors.disturbance > 0 if errors else False)):
        raise NoProof(f"the disturbance on {names[i]} would move it without bound")
    for i in np.flatnonzero(_inexact_speeds(fleet, errors)):
        raise NoProof(f"a brake cannot stop it unless {names[i]} is known exactly")
    choice = _sampled(stopping(fleet, errors, brake))
    if whole := choice.backup.errors:
        robots = choice.backup.fleet
        centre, width = robots.robot.equilibrium[0], (whole.noise + 1e-3) * ~robots.speeds
        drift = value_at(choice.backup.enclosure.drift, np.append(centre - width, centre + width))
        if not np.all(np.abs(drift) <= STILL):
            raise NoProof(
                "interval arithmetic cannot show that this robot stays put at rest. Write its "
                "step as x + change, with the speed as a factor"
            )
    return choice


def _sampled(backup: Backup[FleetModel]) -> Choice:
    braking = Braking(backup.fleet.robot, backup.fleet.speeds, backup.given.robot.n)
    if not braking.stops:
        raise NoProof(
            "no brake was found that stops it within its max_input_rate. Raise that, or give "
            "the Plant a brake that eases off in time"
            if np.isfinite(backup.fleet.robot.max_change).any()
            else "no brake was found that brings it exactly to rest. Give the Plant a brake"
        )
    return Choice(backup, braking, braking.steps)


def _coasting(fleet: FleetModel, errors: ErrorBounds) -> Choice:
    robot = fleet.robot
    ranges = np.nan_to_num(np.ptp(robot.state_bounds, axis=0) / 2, posinf=1)
    slow = _SLOW * ranges
    try:
        backup = coasting(fleet, errors, slow)
    except NoProof:  # So near to rest, a limit on the acceleration no longer binds.
        backup = coasting(fleet, errors, slow := slow / 20)
    whole = backup.fleet
    near = np.pad(slow / 2, (0, whole.robot.n - robot.n))
    braking = Braking(whole.robot, whole.speeds, robot.n, near)
    width = np.pad(errors.noise, (0, whole.robot.n - robot.n))
    if _steps_to_settle(backup, whole.robot.equilibrium[0][None], width + near) == LONGEST_HORIZON:
        raise NoProof("interval arithmetic does not show its speeds to decay from their noise")
    fastest = braking.fastest()[:_SAMPLES]
    return Choice(
        backup, braking, None if braking.steps is None else _steps_to_settle(backup, fastest, width)
    )


def _steps_to_settle(backup: Backup[FleetModel], states: Array, width: Array) -> int:
    """From a box around each state, with the step that settles."""
    enclosure, boxes = backup.enclosure, np.hstack([states - width, states + width])
    step, brake, drift = map(RowEvaluator, (enclosure.step, enclosure.brake, enclosure.drift))
    for steps in range(2, LONGEST_HORIZON):
        boxes = step(boxes, brake(boxes)[0])[0].copy()
        if not drift(boxes)[0].any():
            return steps
    return LONGEST_HORIZON


def _hovering(fleet: FleetModel, errors: ErrorBounds, is_gentle: bool) -> Choice:
    gain, tube = hover_gain(fleet, errors)
    change = nominal_inputs(fleet.robot, tube)[1]
    brake = derived_brake(fleet.robot, fleet.speeds, change, is_gentle=is_gentle)
    if brake is None:
        raise NoProof("its inputs cannot stop each of its speeds")
    return _sampled(hovering(fleet, errors, gain, brake))


def _spread(choice: Choice) -> float:
    neighbour, robot = neighbour_of(choice.backup), choice.backup.fleet.robot
    if neighbour.under_braking is None or choice.steps is None:
        return 0.0
    is_read = np.arange(robot.n) < choice.backup.given.robot.n
    boxes: Array = (
        np.tile(choice.braking.fastest()[:_SAMPLES] * is_read, 2) + neighbour.offsets.ravel()
    )
    delay = choice.backup.errors.delay if choice.backup.errors else 0
    for step, count in (
        (neighbour.under_any_input, delay),
        (neighbour.under_braking, choice.steps),
    ):
        evaluate = RowEvaluator(step)
        for _ in range(count):
            boxes = evaluate(boxes)[0].copy()
    widths = (boxes[:, robot.n :] - boxes[:, : robot.n])[:, robot.position]
    spread = float(np.linalg.norm(widths, axis=1).max() / 2)
    way = choice.braking.farthest(choice.steps + 1)[1]
    if not spread < 3 * (way + choice.backup.fleet.widest):
        raise NoProof(
            "on board, nothing bounds where a neighbour stops, whose last inputs are unknown. "
            "Filter centrally, or command its speeds, as plants.wheeled_base() does"
        )
    return spread
