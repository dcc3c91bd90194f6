"""Linear feedback that brings a plant to rest, anywhere in a family of equilibria."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from plantguard.design.lqr import lqr
from plantguard.design.model import ScaledModel
from plantguard.design.terminal.family import Family, tidy
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, function, sparse

_INPUT_WEIGHTS = (1.0, 0.1, 10.0, 0.01, 100.0, 1e3)


class Regulator(NamedTuple):
    """An LQR on whatever is not at rest. All of it acts on the scaled error `e`.

    Attributes:
        law: From the state to the input, unclipped. Its linearisation is `gain @ e`.
        settle: The linear closed loop comes to rest at `settle @ e`, passive states apart.
        ball: `|ball @ e|` is zero at rest, and each step shrinks it by `rate` or more.
        unball: Turns `z` into the error that has `ball @ e = z` and settles at the equilibrium.
    """

    law: Function
    gain: Array
    settle: Array
    ball: Array
    unball: Array
    rate: float

    def policy(self, model: ScaledModel) -> Function:
        x, _ = model.symbols()
        return function([x], [model.saturate(self.law(x))])


def regulators(model: ScaledModel, family: Family, *, steers: bool = False) -> Iterator[Regulator]:
    """One for each of several input weights. None if what moves cannot be stabilised.

    With `steers`, the feedback goes through the family's `steer`.
    """
    n = model.n
    hold = family.inputs @ family.states.T
    ignored = family.ignored
    across = linalg.null_space(ignored.T) if ignored.size else np.eye(n)
    if not across.size:
        yield Regulator(family.hold, tidy(hold), np.eye(n), np.zeros((0, n)), np.zeros((n, 0)), 0.0)
        return
    a, b = across.T @ (model.a + model.b @ hold) @ across, across.T @ model.b
    # Under uncertainty, the inputs' range is less than their scale says.
    prices = np.diag(np.maximum(2 * model.input_scale / (model.upper - model.lower), 1) ** 2)
    for weight in _INPUT_WEIGHTS[: None if model.effort > 0.2 else 3]:
        try:
            cost, feedback = lqr(a, b, np.eye(len(a)), weight * prices)
            root = np.linalg.cholesky(cost).T
        except (np.linalg.LinAlgError, ValueError):
            continue
        closed = a + b @ feedback
        rate = float(np.linalg.norm(root @ closed @ np.linalg.inv(root), 2))
        if not rate < 1 - 1e-9:
            continue
        gain = hold + feedback @ across.T
        # The drift along the family that is still to come is a geometric series.
        drift = family.states.T @ (model.a + model.b @ gain) @ across
        to_come = family.states @ drift @ np.linalg.inv(np.eye(len(a)) - closed)
        settle = ignored @ ignored.T + to_come @ across.T
        root /= np.linalg.norm(root, 2)
        unball = (across - to_come) @ np.linalg.inv(root)
        x, _ = model.symbols()
        offset = sparse(tidy(feedback @ across.T)) @ family.error(model, x)
        plain = family.hold(x) + model.input_scale * offset
        law = function([x], [family.steer(x, offset) if steers and family.steer else plain])
        yield Regulator(law, tidy(gain), tidy(settle), tidy(root @ across.T), unball, rate)
