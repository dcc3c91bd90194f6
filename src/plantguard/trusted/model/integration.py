"""Sampling a differential equation, and finding by sampling how far one step may be off."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import expm

from plantguard.trusted.arrays import Array
from plantguard.trusted.model.region import Region
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, function, sparse
from plantguard.trusted.symbolic.operations import is_affine

_SAMPLES, _ROUNDS, _FEWEST = 200, 8, 0.05
_FINER = 4  # Times the substeps, for the result that stands for the truth.
_SPARE = 2.0  # Times the largest error that was sampled, for those that were not.
COARSE = 1e-3  # Of half a state's range. A step that errs by more is too coarse.
_EXACT = 1e-12  # Of half a state's range. A smaller error is rounding.


class Scheme(NamedTuple):
    """Classical Runge-Kutta, or with `linear` Krogstad's exponential form of it (J. Comput. Phys.
    203, 2005). That is exact for this linear part of the equation, however fast it is."""

    substeps: int
    linear: Array | None = None

    def substep(self, ode: Function, dt: float) -> Function:
        (x, u, p), h = ode.sx_in(), dt / self.substeps
        rate = ode(x, u, p)
        if self.linear is None:
            second = ode(x + h / 2 * rate, u, p)
            third = ode(x + h / 2 * second, u, p)
            fourth = ode(x + h * third, u, p)
            return function([x, u, p], [x + h / 6 * (rate + 2 * second + 2 * third + fourth)])

        linear = sparse(self.linear)

        def beyond_linear(change: ca.SX) -> ca.SX:
            return ode(x + change, u, p) - rate - linear @ change

        half, whole = (_phi_functions(share * h * self.linear) for share in (0.5, 1))
        change = sparse(h * whole[0]) @ rate
        if not is_affine(rate, ca.vertcat(x, u, p)):
            halfway = sparse(h / 2 * half[0]) @ rate
            second = beyond_linear(halfway)
            third = beyond_linear(halfway + sparse(h * half[1]) @ second)
            fourth = beyond_linear(change + sparse(2 * h * whole[1]) @ third)
            change += sparse(h * (2 * whole[1] - 4 * whole[2])) @ (second + third)
            change += sparse(h * (4 * whole[2] - whole[1])) @ fourth
        return function([x, u, p], [x + change])

    def step(self, ode: Function, dt: float) -> Function:
        """Both functions take the state, the input and the parameters."""
        (x, u, p), part = ode.sx_in(), self.substep(ode, dt)
        following = x
        for _ in range(self.substeps):
            following = part(following, u, p)
        return function([x, u, p], [following])


class Flow(NamedTuple):
    """A differential equation of `(x, u, p)`, and a scheme that follows it for a period or less."""

    ode: Function
    scheme: Scheme


class StepErrors(NamedTuple):
    """Of one step, by state: in its own unit, and as a share of half its range."""

    sizes: Array
    shares: Array


def as_bound(errors: Array, shares: Array) -> Array:
    """From the errors of one step that were sampled, to what a filter allows for."""
    return np.where(shares <= _EXACT, 0, _SPARE * errors)


def _phi_functions(matrix: Array) -> list[Array]:
    """The sums of `matrix^j / (j + k)!` over j, for k from 1 to 3."""
    n = len(matrix)
    chain = np.eye(4 * n, k=n)
    chain[:n, :n] = matrix
    reaches = np.linalg.matrix_power((matrix != 0) | np.eye(n, dtype=bool), n)
    return [block * reaches for block in np.hsplit(expm(chain)[:n, n:], 3)]


@dataclass(frozen=True, eq=False)
class Equation:
    """An `ode` of `(x, u, p)`, to be sampled within `region`.

    Attributes:
        settings: Rows of values for the parameters, the starting ones first.
        rest: A point of the region, if possible one at rest.
    """

    ode: Function
    dt: float
    region: Region
    rest: Array
    settings: Array
    _known: dict[tuple[int, bool], StepErrors] = field(default_factory=dict, init=False)

    def errors(self, scheme: Scheme) -> StepErrors:
        """The worst under any of the settings."""
        if (key := (scheme.substeps, scheme.linear is None)) not in self._known:
            self._known[key] = self._measured(scheme)
        return self._known[key]

    @np.errstate(all="ignore")
    def _measured(self, scheme: Scheme) -> StepErrors:
        counts = scheme.substeps, _FINER * scheme.substeps
        parts = [
            RowEvaluator(scheme._replace(substeps=k).substep(self.ode, self.dt)) for k in counts
        ]

        def advance(points: Array, values: Array) -> list[Array]:
            ends = []
            for count, part in zip(counts, parts, strict=True):
                states = points[:, : self.region.n]
                for _ in range(count):
                    states = part(states, points[:, self.region.n :], values)[0].copy()
                ends.append(states)
            return ends

        found = [self._errors_under(advance, values) for values in self.settings]
        return StepErrors(*np.max(found, axis=0))

    def _errors_under(
        self, advance: Callable[[Array, Array], list[Array]], values: Array
    ) -> StepErrors:
        """On steps that stay within the limits. Open states get values by simulation."""
        region, n, rng = self.region, self.region.n, np.random.default_rng(0)
        sizes, is_open = region.sizes(self.rest)[:n], region.is_open(self.rest)[:n]
        lower, upper = region.lower[:n] - 0.1 * sizes, region.upper[:n] + 0.1 * sizes
        points = region.drawn(self.rest, _SAMPLES, rng)
        points[::2] = self.rest + (points[::2] - self.rest) * 0.01 ** rng.random((_SAMPLES // 2, 1))
        is_alive, worst, spread = region.holds(points), np.zeros(n), np.zeros(n)
        for turn in range(_ROUNDS if is_open.any() else 1):
            rough, true = advance(points, values)
            misses = np.nan_to_num(np.abs(rough - true), nan=np.inf, posinf=np.inf)
            tried, is_alive = is_alive, is_alive & np.all((true > lower) & (true < upper), 1)
            # If nearly all steps leave the limits, the finer scheme may be unstable too.
            is_void = turn == 0 and is_alive.sum() < _FEWEST * tried.sum()
            if is_void and not np.all(misses[tried] <= COARSE * sizes):
                return StepErrors(np.full(n, np.inf), np.full(n, np.inf))
            worst = np.maximum(worst, misses[tried if is_void else is_alive].max(0, initial=0))
            spread = np.maximum(spread, np.abs(true - self.rest[:n])[is_alive].max(0, initial=0))
            points[:, :n] = true
            is_alive &= region.holds(points)
        return StepErrors(worst, worst / np.where(is_open, np.maximum(spread, 1e-100), sizes))
