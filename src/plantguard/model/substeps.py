"""Choosing how to sample a differential equation, with steps as fine as its limits call for."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import casadi as ca
import numpy as np

from plantguard.errors import ModelError
from plantguard.reading.arrays import read_count
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.integration import COARSE, Equation, Scheme
from plantguard.trusted.symbolic.functions import function, jacobian_at, stacked
from plantguard.trusted.symbolic.operations import is_affine, roughened_by

_SUBSTEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 100)
_FINE = 1e-4  # The error of one step, as a share of half a state's range.
_MOST_INSTRUCTIONS = 200_000
_RK4_LIMIT = 2.78  # Of the step times an eigenvalue, beyond which RK4 is unstable.


@np.errstate(all="ignore")
def choose_scheme(equation: Equation, substeps: int | None, names: tuple[str, ...]) -> Scheme:
    if substeps is None:
        scheme = _chosen(equation)
        ranges = (
            "the limits or the parameter_bounds" if len(equation.settings) > 1 else "the limits"
        )
        advice = f"More would not fix that. Shorten dt, or narrow {ranges}."
    else:
        scheme = Scheme(read_count("substeps", substeps, _SUBSTEPS[-1], ModelError))
        advice = "Leave substeps out, and enough are chosen."
    _warn_if_coarse(scheme, equation.errors(scheme).shares, names, advice)
    return scheme


def _chosen(equation: Equation) -> Scheme:
    x, u, p = equation.ode.sx_in()
    # A jump or a kink spoils the order of any scheme, so more substeps gain little.
    wanted = (
        COARSE
        if roughened_by(equation.ode(x, u, p), ca.vertcat(x, u, p))[: x.numel()].any()
        else _FINE
    )
    tried = []
    for scheme in _candidates(equation):
        if (errors := equation.errors(scheme)).shares.max() <= wanted:
            return scheme
        tried.append((scheme, errors))
    least = min(errors.shares.max() for _, errors in tried)
    fastest = np.abs(np.linalg.eigvals(_linear(equation))).max()
    if least > COARSE and fastest * equation.dt > _RK4_LIMIT:
        raise ModelError(
            f"ode is too stiff: it has a time constant of {1 / fastest:.3g} s, and "
            f"{tried[-1][0].substeps} substeps do not follow it throughout the limits. Take "
            "the fast state to have settled and leave it out, or shorten dt."
        )
    if np.isinf(least) and len(equation.settings) > 1:
        # No scheme serves the whole ranges, so one that serves the start is the best there is.
        return _chosen(replace(equation, settings=equation.settings[:1]))
    return next(scheme for scheme, errors in tried if errors.shares.max() <= 3 * least)


def _candidates(equation: Equation) -> Iterator[Scheme]:
    """The cheapest first."""
    most = max(_MOST_INSTRUCTIONS // (4 * equation.ode.n_instructions() + 1), 1)
    x, u, p = equation.ode.sx_in()
    is_exact = is_affine(equation.ode(x, u, p), ca.vertcat(x, u, p))
    yield Scheme(1)
    yield from [Scheme(1, _linear(equation))] * is_exact
    for fewer, count in pairwise(_SUBSTEPS):
        if count <= most:
            yield Scheme(count)
            yield Scheme(fewer, _linear(equation))


def _linear(equation: Equation) -> Array:
    (x, u, _), n = equation.ode.sx_in(), equation.region.n
    rates = stacked(function([x, u], [equation.ode(x, u, equation.settings[0])]))
    return jacobian_at(rates, equation.rest, equation.region.sizes(equation.rest))[:, :n]


def _warn_if_coarse(scheme: Scheme, errors: Array, names: tuple[str, ...], advice: str) -> None:
    if errors.max() > COARSE:
        worst = int(errors.argmax())
        share = f"{errors[worst] / 2:.1%} of" if errors[worst] < 2 else "more than"
        logging.getLogger("plantguard").warning(
            "plantguard: substeps=%d is too coarse for this ode. Within the limits, one step "
            "misses %s by %s its range, so the real plant may break a limit. %s",
            *(scheme.substeps, names[worst], share, advice),
        )
