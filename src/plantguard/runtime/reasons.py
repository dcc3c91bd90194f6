"""What the core found, in words."""

from typing import Any, get_args

import numpy as np

from plantguard.decision import Proof, Status
from plantguard.design.record import Description, Design
from plantguard.design.terminal.terminal import UNNAMED
from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.core import MOST_MOVING, MOST_NEIGHBOURS, MOST_POINTS
from plantguard.trusted.binding.header import Fault, LimitKind

STATUSES = tuple(Status)
PROOFS: tuple[Proof, ...] = get_args(Proof)
_LIMITS = {
    LimitKind.INPUT_BOUND: "the bounds of {input}{whose}",
    LimitKind.RATE_LIMIT: "the rate limit of {input}{whose}",
    LimitKind.NOT_FINITE: "the range in which the model is finite",
    LimitKind.REST: "rest within the horizon{whose}",
    LimitKind.SEPARATION: "the separation of robots {robot} and {index}",
    LimitKind.OBSTACLE: "the clearance of obstacle {index}{whose}",
    LimitKind.MOVING_OBSTACLE: "the clearance of moving obstacle {index}{whose}",
    LimitKind.POINT: "the clearance of the sensed points{whose}",
    LimitKind.NEIGHBOUR: "the separation from neighbour {index}",
    LimitKind.SENSING_RANGE: "the longest way to rest that the sensing range allows for",
    LimitKind.LOST_SIGNAL: "braking, because a signal is lost",
    LimitKind.SMOOTHING: "smoothing",
    LimitKind.DETOUR: "keeping to the right",
    LimitKind.UNPROVED: "what could be proved in time",
}


_TOO_MANY = {
    Fault.TOO_MANY_MOVING: f"there are more than {MOST_MOVING:,} moving obstacles",
    Fault.TOO_MANY_NEIGHBOURS: f"there are more than {MOST_NEIGHBOURS:,} neighbours",
    Fault.TOO_MANY_POINTS: f"there are more than {MOST_POINTS:,} points",
}


def limit_name(about: Description, limit: Any) -> str:
    kind, index = LimitKind(limit.kind), int(limit.index)
    whose = f" for robot {limit.robot}" if about.rows else ""
    if kind is LimitKind.STATE_LIMIT:
        return about.limit_names[index] + whose
    if kind is LimitKind.MAP:
        return f"the clearance of {about.map_names[index]}{whose}"
    if kind is LimitKind.TERMINAL_SET:
        return about.terminal_names[index] if index >= 0 else UNNAMED
    if kind is LimitKind.INPUT_BOUND and index < 0:
        return "the input bounds"
    if kind is LimitKind.INPUT_BOUND and about.errors and not about.is_fleet:
        return f"the part of {about.robot.input_names[index]} that later feedback needs"
    named = dict(enumerate(about.robot.input_names)).get(index)
    return _LIMITS[kind].format(index=index, input=named, robot=limit.robot, whose=whose)


def kind_name(kind: Any) -> str:
    """For an export, which names no index."""
    return "" if kind is LimitKind.NO_LIMIT else kind.name.lower().replace("_", " ")


def describe_integration(design: Design) -> str:
    """Empty if the step is exact."""
    about, fleet = design.about, design.problem.fleet
    named = zip(about.robot.state_names, about.robot.integration_error, strict=True)
    if not (listed := ", ".join(f"{error:.2g} in {name}" for name, error in named if error)):
        return ""
    is_added = about.errors and (not fleet or fleet.hover)
    use = "is added to the disturbance" if is_added else "is not allowed for"
    return f"one step may miss the ode by {listed}; that is checked by sampling, and {use}"


def no_state(design: Design, x: Array, *, is_missing: bool) -> str:
    """Why a call has nothing to go on from."""
    about, problem = design.about, design.problem
    is_read = np.isfinite(about.errors.noise) if about.errors else np.ones(x.shape[-1], bool)
    is_unbounded = np.isinf(problem.unknown_start).any(axis=0)
    is_unbounded[
        (np.arange(len(is_read)) if problem.read_states is None else problem.read_states)[is_read]
    ] = False
    if is_unbounded[: problem.state_count].any() and np.isfinite(x[is_read]).all():
        return (
            f"x: {about.robot.state_names[is_unbounded.argmax()]} is neither measured nor bounded. "
            "Say where the plant starts, by reset(x, error)."
        )
    return (
        f"x: {_state_fault(is_missing=is_missing)}, and no plan is stored that could continue. "
        "Pass a measured state."
    )


def strayed(about: Description, outcome: Any) -> str:
    finder = "Uncertainty.from_log" if about.is_fleet else "plantguard.calibrate"
    return (
        f"plantguard: {about.robot.state_names[outcome.strayed_state]} is not where the model "
        "predicted. This filter has no Uncertainty, so it takes the model to be exact, and a limit "
        f"may break. {finder} finds the bounds from a log. If the system was moved or restarted, "
        "call reset()."
    )


def _state_fault(*, is_missing: bool) -> str:
    return "the state is missing" if is_missing else "the state is not finite"


def explain(about: Description, outcome: Any, malformed: str, *, is_missing: bool) -> str:
    """`malformed` says why the command was no array, and `is_missing` that the state was None."""
    fault = _fault(about, outcome, malformed, is_missing)
    match STATUSES[outcome.status]:
        case Status.PASSED:
            reason = "the command is safe"
        case Status.MODIFIED:
            reason = f"limited by {limit_name(about, outcome.limit)}"
        case Status.BACKUP:
            reason = fault or f"no plan near the command verified{' in time' * outcome.is_late}"
            if outcome.refusal.kind and not (fault or outcome.is_late):
                reason += f", for {limit_name(about, outcome.refusal)}"
        case Status.RECOVERING if outcome.limit.kind == LimitKind.LOST_SIGNAL:
            reason = f"no proof covers a lost signal; {fault or 'a part of the state is lost'}"
        case Status.RECOVERING if outcome.limit.kind == LimitKind.UNPROVED:
            reason = f"no plan could be proved in time{fault and '; '}{fault}"
        case Status.RECOVERING:
            reason = f"no plan holds {limit_name(about, outcome.limit)}{fault and '; '}{fault}"
            reason += "; what is not measured is not yet known well enough" * outcome.is_vague
    if outcome.surprised_state >= 0:
        whose = f" of robot {outcome.surprised_robot}" if about.rows else ""
        name = about.state_names[outcome.surprised_state]
        reason += f"; {name}{whose} is outside the promised uncertainty"
    return reason


def _fault(about: Description, outcome: Any, malformed: str, is_missing: bool) -> str:
    match Fault(outcome.fault):
        case Fault.NO_FAULT:
            return ""
        case Fault.LOST_STATE:
            return f"{_state_fault(is_missing=is_missing)}: continuing blind"
        case Fault.LOST_MOVING:
            return "a moving obstacle is not finite"
        case Fault.LOST_NEIGHBOURS:
            return "the neighbours' states are missing or not finite"
        case Fault.LOST_POINTS:
            return "a sensed point is not finite"
        case fault if fault in _TOO_MANY:
            return _TOO_MANY[fault]
    if malformed or not about.rows:
        return malformed or "the command is not finite"
    more = f" and {outcome.lost_count - 1} more" * (outcome.lost_count > 1)
    return f"no finite command for robot {outcome.first_lost}{more}"
