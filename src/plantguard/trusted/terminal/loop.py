"""A plant under a terminal policy and its errors, as `pg_prove_returns` follows it."""

from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.records import LoopProblem
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.sources import rounding_of, sources_of
from plantguard.trusted.problem.whole import WholePlant
from plantguard.trusted.symbolic.functions import Function, function
from plantguard.trusted.symbolic.intervals import Interval, enclose
from plantguard.trusted.symbolic.operations import roughened_by

MOST_STEPS = 3000  # In which a state has to return.
_BEYOND = 0.25  # Of a state's scale. A prediction may lie so far outside its bounds.


class LoopErrors(NamedTuple):
    """By the whole state.

    Attributes:
        given: The bounds that these come from.
        allowed: The most by which the estimate may be off. The kernel checks that at each step.
        noise: The most by which the policy's picture is off then, after predicting over the delay.
    """

    given: ErrorBounds
    disturbance: Array
    allowed: Array
    noise: Array


def loop_errors(model: WholePlant, errors: ErrorBounds, lossy: Array) -> LoopErrors | None:
    """`lossy` is a guess of what lost measurements make of the noise. None if there is no bound."""
    disturbance, noise, drifts, half_gaps = sources_of(model, errors)
    if drifts or half_gaps[model.rated].any() or errors.jitter:  # Rounding may break a rate limit.
        return None
    allowed = 1.001 * np.fmax(noise, lossy) + 1e-9 * model.scale
    seen = _after_delay(model, allowed, disturbance, errors.delay)
    return LoopErrors(errors, disturbance, allowed, seen) if np.isfinite(seen).all() else None


def _after_delay(model: WholePlant, error: Array, disturbance: Array, delay: int) -> Array:
    """How far a prediction through the delay can be off, by the largest derivatives anywhere."""
    (x, u), size = model.symbols(), model.n
    if not delay:
        return error
    if roughened_by(model.step(x, u), ca.vertcat(x, u))[:size].any():
        return np.full(size, np.inf)
    jacobian = function([x, u], [ca.vec(ca.jacobian(model.step(x, u), x).T)])
    states = Interval(*(model.box + np.outer([-_BEYOND, _BEYOND], model.scale)))
    largest = enclose(jacobian, states, Interval(model.lower, model.upper)).size()
    most = ca.evalf(largest).full().reshape(size, size)
    for _ in range(delay):
        if not np.all(error <= _BEYOND * model.scale):
            return np.full(size, np.inf)
        error = (1 + 1e-9) * (most @ error + disturbance) + 1e-9 * model.scale
    return error


def admissible(model: WholePlant, law: Function) -> Function:
    """A policy that holds the input bounds, the rate limits and the levels by how it is written."""
    x, _ = model.symbols()
    u = model.saturate(law(x))
    for place, j in enumerate(model.rated.tolist()):
        last, most = x[model.plant.n + place], model.plant.max_change[j]
        u[j] = last + 0.999 * ca.fmin(ca.fmax(u[j] - last, -most), most)
    for j, levels in enumerate(model.plant.levels):
        wanted, u[j] = u[j], levels[0] if len(levels) else u[j]
        for below, level in pairwise(levels):
            u[j] = ca.if_else(wanted > below / 2 + level / 2, level, u[j])
    return function([x], [u])


def closed_loop(
    model: WholePlant, margin: Function, policy: Function, errors: LoopErrors | None
) -> LoopProblem:
    """Its state is what the policy sees and, under errors, how far the true state is from that."""
    (seen, _), size = model.symbols(), model.n if errors else 0
    gap, noise = ca.SX.sym("gap", size), ca.SX.sym("noise", size)
    true, whole, u = seen + gap if errors else seen, ca.vertcat(seen, gap), policy(seen)
    reckoned = model.step(seen, u)
    limits = model.strict_slack(true)[: model.plant.limits.numel_out(0), :]
    moved = ca.vertcat(reckoned, model.step(true, u) - reckoned) if errors else reckoned
    rows = margin(true + noise if errors else seen)
    return LoopProblem(
        n=whole.numel(),
        limit_count=limits.numel(),
        most_steps=MOST_STEPS,
        disturbance=np.append(rounding_of(model), errors.disturbance if errors else []),
        noise=errors.noise if errors else np.zeros(0),
        step=function([whole], [ca.vertcat(moved, model.input_slack(true, u))]),
        inside=function([whole, noise], [ca.vertcat(limits, rows)]),
    )
