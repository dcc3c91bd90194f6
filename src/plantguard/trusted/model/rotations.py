"""States that always have unit length together: a quaternion, or an angle's cosine and sine.

No input can change that length. So in the model an error in it would never die out, although the
real plant cannot have one. The filter's model therefore pulls the length back to one.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from plantguard.errors import OptionError
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.angles import repeating
from plantguard.trusted.model.integration import Equation, Flow, Scheme, as_bound
from plantguard.trusted.model.plant import AnyModel, Model
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, function

DRIFT = 1e-5  # How far from one the true length may be.
_PULL = 0.3  # The share of an error in the length that one step removes.
_KEPT = 1e-4  # By so much an integrator may change the length, against the length of its step.
_EXACT = 1e-12
_FEWEST_STEPS = 10_000  # In which a step may drift by DRIFT, at the very worst.
_LOOSE = 1.5  # A bound that no such state can reach.


def unit_blocks(plant: Model) -> list[range]:
    """Each run of four or two states that the step turns, and whose length at rest is one."""
    return _blocks_where(plant, partial(_is_turned, plant))


def _blocks_where(plant: Model, fits: Callable[[range], bool]) -> list[range]:
    blocks: list[range] = []
    for size in (4, 2):
        for block in (range(first, first + size) for first in range(plant.n - size + 1)):
            is_free = not any(set(block) & set(other) for other in blocks)
            is_unit = abs(np.linalg.norm(plant.equilibrium[0][block]) - 1) < 1e-9
            if is_free and is_unit and fits(block):
                blocks.append(block)
    return blocks


def _tried(plant: Model, given: Function, block: range, length: float) -> tuple[Array, Array]:
    """The block at this length throughout the bounds, and its part of what `given` makes of it."""
    rng, parameters = np.random.default_rng(0), plant.parameters

    def drawn(centre: Array, lower: Array, upper: Array) -> Array:
        ends = [np.where(np.isinf(end), centre + np.sign(end), end) for end in (lower, upper)]
        return np.asarray(rng.uniform(ends[0], ends[1], (200, len(centre))))

    states = drawn(plant.equilibrium[0], *plant.state_bounds)
    states[:, block] = rng.normal(size=(len(states), len(block)))
    states[:, block] *= length / np.linalg.norm(states[:, block], axis=1, keepdims=True)
    inputs = drawn(plant.equilibrium[1], *plant.input_bounds)
    values = drawn(parameters.start, parameters.lower, parameters.upper)
    return states[:, block], RowEvaluator(given)(states, inputs, values)[0][:, block]


def _stretches(plant: Model, block: range, length: float = 1.0) -> Array:
    """How far from one the length is after a step."""
    return np.asarray(np.linalg.norm(_tried(plant, plant.parametric, block, length)[1], axis=1) - 1)


def _is_turned(plant: Model, block: range) -> bool:
    before, after = _tried(plant, plant.parametric, block, 1)
    moved: Array = np.abs(after - before).max(axis=0)
    return bool(moved.min() > 1e-9 and np.abs(_stretches(plant, block)).max() < _KEPT * moved.max())


def integrated(plant: AnyModel, equation: Equation, scheme: Scheme) -> AnyModel:
    """The plant with its `ode` sampled by this scheme, and with the error that this leaves."""
    return replace(
        plant,
        parametric=_keeping_lengths(scheme.step(plant.ode, plant.dt), plant),
        flow=Flow(plant.ode, scheme),
        integration_error=as_bound(*equation.errors(scheme)),
    )


def _keeping_lengths(step: Function, plant: Model) -> Function:
    """Runge-Kutta lets a length drift that the plant's `ode` keeps. This step does not."""

    def is_kept(block: range) -> bool:
        states, rates = _tried(plant, plant.ode, block, 1.1)
        speeds: Array = np.abs(rates).max(axis=0)
        along = np.abs(np.sum(states * rates, axis=1)).max()
        return bool(speeds.min() > 0 and along <= _EXACT * speeds.max())

    if not (blocks := _blocks_where(plant, is_kept)):
        return step
    x, u, p = step.sx_in()
    following = step(x, u, p)
    for block in map(list, blocks):
        before, after = (ca.sumsqr(each[block]) + 1e-300 for each in (x, following))
        following[block] *= ca.sqrt(before / after)
    return function([x, u, p], [following])


def _stretch_of(plant: Model, blocks: list[range]) -> Array:
    """By state: the step's error in its length, which a real plant does not have.

    A step that soon leaves the length that the proof assumes, and does not return, is refused.
    """
    found = np.zeros(plant.n)
    for block in blocks:
        stretches = _stretches(plant, block)
        restored = np.min(DRIFT - np.abs(_stretches(plant, block, 1 + DRIFT) - stretches))
        if (most := np.abs(stretches).max()) > DRIFT / _FEWEST_STEPS + max(restored, 0):
            names = f"{plant.state_names[block[0]]} to {plant.state_names[block[-1]]}"
            raise OptionError(
                f"uncertainty cannot be honoured, because the step changes the length of {names} "
                f"by up to {most:.2g}, and the proof needs it to stay one. In the step, divide "
                "these states by their length, or write the model with Plant.from_ode."
            )
        found[block] = as_bound(most, most)
    return found


def with_unit_lengths(plant: AnyModel, blocks: list[range]) -> AnyModel:
    """At unit length, its step is the same. A bound of one on such a state is no limit."""
    if not blocks:
        return plant
    plain = plant.parametric
    if plant.ode is not None and plant.flow:  # Taylor models would lose much in keeping the length.
        plain = repeating(plant.flow.scheme.step(plant.ode, plant.dt), plant.angles, is_step=True)
    x, u, p = plain.sx_in()
    following, bounds = plain(x, u, p), np.array(plant.state_bounds)
    for block in map(list, blocks):
        following[block] += _PULL / 2 * (1 - ca.sumsqr(x[block])) * x[block]
        is_idle = ((reach := bounds[:, block] * [[-1], [1]]) >= 1) & (reach < 1.1)
        bounds[:, block] = np.where(is_idle, [[-_LOOSE], [_LOOSE]], bounds[:, block])
    step = function([x, u, p], [following])
    error = plant.integration_error + _stretch_of(plant, blocks)
    return replace(
        plant.with_state_bounds(bounds), parametric=step, ode=None, integration_error=error
    )


def pull_on(n: int, blocks: list[range]) -> Array:
    """By state: the disturbance that the pull amounts to, if the true length is not quite one."""
    return np.asarray(1.01 * _PULL * DRIFT * np.isin(np.arange(n), [i for b in blocks for i in b]))
