"""Designing the filter of one plant."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from plantguard.design.actuators import straightened
from plantguard.design.horizon import choose_horizon, horizon_to_return
from plantguard.design.model import ScaledModel
from plantguard.design.options import COMPACT_HORIZON, Options
from plantguard.design.plant_record import assembled, with_tube, without_terminal_set
from plantguard.design.probe import Probe
from plantguard.design.reach import well_scaled_model
from plantguard.design.record import Design, Ending, TubeDesign
from plantguard.design.tail import ending_in_set, on_trust, returning, with_tail
from plantguard.design.terminal.choice import choose_terminal
from plantguard.design.terminal.custom import custom, require_invariant, require_safe_policy
from plantguard.design.terminal.family import single_point
from plantguard.design.terminal.recurrence import Recurrent
from plantguard.design.terminal.terminal import Terminal, TerminalSet
from plantguard.design.tube.fitting import PROVED, fit, refuse_what_no_tube_covers
from plantguard.design.tube.gauge import Measure
from plantguard.design.tube.info import (
    PLACES,
    TubeInfo,
    assuming_unit_lengths,
    usable_shares,
    warn_if_little_is_left,
)
from plantguard.design.tube.restless import restless_tube, tube_ending_in_set
from plantguard.errors import ModelError, OptionError
from plantguard.model.kernel import Function, function
from plantguard.model.rotations import pull_on, unit_blocks, with_unit_lengths
from plantguard.model.traced import PlantModel
from plantguard.model.uncertainty import ErrorBounds

_MOST_VARIABLES = 1000
# For a derived horizon. Noise spoils the optimiser's warm start, so each variable costs more.
_MOST_UNCERTAIN_VARIABLES, _FEWEST_STEPS = 160, 20
_MOST_STATES = 100

Wanted = str | TerminalSet | None


@np.errstate(all="ignore")
def design_plant(plant: PlantModel, wanted: Wanted, options: Options, probe: Probe) -> Design:
    if plant.n > _MOST_STATES:
        raise ModelError(f"system has {plant.n} states, and the limit is {_MOST_STATES}.")
    longest = _longest_horizon(plant)
    if options.horizon is not None and options.horizon > longest:
        raise OptionError(
            f"horizon must be at most {longest} for {plant.m} inputs, got {options.horizon}."
        )
    if not plant.rests and not isinstance(wanted, TerminalSet):
        raise OptionError(
            "terminal: no equilibrium was found within the limits, so no terminal set can be "
            "derived. If the plant has one, pass a rough equilibrium=(x, u) to Plant. If it cannot "
            "rest, as an aircraft cannot, pass terminal=TerminalSet(constraints, policy)."
        )
    if (straight := straightened(plant)) is None:
        return _design(plant, wanted, options, probe)
    design = _design(straight.plant, straight.terminal(wanted), straight.options(options), probe)
    given = replace(plant, integration_error=design.about.robot.integration_error)
    return replace(design, actuators=straight.actuators).described(robot=given)


def _longest_horizon(plant: PlantModel) -> int:
    return max(1, _MOST_VARIABLES // plant.m)


def _design(plant: PlantModel, wanted: Wanted, options: Options, probe: Probe) -> Design:
    """With or without errors, for a plant that can rest or one that cannot."""
    blocks = unit_blocks(plant) if options.errors else []
    model = well_scaled_model(with_unit_lengths(plant, blocks))
    designer = _Designer(plant, model, options, probe)
    restless = wanted if isinstance(wanted, TerminalSet) and not plant.rests else None
    if not options.errors:
        design = designer.exact_restless(restless) if restless else designer.exact(wanted)
        return replace(design, resting_input=_resting_input(model))
    pushes = options.errors.disturbance + pull_on(plant.n, blocks)
    errors = options.errors._replace(disturbance=pushes)
    refuse_what_no_tube_covers(model, errors)
    design = (
        designer.robust_restless(errors, restless) if restless else designer.robust(errors, wanted)
    )
    assert design.about.tube
    design = design.described(tube=assuming_unit_lengths(design.about.tube, plant, blocks))
    return replace(design, resting_input=_resting_input(model))


def _resting_input(model: ScaledModel) -> Function | None:
    """From the parameters to the input that holds the equilibrium. None if they do not matter."""
    if not (model.plant.rests and model.plant.driving_parameters.any()):
        return None
    p = ca.SX.sym("p", model.plant.parameters.size)
    held = single_point(model).hold(ca.vertcat(model.rest[: model.moving], p))
    is_start = ca.mmin(p == model.plant.parameters.start)
    return function([p], [ca.if_else(is_start, model.rest_input, held)])


@dataclass(frozen=True, eq=False)
class _Designer:
    """Each method chooses a terminal set, a horizon, and how the end of a plan is proved.

    Attributes:
        plant: As the user gave it.
    """

    plant: PlantModel
    model: ScaledModel
    options: Options
    probe: Probe

    def exact(self, wanted: Wanted) -> Design:
        model, options = self.model, self.options
        terminal = choose_terminal(model, wanted)
        horizon = options.horizon or choose_horizon(model, terminal, self._longest)
        design = assembled(model, terminal, options, horizon)
        if terminal.info.proved:
            return design
        if resting := with_tail(design, model, terminal, self.probe):
            return resting
        found = returning(model, terminal, self.probe)
        return self._returning(terminal, found if _is_proved(found) else None, horizon)

    def exact_restless(self, wanted: TerminalSet) -> Design:
        terminal = require_safe_policy(self.model, custom(self.model, wanted))
        found = returning(self.model, terminal, self.probe)
        return self._returning(terminal, found, self._horizon_to_return(found))

    def robust(self, errors: ErrorBounds, wanted: Wanted) -> Design:
        model, options = self.model, self.options
        bare = without_terminal_set(model, options)

        def measure(dropouts: int) -> Measure:
            design = replace(bare, dropouts=dropouts)
            return lambda tube, *place: self.probe.tube_at_rest(with_tube(design, tube), *place)

        fitted = fit(model, errors, wanted, measure, options)
        tube, terminal = fitted.tube, fitted.terminal
        horizon = options.horizon or choose_horizon(fitted.narrowed, terminal, self._longest)
        usable = usable_shares(self.plant, fitted.narrowed.plant)
        usable |= {PLACES: fitted.places} if fitted.places < 1 else {}
        warn_if_little_is_left(usable)
        if tube.ending is Ending.ON_TRUST:
            ended = tube_ending_in_set(model, errors, terminal, tube, self.probe)
            if ended and _is_proved(ended[1]):
                tube, terminal = ended[0], ended[1].terminal
        design = with_tube(assembled(model, terminal, options, horizon), tube)
        return design.described(tube=_with_sampled_losses(fitted.info, tube, errors), usable=usable)

    def robust_restless(self, errors: ErrorBounds, wanted: TerminalSet) -> Design:
        model, options = self.model, self.options
        tube, found = restless_tube(model, errors, wanted, self.probe, options.compact)
        design = assembled(model, found.terminal, options, self._horizon_to_return(found))
        info = TubeInfo(True, PROVED)
        return with_tube(design, tube).described(tube=_with_sampled_losses(info, tube, errors))

    @property
    def _longest(self) -> int:
        """The most steps of a horizon that is derived."""
        longest = _longest_horizon(self.plant)
        if self.options.errors:
            longest = min(longest, max(_FEWEST_STEPS, _MOST_UNCERTAIN_VARIABLES // self.plant.m))
        return min(longest, COMPACT_HORIZON) if self.options.compact else longest

    def _horizon_to_return(self, found: Recurrent | None) -> int:
        steps = found.steps if found else 0
        return self.options.horizon or horizon_to_return(self.model, steps, self._longest)

    def _returning(self, terminal: Terminal, found: Recurrent | None, horizon: int) -> Design:
        """Plans end in the set that was found recurrent, or else in `terminal`, on trust."""
        model, options = self.model, self.options
        if found:
            return ending_in_set(assembled(model, found.terminal, options, horizon))
        return on_trust(assembled(model, require_invariant(model, terminal), options, horizon))


def _with_sampled_losses(info: TubeInfo, tube: TubeDesign, errors: ErrorBounds) -> TubeInfo:
    """The terminal policy of a plant that never rests allows for a noise that is estimated."""
    if not errors.dropouts or tube.ending is not Ending.IN_SET:
        return info
    return TubeInfo(False, f"{info}; beyond a plan's end, dropouts are only checked by sampling")


def _is_proved(found: Recurrent | None) -> bool:
    return found is not None and found.terminal.info.proved
