"""Putting together what the ladder needs for each kind of system."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from plantguard.design.body import Body, box_body, point_body
from plantguard.design.boxes import box_step
from plantguard.design.horizon import choose_horizon
from plantguard.design.reach import well_scaled_model
from plantguard.design.terminal.choice import choose_terminal
from plantguard.design.terminal.terminal import TerminalInfo
from plantguard.design.tube.fitting import fit
from plantguard.design.tube.tube import TubeInfo
from plantguard.errors import ModelError, OptionError
from plantguard.model.arrays import Array, describe, read_array, read_count, read_number
from plantguard.model.braking import LONGEST_HORIZON
from plantguard.model.fleet import FleetModel, robot_of
from plantguard.model.plant import PlantModel
from plantguard.model.uncertainty import ErrorBounds, Uncertainty, error_bounds, turning_states
from plantguard.runtime.clock import Clock
from plantguard.runtime.estimator import Estimator
from plantguard.runtime.exact import ExactObserver
from plantguard.runtime.fleet.detours import Detours
from plantguard.runtime.fleet.observer import BoxObserver, with_radii
from plantguard.runtime.fleet.obstacles import ObstacleHazard
from plantguard.runtime.fleet.planner import FleetPlanner
from plantguard.runtime.fleet.verifier import FleetVerifier
from plantguard.runtime.fleet.world import World
from plantguard.runtime.planning import Cost, Observer, Planner, Verifier
from plantguard.runtime.single.planner import SinglePlanner
from plantguard.runtime.single.verifier import SingleVerifier
from plantguard.runtime.tube.observer import TubeObserver
from plantguard.runtime.tube.planner import TubePlanner
from plantguard.runtime.tube.verifier import TubeVerifier

_MOST_ROBOT_STEPS = 500_000
_MOST_VARIABLES = 1000
_MOST_STATES = 40


class Options(NamedTuple):
    """A filter's arguments, once read. `terminal` is left to the kind of system."""

    horizon: int | None
    terminal: Any
    errors: ErrorBounds | None
    clock: Clock
    cost: Cost
    unstick: bool


class Setup(NamedTuple):
    """One system, ready for the ladder.

    Attributes:
        plant: The plant, or one robot of the fleet.
        rest: The resting input, in the shape of a command.
        world, body, detours: A fleet's.
    """

    options: Options
    plant: PlantModel
    rest: Array
    state_scale: Array
    input_scale: Array
    horizon: int
    terminal: TerminalInfo
    tube: TubeInfo | None
    observer: Observer
    planner: Planner
    verifier: Verifier
    world: World | None = None
    body: Body | None = None
    detours: Detours | None = None


@np.errstate(all="ignore")
def set_up(
    system: PlantModel | FleetModel,
    horizon: int | None,
    terminal: Any,
    uncertainty: Uncertainty | None,
    deadline: float | None,
    weights: Any,
    smoothing: float,
    unstick: bool,
) -> Setup:
    plant = robot_of(system)
    if horizon is not None:
        horizon = read_count("horizon", horizon, LONGEST_HORIZON, OptionError)
    clock = Clock(None if deadline is None else read_number("deadline", deadline, OptionError))
    errors, cost = _read_errors(uncertainty, system, plant), _read_cost(weights, smoothing, plant)
    if not isinstance(unstick, bool | np.bool_):
        raise OptionError(f"unstick must be True or False, got {unstick!r}.")
    if unstick and system is plant:
        raise OptionError("unstick is for fleets. Leave it out for one plant.")
    options = Options(horizon, terminal, errors, clock, cost, bool(unstick))
    return _fleet(system, options) if isinstance(system, FleetModel) else _single(system, options)


