"""Putting together what the ladder needs for each kind of system."""

from typing import Any, NamedTuple

import numpy as np

from plantguard._arrays import Array, describe, read_array, read_count, read_number
from plantguard._clock import Clock
from plantguard._exact import ExactObserver
from plantguard._planning import Cost, Observer, Planner, Verifier
from plantguard.errors import ModelError, OptionError
from plantguard.fleet import Fleet
from plantguard.fleet._body import point_body
from plantguard.fleet._planner import FleetPlanner
from plantguard.fleet._verifier import FleetVerifier
from plantguard.plant import Plant
from plantguard.single._horizon import choose_horizon
from plantguard.single._planner import SinglePlanner
from plantguard.single._reach import well_scaled_model
from plantguard.single._verifier import SingleVerifier
from plantguard.single.terminal._choice import choose_terminal
from plantguard.single.terminal._terminal import TerminalInfo

_LONGEST_HORIZON = 500
_MOST_VARIABLES = 1000
_MOST_STATES = 40


class Setup(NamedTuple):
    """One system, ready for the ladder.

    Attributes:
        plant: The plant, or one robot of the fleet.
        rest: The resting input, in the shape of a command.
    """

    plant: Plant
    rest: Array
    state_scale: Array
    input_scale: Array
    cost: Cost
    horizon: int
    terminal: TerminalInfo
    planner: Planner
    verifier: Verifier
    observer: Observer
    clock: Clock


@np.errstate(all="ignore")
def set_up(
    system: Plant | Fleet,
    horizon: int | None,
    terminal: Any,
    deadline: float | None,
    weights: Any,
    smoothing: float,
) -> Setup:
    if not isinstance(system, Plant | Fleet):
        raise ModelError(f"system must be a Plant or a Fleet, got {describe(system)}.")
    if horizon is not None:
        horizon = read_count("horizon", horizon, _LONGEST_HORIZON, OptionError)
    clock = Clock(None if deadline is None else read_number("deadline", deadline, OptionError))
    cost = _read_cost(weights, smoothing, system.robot if isinstance(system, Fleet) else system)
    if isinstance(system, Fleet):
        return _fleet(system, horizon or 1, terminal, cost, clock)
    return _single(system, horizon, terminal, cost, clock)


def _fleet(fleet: Fleet, horizon: int, terminal: Any, cost: Cost, clock: Clock) -> Setup:
    if terminal is not None and terminal != "rest":
        raise OptionError("terminal: a fleet's plans always end at rest. Leave terminal out.")
    text = "every robot at rest; invariance proved for each plan by the verifier"
    lower, upper = fleet.robot.input_bounds
    body = point_body(fleet)
    return Setup(
        plant=fleet.robot,
        rest=fleet._rest,
        state_scale=np.ones(fleet.robot._n),
        input_scale=(upper - lower) / 2,
        cost=cost,
        horizon=horizon,
        terminal=TerminalInfo("rest", True, text),
        planner=FleetPlanner(fleet, body, horizon, cost.weights, clock),
        verifier=FleetVerifier(fleet, body, horizon),
        observer=ExactObserver(fleet.robot._n),
        clock=clock,
    )


def _single(plant: Plant, horizon: int | None, wanted: Any, cost: Cost, clock: Clock) -> Setup:
    if plant._n > _MOST_STATES:
        raise ModelError(f"system has {plant._n} states, and the limit is {_MOST_STATES}.")
    longest = max(1, _MOST_VARIABLES // plant._m)
    if horizon is not None and horizon > longest:
        raise OptionError(
            f"horizon must be at most {longest} for {plant._m} inputs, got {horizon}."
        )
    model = well_scaled_model(plant)
    terminal = choose_terminal(model, wanted)
    horizon = horizon or min(choose_horizon(model, terminal), longest)
    return Setup(
        plant=plant,
        rest=model.rest_input,
        state_scale=model.scale[: plant._n],
        input_scale=model.input_scale,
        cost=cost,
        horizon=horizon,
        terminal=terminal.info,
        planner=SinglePlanner(model, terminal, horizon, cost, clock),
        verifier=SingleVerifier(model, terminal.margin, horizon),
        observer=ExactObserver(plant._n, model.extend),
        clock=clock,
    )


def _read_cost(weights: Any, smoothing: float, plant: Plant) -> Cost:
    given = np.ones(plant._m) if weights is None else weights
    read = read_array("weights", given, (plant._m,), OptionError)
    if not np.all((read > 0) & np.isfinite(read)):
        raise OptionError(f"weights must be finite and above zero, got {read}.")
    return Cost(read, read_number("smoothing", smoothing, OptionError, zero=True))
