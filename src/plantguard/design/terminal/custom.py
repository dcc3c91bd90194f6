"""The user's own terminal set, checked like a derived one."""

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.search import EVIDENCE, SAMPLES, Explorer
from plantguard.design.terminal.terminal import UNNAMED, Shape, Terminal, TerminalInfo, TerminalSet
from plantguard.errors import OptionError
from plantguard.model.traced import PlantModel
from plantguard.model.tracing import trace, trace_constraints
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.angles import repeating
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, function, value_at
from plantguard.trusted.symbolic.operations import is_affine

_STEPS, _FORGIVEN = 2000, 1e-4


def traced_policy(given: TerminalSet, plant: PlantModel) -> Function:
    law, _ = trace("terminal.policy", given.policy, plant.n)
    if law.numel_out(0) != plant.m:
        raise OptionError(
            f"terminal.policy() returned {law.numel_out(0)} values, but the plant has {plant.m} "
            "inputs. Return one value per input."
        )
    return law


def custom(model: ScaledModel, given: TerminalSet) -> Terminal:
    n, rated = model.plant.n, model.rated.tolist()
    constraints, _ = trace_constraints(
        "terminal.constraints", given.constraints, model.plant.parameters, n
    )
    law = traced_policy(given, model.plant)
    x, _ = model.symbols()
    constraints, law = (repeating(f, model.plant.angles, is_step=False) for f in (constraints, law))
    policy = function([x], [model.saturate(law(x[:n]))])
    # Under a rate limit, the policy must also be within reach of the last input.
    jumps = [policy(x)[i] - x[n + k] for k, i in enumerate(rated)]
    reach = [
        model.plant.max_change[i] + s * j
        for i, j in zip(rated, jumps, strict=True)
        for s in (1, -1)
    ]
    rows = function([x], [ca.vertcat(constraints(x[:n], x[model.moving :, :]), *reach, 1)])
    margin, units, _ = model.normalised(rows)
    strict = function([x], [rows(x) / model.strict_units(rows, units)])

    if not len(Explorer(model, strict).sample(SAMPLES)):
        raise OptionError(
            "terminal: no state within the plant's limits was found in the set. "
            "Its constraints must be >= 0 inside it."
        )
    info = TerminalInfo("custom", False, "your own set", EVIDENCE)
    return Terminal(info, strict, policy, _shape(model, margin))


def require_invariant(model: ScaledModel, terminal: Terminal) -> Terminal:
    explorer, n = Explorer(model, terminal.margin), model.plant.n
    if (state := explorer.escape(terminal.policy, explorer.sample(SAMPLES))) is not None:
        u = value_at(terminal.policy, state)
        raise OptionError(
            f"terminal: the set is not invariant. From {_shown(model, state)} the policy gives "
            f"u = {u} and the next state {value_at(model.step, state, u)[:n]}, which leaves the "
            "set or breaks a limit. Shrink the set, or change the policy."
        )
    return terminal


def require_safe_policy(model: ScaledModel, terminal: Terminal) -> Terminal:
    """For a set that the plant may leave, as long as the policy holds the limits."""
    x, _ = model.symbols()
    u, own = terminal.policy(x), len(model.plant.limit_names)
    limits = ca.vertcat(model.slack(x)[:own, :], model.input_slack(x, u))
    advance = RowEvaluator(function([x], [model.step(x, u), limits]))
    starts = states = Explorer(model, terminal.margin).sample(200)
    for step in range(_STEPS):
        states, room = advance(states)
        for row, limit in np.argwhere(~(room >= -_FORGIVEN)):
            name = [*model.plant.limit_names, *model.plant.input_labels][limit]
            raise OptionError(
                f"terminal: from {_shown(model, starts[row])} the policy breaks {name} after "
                f"{step} steps. Shrink the set, or change the policy."
            )
    return terminal


def _shown(model: ScaledModel, state: Array) -> str:
    p = f" and p = {state[model.moving :]}" * (model.n > model.moving)
    return f"x = {state[: model.plant.n]}{p}"


def _shape(model: ScaledModel, margin: Function) -> Shape:
    """The set with its first ellipsoid written as a norm, which the optimiser handles best."""
    x, _ = model.symbols()
    values, slopes = margin(x), np.zeros(margin.numel_out(0))
    for i in range(values.numel()):
        gradient = ca.gradient(values[i], x) * model.scale
        if is_affine(values[i], x) or not is_affine(gradient, x):
            continue
        curvature = -model.jacobian_at_rest(function([x], [gradient])) / 2
        slope = value_at(function([x], [gradient]), model.rest)
        sizes, axes = np.linalg.eigh(curvature)
        keep = sizes > 1e-12 * np.abs(sizes).max()
        centre = axes[:, keep] @ (axes[:, keep].T @ slope / (2 * sizes[keep]))
        peak = value_at(margin, model.rest + model.scale * centre)[i]
        convex = keep.any() and sizes[0] > -1e-12 * sizes[-1]
        if convex and peak > 0 and np.allclose(2 * curvature @ centre, slope):
            root = np.sqrt(sizes[keep] / sizes[-1])[:, None] * axes[:, keep].T
            values[i], slopes[i] = np.sqrt(peak / sizes[-1]), 1.0
            z = ca.DM(root) @ (model.error(x, model.rest) - centre)
            return Shape(function([x], [values, z]), slopes, [UNNAMED] * len(slopes))
    return Shape(function([x], [values, ca.SX(0, 1)]), slopes, [UNNAMED] * len(slopes))