def _fleet(fleet: FleetModel, options: Options) -> Setup:
    if options.terminal is not None and options.terminal != "rest":
        raise OptionError("terminal: a fleet's plans always end at rest. Leave terminal out.")
    robot, errors, steps = fleet.robot, options.errors, fleet.braking.steps
    if steps is None and options.horizon is None:
        raise OptionError(
            "horizon is needed, because the robot's speed has no bounds. Give either."
        )
    horizon = options.horizon or min((steps or 0) + 1, LONGEST_HORIZON)
    if horizon * fleet.size > _MOST_ROBOT_STEPS:
        raise OptionError(
            f"horizon times robots must be at most {_MOST_ROBOT_STEPS:,}, got {horizon} times "
            f"{fleet.size:,}. Shorten the horizon."
        )
    body, step = box_body(fleet, errors) if errors else (point_body(fleet), None)
    fixed, swept = fleet.obstacles, fleet.between_samples
    world = World(ObstacleHazard(fixed, fleet.wall_margin, swept=swept) if fixed else None)
    verifier = FleetVerifier(fleet, body, world, horizon)
    observer: Observer = ExactObserver(robot.n, partial(with_radii, fleet.radii[:, None]))
    tube = None
    if errors:
        estimator = Estimator(robot, errors, step, fleet.rest, turning_states(robot, fleet.limited))
        observer = BoxObserver(robot.n, fleet.radii, estimator, verifier)
        tube = TubeInfo(
            True, "a box around each robot; proved for each plan by interval arithmetic"
        )
    text = "every robot at rest; invariance proved for each plan by the verifier"
    planner = FleetPlanner(fleet, body, world, horizon, options.cost.weights, options.clock)
    return Setup(
        options=options,
        plant=robot,
        rest=fleet.rest,
        state_scale=np.ones(robot.n),
        input_scale=np.ptp(robot.input_bounds, axis=0) / 2,
        horizon=horizon,
        terminal=TerminalInfo("rest", True, text),
        tube=tube,
        observer=observer,
        planner=planner,
        verifier=verifier,
        world=world,
        body=body,
        detours=Detours(planner, fleet.rest, robot.dt) if options.unstick else None,
    )


def _single(plant: PlantModel, options: Options) -> Setup:
    if plant.n > _MOST_STATES:
        raise ModelError(f"system has {plant.n} states, and the limit is {_MOST_STATES}.")
    longest, errors = max(1, _MOST_VARIABLES // plant.m), options.errors
    if options.horizon is not None and options.horizon > longest:
        raise OptionError(
            f"horizon must be at most {longest} for {plant.m} inputs, got {options.horizon}."
        )
    model, tube = well_scaled_model(plant), None
    state_scale = model.scale[: plant.n]
    if errors:
        tube, model, terminal = fit(model, errors, options.terminal)
    else:
        terminal = choose_terminal(model, options.terminal)
    horizon = options.horizon or min(choose_horizon(model, terminal), longest)
    centre = SinglePlanner(model, terminal, horizon, options.cost, options.clock)

    parts: tuple[Observer, Planner, Verifier]
    if errors and tube:
        step, turning = box_step(plant, errors), plant.angles.indices
        estimator = Estimator(plant, errors, step, model.rest_input, turning)
        verifier = TubeVerifier(plant, step, model, terminal.margin, horizon)
        observer = TubeObserver(model, tube, errors.delay, estimator, verifier)
        parts = observer, TubePlanner(centre), verifier
    else:
        exact = SingleVerifier(model, terminal.margin, horizon)
        parts = ExactObserver(plant.n, model.extend), centre, exact
    sizes = model.rest_input, state_scale, model.input_scale, horizon
    return Setup(options, plant, *sizes, terminal.info, tube.info if tube else None, *parts)


def _read_errors(
    uncertainty: Uncertainty | None, system: PlantModel | FleetModel, plant: PlantModel
) -> ErrorBounds | None:
    if uncertainty is None:
        return None
    if not isinstance(uncertainty, Uncertainty):
        raise OptionError(
            "uncertainty must be an Uncertainty(disturbance, noise, delay), "
            f"got {describe(uncertainty)}."
        )
    errors = error_bounds(uncertainty, plant.n)
    for i in turning_states(plant, system.limited) if system is not plant else plant.angles.indices:
        span = np.nan_to_num(np.ptp(plant.state_bounds, axis=0)[i], posinf=0)
        if errors.noise[i] >= (most := min(np.pi - span / 2, 1)):
            raise OptionError(
                f"uncertainty: the noise on the angle {plant.state_names[i]} must be below "
                f"{most:.3g}, or a measurement could be taken for one a turn away."
            )
    return errors if errors.delay or np.any(errors[:3]) else None


def _read_cost(weights: Any, smoothing: float, plant: PlantModel) -> Cost:
    given = np.ones(plant.m) if weights is None else weights
    read = read_array("weights", given, (plant.m,), OptionError)
    if not np.all((read > 0) & np.isfinite(read)):
        raise OptionError(f"weights must be finite and above zero, got {read}.")
    return Cost(read, read_number("smoothing", smoothing, OptionError, zero=True))
