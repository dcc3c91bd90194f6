"""Finding where a plant rests, from as much as its user says of that."""

import logging
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from plantguard.errors import ModelError
from plantguard.model.states import find_state
from plantguard.reading.arrays import read_array, read_pair
from plantguard.trusted.arrays import Array, Mask, frozen
from plantguard.trusted.model.region import Region
from plantguard.trusted.symbolic.functions import Function, function, jacobian_of, value_at

_FORGIVEN = 1e-13  # The miss of a limit that the kernel takes for rounding.
_ROUNDED = 1e-3  # Of each value, or of a tenth of its range if that is more.
_FAR = 0.2  # Of half a range. A search that ends farther from what was given is reported.
_STARTS, _EVALUATIONS = 6, 60
# Against a pull of 1 towards the middle of each range that is left open.
_TO_GIVEN, _TO_REST, _FROM_LIMITS = 10.0, 1e4, 10.0
_CLEARANCE = 0.2  # Of a constraint's usual value.
_MEND = "Pass equilibrium=(x, u): a state within the limits, and the input that holds it."


class Rest(NamedTuple):
    """A point within the limits. It is no equilibrium if the plant seems to have none."""

    x: Array
    u: Array
    is_equilibrium: bool


@np.errstate(all="ignore")
def find_equilibrium(
    given: object, drift: Function, region: Region, both: tuple[str, ...], *, warns: bool
) -> Rest:
    """`drift` takes a point of `region` to about the change of the state in one step.

    `both` names the states and then the inputs.
    """
    n, search = region.n, _Search(drift, region)
    labels, names = list(both), both[:n]
    wanted = np.full(len(labels), np.nan) if given is None else _read(given, names, len(labels) - n)
    _require_within_limits(wanted, region, labels)
    is_pinned = region.lower == region.upper
    exact = search.polished(np.where(is_pinned, region.lower, 0 if given is None else wanted))
    if (found := search.nearest(wanted) if exact is None else exact) is not None:
        if warns:
            _warn_if_far(wanted, found, region, labels)
        return Rest(frozen(found[:n].copy()), frozen(found[n:].copy()), True)
    inside = search.anywhere(wanted)
    for i in np.flatnonzero(~np.isfinite(moved := value_at(drift, inside))).tolist():
        raise ModelError(
            f"the dynamics give {moved[i]} for {names[i]} at x = {_show(inside[:n])}. "
            "Look for a division by zero, or a root or logarithm of a negative number."
        )
    if not np.isnan(wanted).all():
        i = int(np.argmax(np.abs(moved) / region.sizes(inside)[:n]))
        raise ModelError(
            f"equilibrium is no equilibrium, as one step moves {names[i]} by {moved[i]:.3g}, and "
            "no other was found within the limits. If the plant cannot rest, leave it out and "
            "give the filter a TerminalSet."
        )
    return Rest(frozen(inside[:n].copy()), frozen(inside[n:].copy()), False)


def _read(given: object, names: tuple[str, ...], m: int) -> Array:
    """NaN stands for what is left open."""
    x, u = (
        (given, None) if isinstance(given, Mapping) else read_pair("equilibrium", given, "(x, u)")
    )
    if isinstance(x, Mapping):
        named = {find_state("equilibrium", key, names, ModelError): x[key] for key in x}
        x = [named.get(i) for i in range(len(names))]
    parts = []
    for letter, part, size in (("x", x, len(names)), ("u", u, m)):
        values = [None] * size if part is None else part
        if isinstance(values, list | tuple):
            values = [np.nan if value is None else value for value in values]
        parts.append(read_array(f"equilibrium {letter}", values, (size,), ModelError))
    if np.isinf(point := np.concatenate(parts)).any():
        raise ModelError(f"equilibrium must be finite, got x = {parts[0]} and u = {parts[1]}.")
    return point


def _require_within_limits(wanted: Array, region: Region, labels: list[str]) -> None:
    forgiven = _FORGIVEN * (np.arange(len(wanted)) < region.n)
    for sign, bound, relation in ((1, region.lower, ">="), (-1, region.upper, "<=")):
        for i in np.flatnonzero(sign * (wanted - bound) < -forgiven):
            raise ModelError(
                f"equilibrium lies outside the limits: it breaks {labels[i]} {relation} "
                f"{bound[i]:g}. {_MEND}"
            )
    for i in np.flatnonzero(region.room(wanted[None])[0] < -_FORGIVEN):
        if not np.isnan(wanted[: region.n]).any():  # fmin and fmax would swallow those.
            raise _outside(f"equilibrium lies outside the limits: it breaks {region.names[i]}")


def _outside(what: str) -> ModelError:
    return ModelError(f"{what}. {_MEND} Mind that a constraint holds where its value is >= 0.")


def _warn_if_far(wanted: Array, found: Array, region: Region, labels: list[str]) -> None:
    if len(far := np.flatnonzero(np.abs(found - wanted) > _FAR * region.sizes(found))):
        logging.getLogger("plantguard").warning(
            "plantguard: the plant cannot rest at the equilibrium that was given. The nearest "
            "that was found has %s.",
            ", ".join(f"{labels[i]} = {found[i]:.6g} in place of {wanted[i]:g}" for i in far),
        )


