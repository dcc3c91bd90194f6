"""Sampling a differential equation, with steps as fine as its limits call for."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import expm

from plantguard.errors import ModelError
from plantguard.model.arrays import Array, read_count
from plantguard.model.kernel import Function, RowKernel, function, jacobian_at, sparse, stacked
from plantguard.model.operations import is_affine, roughened_by
from plantguard.model.region import Region

_SUBSTEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 100)
# The error of one step, as a share of half a state's range.
_FINE, _COARSE = 1e-4, 1e-3
_MOST_INSTRUCTIONS = 200_000
_SAMPLES, _ROUNDS, _FEWEST = 200, 8, 0.05
_FINER = 4  # Times the substeps, for the result that stands for the truth.
_SPARE = 2.0  # Times the largest error that was sampled, for those that were not.
_EXACT = 1e-12  # Of half a state's range. A smaller error is rounding.
_RK4_LIMIT = 2.78  # Of the step times an eigenvalue, beyond which RK4 is unstable.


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


class _Errors(NamedTuple):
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


def rough_jacobian(ode: Function, dt: float, substeps: int) -> Function:
    """That of Runge-Kutta by all its arguments, from the ode's own halfway through the step.

    It is exact at an equilibrium, and takes a fraction of the operations.
    """
    x, u, p = ode.sx_in()
    n, h, everything = x.numel(), dt / substeps, ca.vertcat(x, u, p)
    at_a_point = function([x, u, p], [h * ca.jacobian(ode(x, u, p), everything)])
    jacobian, start = at_a_point(x + dt / 2 * ode(x, u, p), u, p), ca.SX.eye(everything.numel())
    whole = start[:n, :]
    for _ in range(substeps):
        term = whole
        for order in (4, 3, 2, 1):
            term = whole + jacobian @ ca.vertcat(term, start[n:, :]) / order
        whole = term
    return function([x, u, p], [whole])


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
    names: tuple[str, ...]

    @np.errstate(all="ignore")
    def scheme(self, substeps: int | None) -> tuple[Scheme, Array]:
        """And by state, the error of one of its steps that is left to allow for."""
        if substeps is None:
            scheme, errors = self._chosen()
            ranges = (
                "the limits or the parameter_bounds" if len(self.settings) > 1 else "the limits"
            )
            advice = f"More would not fix that. Shorten dt, or narrow {ranges}."
        else:
            scheme = Scheme(read_count("substeps", substeps, _SUBSTEPS[-1], ModelError))
            errors, advice = self._errors(scheme), "Leave substeps out, and enough are chosen."
        self._warn_if_coarse(scheme, errors.shares, advice)
        return scheme, as_bound(*errors)

    def _chosen(self) -> tuple[Scheme, _Errors]:
        x, u, p = self.ode.sx_in()
        # A jump or a kink spoils the order of any scheme, so more substeps gain little.
        wanted = (
            _COARSE
            if roughened_by(self.ode(x, u, p), ca.vertcat(x, u, p))[: x.numel()].any()
            else _FINE
        )
        tried = []
        for scheme in self._candidates():
            if (errors := self._errors(scheme)).shares.max() <= wanted:
                return scheme, errors
            tried.append((scheme, errors))
        least = min(errors.shares.max() for _, errors in tried)
        fastest = np.abs(np.linalg.eigvals(self._linear())).max()
        if least > _COARSE and fastest * self.dt > _RK4_LIMIT:
            raise ModelError(
                f"ode is too stiff: it has a time constant of {1 / fastest:.3g} s, and "
                f"{tried[-1][0].substeps} substeps do not follow it throughout the limits. Take "
                "the fast state to have settled and leave it out, or shorten dt."
            )
        if np.isinf(least) and len(self.settings) > 1:
            # No scheme serves the whole ranges, so one that serves the start is the best there is.
            return replace(self, settings=self.settings[:1])._chosen()[0], tried[-1][1]
        return next(each for each in tried if each[1].shares.max() <= 3 * least)

    def _candidates(self) -> Iterator[Scheme]:
        """The cheapest first."""
        most = max(_MOST_INSTRUCTIONS // (4 * self.ode.n_instructions() + 1), 1)
        x, u, p = self.ode.sx_in()
        is_exact = is_affine(self.ode(x, u, p), ca.vertcat(x, u, p))
        yield Scheme(1)
        yield from [Scheme(1, self._linear())] * is_exact
        for fewer, count in pairwise(_SUBSTEPS):
            if count <= most:
                yield Scheme(count)
                yield Scheme(fewer, self._linear())

    def _linear(self) -> Array:
        (x, u, _), n = self.ode.sx_in(), self.region.n
        rates = stacked(function([x, u], [self.ode(x, u, self.settings[0])]))
        return jacobian_at(rates, self.rest, self.region.sizes(self.rest))[:, :n]

    def _warn_if_coarse(self, scheme: Scheme, errors: Array, advice: str) -> None:
        if errors.max() > _COARSE:
            worst = int(errors.argmax())
            share = f"{errors[worst] / 2:.1%} of" if errors[worst] < 2 else "more than"
            logging.getLogger("plantguard").warning(
                "plantguard: substeps=%d is too coarse for this ode. Within the limits, one step "
                "misses %s by %s its range, so the real plant may break a limit. %s",
                *(scheme.substeps, self.names[worst], share, advice),
            )

    def _errors(self, scheme: Scheme) -> _Errors:
        """The worst under any of the settings."""
        counts = scheme.substeps, _FINER * scheme.substeps
        parts = [RowKernel(scheme._replace(substeps=k).substep(self.ode, self.dt)) for k in counts]

        def advance(points: Array, values: Array) -> list[Array]:
            ends = []
            for count, part in zip(counts, parts, strict=True):
                states = points[:, : self.region.n]
                for _ in range(count):
                    states = part(states, points[:, self.region.n :], values)[0].copy()
                ends.append(states)
            return ends

        found = [self._errors_under(advance, values) for values in self.settings]
        return _Errors(*np.max(found, axis=0))

    def _errors_under(
        self, advance: Callable[[Array, Array], list[Array]], values: Array
    ) -> _Errors:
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
            if is_void and not np.all(misses[tried] <= _COARSE * sizes):
                return _Errors(np.full(n, np.inf), np.full(n, np.inf))
            worst = np.maximum(worst, misses[tried if is_void else is_alive].max(0, initial=0))
            spread = np.maximum(spread, np.abs(true - self.rest[:n])[is_alive].max(0, initial=0))
            points[:, :n] = true
            is_alive &= region.holds(points)
        return _Errors(worst, worst / np.where(is_open, np.maximum(spread, 1e-100), sizes))
