"""The user's own terminal set, checked like a derived one."""

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.search import EVIDENCE, SAMPLES, Explorer
from plantguard.design.terminal.terminal import UNNAMED, Shape, Terminal, TerminalInfo, TerminalSet
from plantguard.errors import OptionError
from plantguard.model.kernel import Function, function, value_at
from plantguard.model.operations import is_affine
from plantguard.model.tracing import trace, trace_constraints
from plantguard.model.turns import repeating


def custom(model: ScaledModel, given: TerminalSet) -> Terminal:
    n, rated = model.plant.n, model.rated.tolist()
    constraints, _ = trace_constraints(
        "terminal.constraints", given.constraints, n, model.plant.parameters
    )
    law, _ = trace("terminal.policy", given.policy, n)
    if law.numel_out(0) != model.m:
        raise OptionError(
            f"terminal.policy() returned {law.numel_out(0)} values, but the plant has {model.m} "
            "inputs. Return one value per input."
        )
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
    margin, strict, *_ = model.normalised(
        function([x], [ca.vertcat(constraints(x[:n], x[model.moving :, :]), *reach, 1)])
    )

    explorer = Explorer(model, strict)
    points = explorer.sample(SAMPLES)
    if not len(points):
        raise OptionError(
            "terminal: no state within the plant's limits was found in the set. "
            "Its constraints must be >= 0 inside it."
        )
    if (state := explorer.escape(policy, points)) is not None:
        u = value_at(policy, state)
        p = f" and p = {state[model.moving :]}" * (model.n > model.moving)
        raise OptionError(
            f"terminal: the set is not invariant. From x = {state[:n]}{p} the policy gives u = {u} "
            f"and the next state {value_at(model.step, state, u)[:n]}, which is outside the set "
            "or the limits. Shrink the set, or change the policy."
        )
    info = TerminalInfo("custom", False, "your own set", EVIDENCE)
    return Terminal(info, strict, policy, _shape(model, margin))


def _shape(model: ScaledModel, margin: Function) -> Shape:
    """The set with its first ellipsoid written as a norm, which the optimiser handles best."""
    x, _ = model.symbols()
    values, slopes = margin(x), np.zeros(margin.numel_out(0))
    for i in range(values.numel()):
        gradient = ca.gradient(values[i], x) * model.scale
        if is_affine(values[i], x) or not is_affine(gradient, x):
            continue
        curvature = -model.slope(function([x], [gradient])) / 2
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
