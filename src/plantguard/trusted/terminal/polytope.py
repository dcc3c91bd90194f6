"""The largest polytope that a linear plant never leaves under a linear feedback.

It starts from the limits. Every facet, one step on, either is implied by the others or joins them.
A linear program decides which, to within its tolerance of 1e-10.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.optimize import linprog

from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.header import EndingKind
from plantguard.trusted.problem.whole import WholePlant, positive
from plantguard.trusted.symbolic.functions import Function, function, sparse, value_at
from plantguard.trusted.symbolic.operations import is_affine
from plantguard.trusted.terminal.ending import Ending, at_rest

MOST_FACETS = 400
_REDUNDANT = 1e-11
_MOST_MAGNIFIED = 100  # Beyond this, the tolerances would no longer be small beside a limit.
# From an unstable equilibrium that takes all of an input to hold, rounding is a fall for good.
_AUTHORITY = 0.99


class Polytope(NamedTuple):
    """`sources` has, for each facet, the row of `limits_under` that it serves."""

    ending: Ending
    sources: list[int]


def limits_under(model: WholePlant, law: Function) -> Function:
    """All limits, and then the finite input bounds, scaled and under an unclipped feedback."""
    x, _ = model.symbols()
    rows = [model.limits(x) / positive(model.units), model.input_slack(x, law(x))]
    for sign, bound in ((1, model.lower), (-1, model.upper)):
        usable = model.rest_input + _AUTHORITY * (bound - model.rest_input)
        margin = sign * (law(x) - usable) / model.input_scale
        rows += [margin[int(i)] for i in np.flatnonzero(np.isfinite(bound))]
    return function([x], [ca.vertcat(*rows)])


def invariant_polytope(
    model: WholePlant, gain: Array, cuts: Array, cut_sources: list[int]
) -> Polytope | None:
    """None if the plant is not linear, or there would be too many facets.

    The feedback is `gain` times the scaled error. Each of `cuts` is one more facet to start from,
    with the margin of the limit in `cut_sources`.
    """
    x, _ = model.symbols()
    error = (x - model.rest) / model.scale
    law = function([x], [model.rest_input + model.input_scale * (sparse(gain) @ error)])
    limits = limits_under(model, law)
    following = function([x], [(model.step(x, law(x)) - model.rest) / model.scale])
    drift = np.abs(value_at(following, model.rest)).max()
    is_at_rest = drift <= 10 * _REDUNDANT and model.magnification <= _MOST_MAGNIFIED
    if not (is_at_rest and is_affine(ca.vertcat(following(x), limits(x)), x)):
        return None
    closed, margins = model.jacobian_at_rest(following), value_at(limits, model.rest)
    facets, sources = (
        [*-model.jacobian_at_rest(limits), *cuts],
        [*range(len(margins)), *cut_sources],
    )
    for index, facet in enumerate(facets):  # The list grows meanwhile.
        if len(facets) > MOST_FACETS:
            return None
        if not _implied(facet @ closed, margins[sources[index]], facets, margins[sources]):
            facets.append(facet @ closed)
            sources.append(sources[index])
    rows = sparse(np.reshape(facets, (len(facets), model.n)))
    margin = function([x], [ca.vertcat(margins[sources] - rows @ error, 1)])
    record = at_rest(margin, function([x], [model.saturate(law(x))])).record
    return Polytope(Ending(record.changed(kind=EndingKind.ENDS_IN_SET), True, model), sources)


def _implied(row: Array, side: float, rows: list[Array], sides: Array) -> bool:
    tolerances = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    result = linprog(-row, np.array(rows), sides, bounds=(None, None), options=tolerances)
    return bool(result.status == 0 and -result.fun <= side + _REDUNDANT)
