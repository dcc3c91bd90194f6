"""Outputs as states, so that the kernel only ever reads states and needs no other code for them.

With `w` the disturbance, and `v` the change of the parameters in a step,

    next y = h(step(x, u, p) + w, u, p + v) = h(step(x, u, p), u, p) + e.

By the mean value theorem, `|e|` is at most the largest derivative of `h` times `|w|` and `|v|`.
That is the new state's disturbance. The derivative is bounded within the plant's bounds.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from plantguard.errors import OptionError
from plantguard.trusted.arrays import Array, Indices
from plantguard.trusted.model.angles import Angles
from plantguard.trusted.model.plant import AnyModel, ErrorBounds, Model, Outputs
from plantguard.trusted.symbolic.functions import Function, Symbol, function
from plantguard.trusted.symbolic.intervals import Interval, enclose
from plantguard.trusted.symbolic.operations import jumping_by
from plantguard.trusted.symbolic.replay import replayed

_ROUNDING = 1e-14  # Of an output's size.


def read_states(plant: Model) -> Indices:
    """By output: the state that it simply is, or else a new one after the plant's own."""
    assert plant.outputs
    x, u, p = plant.outputs.values.sx_in()
    found: list[int] = []
    for value in ca.vertsplit(plant.outputs.values(x, u, p)):
        same = [i for i in range(plant.n) if ca.is_equal(value, x[i]) and i not in found]
        found.append(same[0] if same else max([plant.n - 1, *found]) + 1)
    return np.array(found)


def with_output_states(plant: AnyModel, errors: ErrorBounds) -> tuple[AnyModel, ErrorBounds]:
    """The result has no outputs, and measures the states that `read_states` gives."""
    assert plant.outputs
    outputs, read, n = plant.outputs, read_states(plant), plant.n
    new = np.flatnonzero(read >= n).tolist()
    count, whole = len(new), ca.SX.sym("x", n + len(new))

    def on_whole(given: Function) -> Function:
        others = given.sx_in()[1:]
        return function([whole, *others], [given(whole[:n], *others)])

    def padded(values: Array, filling: float | Array) -> Array:
        more = np.broadcast_to(filling, (*np.shape(values)[:-1], count))
        return np.concatenate([values, more], axis=-1)

    _, u, p = plant.parametric.sx_in()
    following, anything = plant.parametric(whole[:n], u, p), np.array([[-np.inf], [np.inf]])
    step = ca.vertcat(following, outputs.values(following, u, p)[new, :])
    at_rest = outputs.values(*plant.equilibrium, plant.parameters.start).full().ravel()[new]
    lower, upper = padded(np.array(plant.state_bounds), anything)
    lower[read] = np.maximum(lower[read], outputs.bounds[0])
    upper[read] = np.minimum(upper[read], outputs.bounds[1])
    names = [*plant.state_names, *(outputs.names[k] for k in new)]
    angles = Angles(plant.angles.indices, tuple(names), lower, upper)
    angles.centre_on(plant.equilibrium[0])
    noise = np.full(n + count, np.inf)
    noise[read] = errors.noise
    added = _effect(plant, outputs, errors)[new]
    return replace(
        plant,
        n=n + count,
        state_names=tuple(names),
        equilibrium=(padded(plant.equilibrium[0], at_rest), plant.equilibrium[1]),
        angles=angles,
        parametric=function([whole, u, p], [step]),
        ode=None if count else plant.ode,
        flow=None if count else plant.flow,
        integration_error=padded(plant.integration_error, 0),
        constraints=on_whole(plant.constraints),
        input_constraints=on_whole(plant.input_constraints),
        brake=on_whole(plant.brake),
        outputs=None,
        start_bounds=padded(plant.start_bounds, anything),
    ), errors._replace(
        disturbance=padded(errors.disturbance, added + _ROUNDING * np.abs(at_rest)),
        noise=noise,
        slip=padded(errors.slip, 0),
    )


def _as_magnitude(_: int, value: Symbol, __: list[Symbol]) -> Symbol:
    """CasADi's derivative of `fmax` has a quotient that intervals cannot bound at the kink."""
    if value.op() not in (ca.OP_FMIN, ca.OP_FMAX):
        return value
    a, b, sign = value.dep(0), value.dep(1), 1 if value.op() == ca.OP_FMAX else -1
    return (a + b + sign * ca.fabs(a - b)) / 2


def _effect(plant: Model, outputs: Outputs, errors: ErrorBounds) -> Array:
    """By output: the most that one step's disturbance and drift do to it."""
    pushes, changes = errors.disturbance + plant.integration_error, np.abs(errors.drift).max(axis=0)
    x, u, p = outputs.values.sx_in()
    values, sizes = (
        replayed(outputs.values, changed=_as_magnitude)(x, u, p),
        np.append(pushes, changes),
    )
    moved = np.flatnonzero(sizes).tolist()
    by = ca.vertcat(x, p)[moved, :]
    slopes = function([x, u, p], [ca.vec(ca.jacobian(values, by).T)])
    boxes = (
        Interval(plant.state_bounds[0] - pushes, plant.state_bounds[1] + pushes),
        Interval(*plant.input_bounds),
        Interval(plant.parameters.lower - errors.beyond, plant.parameters.upper + errors.beyond),
    )
    largest = ca.evalf(enclose(slopes, *boxes).size()).full().reshape(values.numel(), by.numel())
    effect = (1 + 1e-9) * largest @ sizes[sizes != 0]
    for k, name in enumerate(outputs.names):
        if not np.isfinite(effect[k]) or jumping_by(values[k], ca.vertcat(x, p, u))[moved].any():
            raise OptionError(
                f"uncertainty cannot be honoured, because the slope of the output {name} has no "
                "bound within the state_bounds. Bound the states that it depends on, keep them "
                "clear of its poles, and write it with no jump: use fmin and fmax for if_else."
            )
    return np.asarray(effect)
