"""Inputs that no linear feedback can use as they are: pinned ones, and those that are flat at rest.

If the model sees such an input only through one curve, as with a dead zone or `u * |u|`, the filter
is designed for what comes out of that curve. `core/kernel/actuators.c` goes back and forth.
"""

from dataclasses import replace
from typing import Generic, NamedTuple

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.records import ActuatorProblem
from plantguard.trusted.model.plant import AnyModel
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, Symbol, function, value_at
from plantguard.trusted.symbolic.operations import bent_by, is_elementary
from plantguard.trusted.symbolic.replay import replayed

_FLAT = 0.1  # Of the curve's mean slope.
_CELLS, _JUMP = 1024, 5e-15


class Straightened(NamedTuple, Generic[AnyModel]):
    """`plant` takes what comes out of the curves. `gains` are their mean slopes."""

    plant: AnyModel
    actuators: ActuatorProblem
    gains: Array


def straightened(plant: AnyModel) -> Straightened[AnyModel] | None:
    """None if every input can stay as it is."""
    (x, u, p), (lower, upper), rest = (
        plant.parametric.sx_in(),
        plant.input_bounds,
        plant.equilibrium[1],
    )
    is_pinned = lower == upper
    held = ca.vertcat(*(lower[j] if is_pinned[j] else u[j] for j in range(plant.m)))
    both = function(
        [x, u, p], [ca.vertcat(plant.parametric(x, held, p), plant.input_constraints(x, held, p))]
    )
    curves, is_curved = ca.SX(u), is_pinned.copy()
    may_bend = np.isfinite(upper - lower) & np.isinf(plant.max_change) & ~is_pinned
    may_bend &= plant.half_gaps == 0
    if may_bend.any() and is_elementary(both):
        may_bend &= bent_by(both(x, u, p), ca.vertcat(x, u, p))[plant.n : plant.n + plant.m]
        for j in np.flatnonzero(may_bend).tolist():
            if (cut := _cut(both, j)) and _needs_straightening(cut[1], lower[j], upper[j], rest[j]):
                both, curves[j], is_curved[j] = cut[0], cut[1](u[j]), True
    if not is_curved.any():
        return None
    curved = function([u], [curves])
    ends = np.sort([value_at(curved, end) for end in (lower, upper)], axis=0)
    ends = ends + np.outer([-1, 1], is_pinned * np.maximum(np.abs(rest), 1))
    step, limits = ca.vertsplit(both(x, u, p), [0, plant.n, both.numel_out(0)])
    straight = replace(
        plant,
        input_bounds=(ends[0], ends[1]),
        equilibrium=(plant.equilibrium[0], value_at(curved, rest)),
        max_change=np.where(is_pinned, np.inf, plant.max_change),
        parametric=function([x, u, p], [step]),
        input_constraints=function([x, u, p], [limits]),
        ode=None,
    )
    gains = np.where(is_curved & ~is_pinned, np.ptp(ends, axis=0) / (upper - lower), 1)
    actuators = ActuatorProblem(
        is_curved=is_curved, lower=lower, upper=upper, rest=rest, curves=curved
    )
    return Straightened(straight, actuators, gains)


def _cut(model: Function, j: int) -> tuple[Function, Function] | None:
    """The model with input `j` in place of the last value that all its effect passes through, and
    that value as a function of the input."""
    # By register: the operations that all its dependence on the input passes through, if it
    # depends on that alone. A constant has None.
    ways: dict[int, frozenset[int] | None] = {}
    mixed: set[int] = set()
    common: frozenset[int] | None = None
    for k in range(model.n_instructions()):
        operation, sources = model.instruction_id(k), model.instruction_input(k)
        is_leaf = operation in (ca.OP_INPUT, ca.OP_CONST)
        own = [] if is_leaf else [way for i in sources if (way := ways[i]) is not None]
        is_mixed = not is_leaf and (operation == ca.OP_OUTPUT or bool(mixed & set(sources)))
        if is_mixed and own:
            common = frozenset.intersection(*own, own[0] if common is None else common)
        if operation == ca.OP_OUTPUT:
            continue
        target, way = model.instruction_output(k)[0], None
        if operation == ca.OP_INPUT:
            way, is_mixed = (frozenset(), False) if list(sources) == [1, j] else (None, True)
        elif own and not is_mixed:
            way = frozenset.intersection(*own) | {k}
        ways[target] = way
        (mixed.add if is_mixed else mixed.discard)(target)
    if not common:
        return None
    last, found = max(common), []

    def changed(k: int, value: Symbol, arguments: list[Symbol]) -> Symbol:
        if k == last:
            found.append(function([arguments[1][j]], [value]))
        return arguments[1][j] if k == last else value

    return replayed(model, changed=changed), found[0]


def _needs_straightening(curve: Function, lower: float, upper: float, rest: float) -> bool:
    """Whether it is flat on a side of `rest`. It must also be monotone, and have no jump."""
    at, grid = RowEvaluator(curve), np.linspace(lower, upper, _CELLS + 1)[:, None]
    values = at(grid)[0].copy()
    span, rises = float(values[-1, 0] - values[0, 0]), np.diff(values, axis=0)
    beside = np.clip(rest + 1e-4 * (upper - lower) * np.array([[-1], [0], [1]]), lower, upper)
    slopes = np.diff(at(beside)[0], axis=0) / np.diff(beside, axis=0) * (upper - lower) / span
    if not (np.any(slopes < _FLAT) and np.all(rises / span >= -_JUMP)):
        return False
    # Each cell is halved towards its steeper side, until only a jump can be left.
    low, high = grid[:-1], grid[1:]
    for _ in range(64):
        middle = (low + high) / 2
        left, centre, right = (at(each)[0].copy() for each in (low, middle, high))
        is_left = np.abs(centre - left) > np.abs(right - centre)
        low, high = np.where(is_left, low, middle), np.where(is_left, middle, high)
    return bool(np.all(np.abs(right - left) <= _JUMP * (abs(span) / 2 + np.abs(left))))
