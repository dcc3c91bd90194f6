"""Designing the filter of one plant."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from plantguard.design.ending import ending_at_rest, ending_on_trust, returning
from plantguard.design.horizon import choose_horizon, horizon_to_return
from plantguard.design.model import ScaledModel
from plantguard.design.options import COMPACT_HORIZON, Options
from plantguard.design.plant_record import Assembler
from plantguard.design.probe import Probe
from plantguard.design.reach import well_scaled_model
from plantguard.design.record import Design, TubeDesign
from plantguard.design.scales import scales
from plantguard.design.terminal.choice import choose_terminal
from plantguard.design.terminal.custom import (
    custom,
    require_invariant,
    require_safe_policy,
    traced_policy,
)
from plantguard.design.terminal.family import single_point
from plantguard.design.terminal.recurrence import Recurrent
from plantguard.design.terminal.terminal import Terminal, TerminalSet
from plantguard.design.tube.boxes import Boxed, open_tube, standstill, switching
from plantguard.design.tube.fitting import PROVED, fit, refuse_what_no_tube_covers
from plantguard.design.tube.gauge import Measure
from plantguard.design.tube.info import (
    PLACES,
    TubeInfo,
    assuming_unit_lengths,
    under_half,
    usable_shares,
    warn_if_little_is_left,
)
from plantguard.design.tube.restless import restless_tube, tube_ending_in_set
from plantguard.design.tube.rounded import rounded
from plantguard.errors import ModelError, OptionError
from plantguard.model.preparing import resting_under
from plantguard.model.states import MOST_STATES
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.actuators import Straightened
from plantguard.trusted.problem.plant import prepared
from plantguard.trusted.symbolic.functions import Function, function, value_at
from plantguard.trusted.terminal.ending import at_rest, on_trust

_MOST_VARIABLES = 1000
# For a derived horizon. Noise spoils the optimiser's warm start, so each variable costs more.
_MOST_UNCERTAIN_VARIABLES, _FEWEST_STEPS = 160, 20
_LONGEST_WITH_LEVELS = 60  # Each choice of levels has an optimisation of its own.
_SPARE_STEPS = 3  # Beyond the longest way to a standstill.

Wanted = str | TerminalSet | None


@np.errstate(all="ignore")
def design_plant(plant: PlantModel, wanted: Wanted, options: Options, probe: Probe) -> Design:
    if plant.n > MOST_STATES:
        raise ModelError(f"system has {plant.n} states, and the limit is {MOST_STATES}.")
    longest = _longest_horizon(plant)
    if options.horizon is not None and options.horizon > longest:
        raise OptionError(
            f"horizon must be at most {longest} for {plant.m} inputs, got {options.horizon}."
        )
    centred = _centred(plant, options.errors)
    given = prepared(centred, options.errors, options.dropouts, lambda each: scales(each).states)
    if straight := given.straight:
        wanted = _through_curves(wanted, straight)
        options = replace(options, weights=options.weights / straight.gains**2)
    model = well_scaled_model(given.plant)
    rest = (
        value_at(straight.actuators.curves, plant.equilibrium[1])
        if straight
        else plant.equilibrium[1]
    )
    resting_input = _resting_input(model, plant.parameters.start, rest)
    designer = _Designer(Assembler(given, model, options, resting_input), probe)
    if given.errors:
        refuse_what_no_tube_covers(model, given.errors)
    try:
        design = designer.design(wanted, straight.plant if straight else plant)
    except OptionError:
        if not (other := given.errors and (designer.stopping(wanted) or designer.rounding(wanted))):
            raise
        design = other
    if design.about.tube:
        design = design.described(
            tube=assuming_unit_lengths(design.about.tube, plant, given.blocks)
        )
    error = model.plant.integration_error[: plant.n]
    design = design.changed("problem", parameters=plant.parameters.start)
    return design.described(robot=replace(plant, integration_error=error))


def _centred(plant: PlantModel, errors: ErrorBounds | None) -> PlantModel:
    """An ending has to hold wherever a parameter drifts, so it is designed for the middle."""
    if not (errors and errors.is_drifting.any()):
        return plant
    declared = plant.parameters
    middle = np.where(errors.is_drifting, (declared.lower + declared.upper) / 2, declared.start)
    return plant if np.array_equal(middle, declared.start) else resting_under(plant, middle)


def _through_curves(wanted: Wanted, straight: Straightened[PlantModel]) -> Wanted:
    if not isinstance(wanted, TerminalSet):
        return wanted
    law, given = traced_policy(wanted, straight.plant), straight.actuators
    return replace(
        wanted, policy=lambda x: given.curves(ca.fmin(ca.fmax(law(x), given.lower), given.upper))
    )


def _longest_horizon(plant: PlantModel) -> int:
    return max(1, _MOST_VARIABLES // plant.m)


def _resting_input(model: ScaledModel, start: Array, at_start: Array) -> Function | None:
    """From the parameters to the input that holds the equilibrium. None if they do not matter."""
    if not (model.plant.rests and model.plant.driving_parameters.any()):
        return None
    p = ca.SX.sym("p", model.plant.parameters.size)
    held = single_point(model).hold(ca.vertcat(model.rest[: model.moving], p))
    return function([p], [ca.if_else(ca.mmin(p == start), at_start, held)])


@dataclass(frozen=True, eq=False)
class _Designer:
    """Each method chooses a terminal set, a horizon, and how the end of a plan is proved."""

    parts: Assembler
    probe: Probe

    def design(self, wanted: Wanted, ranges: PlantModel) -> Design:
        """`ranges` has the bounds that the usable shares refer to."""
        (_, model, options, _), errors = self.parts, self.parts.given.errors
        is_open = wanted is None and options.horizon in (None, 1)
        if errors and is_open and (found := switching(model, errors, options.compact)):
            return _in_box(self.parts, found, found.steps)
        if self.parts.model.plant.rests:
            return self.robust(errors, wanted, ranges) if errors else self.exact(wanted)
        if isinstance(wanted, TerminalSet):
            return self.robust_restless(errors, wanted) if errors else self.exact_restless(wanted)
        raise OptionError(
            "terminal: no equilibrium was found within the limits, so no terminal set can be "
            "derived. If the plant has one, pass a rough equilibrium=(x, u) to Plant. If it cannot "
            "rest, as an aircraft cannot, pass terminal=TerminalSet(constraints, policy)."
        )

    def stopping(self, wanted: Wanted) -> Design | None:
        """Plans end at a standstill under a fixed input, if that can be proved."""
        if wanted not in (None, "rest"):
            return None
        given, options = self.parts.given.without_kept_bounds(), self.parts.options
        model = self.parts.model.with_plant(given.plant)
        assert given.errors
        if not (found := standstill(model, given.errors, options.compact)):
            return None
        horizon = options.horizon or min(found.steps + _SPARE_STEPS, self._longest)
        return _in_box(self.parts._replace(given=given, model=model), found, horizon)

    def rounding(self, wanted: Wanted) -> Design | None:
        """Plans of one step end in a set to which a policy of levels returns, if one is found."""
        (_, model, options, _), errors = self.parts, self.parts.given.errors
        assert errors
        if options.horizon not in (None, 1) or not isinstance(wanted, TerminalSet | None):
            return None
        if not (found := rounded(model, errors, wanted)):
            return None
        design = self._in_set(found, 1, open_tube(model, errors, options.compact, found.depths))
        return design.described(tube=_with_sampled_losses(TubeInfo(True, PROVED), errors))

    def exact(self, wanted: Wanted) -> Design:
        _, model, options, _ = parts = self.parts
        terminal = choose_terminal(model, wanted)
        horizon = options.horizon or choose_horizon(model, terminal, self._longest)
        if terminal.ending:
            return parts.design(terminal, terminal.ending, horizon)
        if resting := ending_at_rest(parts, terminal, horizon, self.probe):
            return resting
        found = returning(model, terminal)
        return self._returning(terminal, found if _is_proved(found) else None, horizon)

    def exact_restless(self, wanted: TerminalSet) -> Design:
        model = self.parts.model
        terminal = require_safe_policy(model, custom(model, wanted))
        found = returning(model, terminal)
        return self._returning(terminal, found, self._horizon_to_return(found))

    def robust(self, errors: ErrorBounds, wanted: Wanted, ranges: PlantModel) -> Design:
        given, model, options, _ = parts = self.parts
        bare = parts.bare()

        def measure(dropouts: int) -> Measure:
            design = bare.changed("problem", dropouts=dropouts)
            return lambda tube, *place: self.probe.tube_at_rest(
                parts.on_trial(design, tube), *place
            )

        fitted = fit(given, model, wanted, measure, options)
        tube, terminal, info = fitted.tube, fitted.terminal, fitted.info
        judged, usable = fitted.narrowed, usable_shares(ranges, fitted.narrowed.plant)
        if set(under_half(usable)) & set(model.plant.state_names):
            # A tube starts thin, so a long plan may start far beyond where plans can end.
            whole = np.array(model.plant.state_bounds)
            judged = judged.with_plant(judged.plant.with_state_bounds(whole))
        horizon = options.horizon or choose_horizon(judged, terminal, self._longest)
        usable |= {PLACES: fitted.places} if fitted.places < 1 else {}
        if not errors.is_drifting.any():  # Much of what a drift takes is the plant's own motion.
            warn_if_little_is_left(usable)
        if fitted.rests:
            design = parts.design(
                terminal, at_rest(terminal.margin, terminal.policy), horizon, tube
            )
        elif (ended := tube_ending_in_set(model, errors, terminal, tube)) and _is_proved(ended[1]):
            design, info = (
                self._in_set(ended[1], horizon, ended[0]),
                _with_sampled_losses(info, errors),
            )
        else:
            ending = on_trust(terminal.margin, terminal.policy, has_errors=True)
            design = parts.design(terminal, ending, horizon, tube)
        return design.described(tube=info, usable=usable)

    def robust_restless(self, errors: ErrorBounds, wanted: TerminalSet) -> Design:
        tube, found = restless_tube(self.parts.model, errors, wanted, self.parts.options.compact)
        design = self._in_set(found, self._horizon_to_return(found), tube)
        return design.described(tube=_with_sampled_losses(TubeInfo(True, PROVED), errors))

    @property
    def _longest(self) -> int:
        """The most steps of a horizon that is derived."""
        _, model, options, _ = self.parts
        longest = _longest_horizon(model.plant)
        if options.errors:
            longest = min(longest, max(_FEWEST_STEPS, _MOST_UNCERTAIN_VARIABLES // model.m))
        if model.plant.half_gaps.any():
            longest = min(longest, _LONGEST_WITH_LEVELS)
        return min(longest, COMPACT_HORIZON) if options.compact else longest

    def _horizon_to_return(self, found: Recurrent | None) -> int:
        _, model, options, _ = self.parts
        return options.horizon or horizon_to_return(
            model, found.steps if found else 0, self._longest
        )

    def _returning(self, terminal: Terminal, found: Recurrent | None, horizon: int) -> Design:
        """Plans end in the set that was found recurrent, or else in `terminal`, on trust."""
        if found:
            return self._in_set(found, horizon)
        return ending_on_trust(self.parts, require_invariant(self.parts.model, terminal), horizon)

    def _in_set(self, found: Recurrent, horizon: int, tube: TubeDesign | None = None) -> Design:
        assert found.terminal.ending
        return self.parts.design(found.terminal, found.terminal.ending, horizon, tube)


def _in_box(parts: Assembler, found: Boxed, horizon: int) -> Design:
    assert found.terminal.ending
    design = parts.design(found.terminal, found.terminal.ending, horizon, found.tube)
    return design.described(tube=TubeInfo(True, PROVED))


def _with_sampled_losses(info: TubeInfo, errors: ErrorBounds) -> TubeInfo:
    """The terminal policy of a plant that never rests allows for a noise that is estimated."""
    if not errors.dropouts:
        return info
    return TubeInfo(False, f"{info}; beyond a plan's end, dropouts are only checked by sampling")


def _is_proved(found: Recurrent | None) -> bool:
    return found is not None and found.terminal.info.proved