class _Search:
    def __init__(self, drift: Function, region: Region) -> None:
        self._drift, self._region = drift, region
        self._jacobian = jacobian_of(drift)

    def polished(self, point: Array) -> Array | None:
        """The exact equilibrium, if `point` is one that was rounded."""
        region = self._region
        size = np.maximum(
            np.abs(point), np.nan_to_num((region.upper - region.lower) / 10, posinf=0)
        )
        size[size == 0] = 1
        if not self._is_within(point) or (exact := self._newton(point, size, size)) is None:
            return None
        return exact if np.all(np.abs(exact - point) <= _ROUNDED * size) else None

    def nearest(self, wanted: Array) -> Array | None:
        """It keeps all that is given if it can, and else the given states."""
        is_given = ~np.isnan(wanted)
        is_state = is_given & (np.arange(len(wanted)) < self._region.n)
        for kept in {
            each.tobytes(): each for each in (is_given, is_state, is_given & False)
        }.values():
            for point in self._fits(wanted, kept, rests=True):
                size = self._region.sizes(point)
                if (exact := self._newton(point, size, size * ~kept)) is not None:
                    return exact
        return None

    def anywhere(self, wanted: Array) -> Array:
        """A point within the limits."""
        for point in self._fits(wanted, np.zeros(len(wanted), dtype=bool), rests=False):
            if self._is_within(point):
                return point
        worst = np.nan_to_num(self._region.room(point[None])[0], nan=-np.inf).argmin()
        name = self._region.names[worst]
        raise _outside(f"no state within the limits was found: the nearest breaks {name}")

    def _is_within(self, point: Array) -> bool:
        region = self._region
        is_bounded = np.all(
            (point >= region.lower - _FORGIVEN) & (point <= region.upper + _FORGIVEN)
        )
        return bool(is_bounded and np.all(region.room(point[None]) >= -_FORGIVEN))

    def _newton(self, point: Array, size: Array, freedom: Array) -> Array | None:
        """It moves each entry in proportion to its freedom, and nothing that is on a bound."""
        region, rows = self._region, size[: self._region.n]
        for _ in range(30):
            residual = value_at(self._drift, point) / rows
            if np.abs(residual).max() < 1e-15 or not np.isfinite(residual).all():
                break
            jacobian = self._jacobian(point, size) / rows[:, None]
            movable = freedom * (point > region.lower) * (point < region.upper)
            change = np.linalg.lstsq(jacobian * movable, residual)[0]
            point = np.clip(point - movable * change, region.lower, region.upper)
        left = np.abs(value_at(self._drift, point)) / rows
        if not left.max() < 1e-13:  # A fast state's rate is rounded more coarsely.
            left /= np.maximum(np.abs(self._jacobian(point, size)) @ size / rows / 100, 1)
        return point if left.max() < 1e-13 and self._is_within(point) else None

    def _fits(self, wanted: Array, kept: Mask, *, rests: bool) -> Iterator[Array]:
        """Least squares, first from what is wanted and then from random points."""
        region, rng = self._region, np.random.default_rng(0)
        anchor = np.clip(
            np.where(np.isnan(wanted), region.centre, wanted), region.lower, region.upper
        )
        size, free = region.sizes(anchor), ~kept & (region.lower < region.upper)
        if not free.any():
            yield anchor
            return
        drawn = region.drawn(anchor, 200, rng)
        residuals = self._residuals(wanted, anchor, drawn, rests=rests)
        jacobian = jacobian_of(residuals)

        def placed(offsets: Array) -> Array:
            point = anchor.copy()
            point[free] += size[free] * offsets
            return np.asarray(np.clip(point, region.lower, region.upper))

        bounds = [((end - anchor) / size)[free] for end in (region.lower, region.upper)]
        for start in (anchor, *drawn[np.argsort(~region.holds(drawn), kind="stable")[:_STARTS]]):
            fit = least_squares(
                lambda z: np.nan_to_num(value_at(residuals, placed(z)), False, 1e30, 1e30, -1e30),
                np.clip(((start - anchor) / size)[free], *bounds),
                lambda z: (jacobian(placed(z), size) * size)[:, free],
                bounds,
                max_nfev=_EVALUATIONS,
            )
            yield placed(np.where(np.abs(fit.x) < 1e-9, 0, fit.x))

    def _residuals(self, wanted: Array, anchor: Array, drawn: Array, *, rests: bool) -> Function:
        region, size = self._region, self._region.sizes(anchor)
        point = ca.SX.sym("z", len(anchor))
        parts = [np.where(np.isnan(wanted), 1, _TO_GIVEN) * (point - anchor) / size]
        if region.names:
            usual = np.median(np.abs(np.nan_to_num(region.room(drawn))), axis=0) + 1e-100
            parts.append(_FROM_LIMITS * ca.fmax(_CLEARANCE - region.slack(point) / usual, 0))
        if rests:
            moves = np.abs(np.nan_to_num(self._drift(drawn.T).full(), posinf=0, neginf=0))
            usual = np.maximum(np.median(moves, axis=1), 1e-9 * size[: region.n])
            parts.append(_TO_REST * self._drift(point) / usual)
        return function([point], [ca.vertcat(*parts)])


def _show(values: Array) -> str:
    return "[" + ", ".join(f"{value:.6g}" for value in values) + "]"
