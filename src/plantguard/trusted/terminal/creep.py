"""The proof that a plant which creeps towards rest gets no farther than rounding.

Under the terminal policy, split the scaled state into `p`, which may rest anywhere, such as a
position, and `s`, which decays, such as a speed. Suppose that the step `F` leaves every state with
`s = 0` as it is, and has no jump in `s`. Then, with `J` its derivative by `s` somewhere on the way,

    next s = J_s s,    next p = p + J_p s.

Interval arithmetic bounds `J` for all `p` and a small `s`. If `|R J_s R^-1| <= g < 1`, then `|R s|`
falls at each step, and all that `p` has still to travel is `|J_p R^-1| |R s| / (1 - g)`.
"""

import casadi as ca
import numpy as np
from scipy import linalg

from plantguard.trusted.arrays import Array
from plantguard.trusted.problem.whole import WholePlant
from plantguard.trusted.symbolic.functions import Function, function
from plantguard.trusted.symbolic.intervals import Interval, as_numbers, enclose
from plantguard.trusted.symbolic.operations import is_elementary, jumping_by
from plantguard.trusted.symbolic.slopes import ANYWHERE

_NEAR = 1e-9  # The scaled `s` over which the derivative is bounded.
_TRAVEL = 1e-14  # The most that any scaled state may still move.
_SLOWEST = 1 - 1e-6  # What is left to one covers the rounding here.
_LONGEST = 20_000  # Instructions.


def creeping_radius(model: WholePlant, policy: Function) -> Array | None:
    """By state: from this near to the equilibrium, the plant is as good as at rest.

    It is infinite for a state that may rest anywhere. None if there is no proof.
    """
    x, _ = model.symbols()
    closed = function([x], [model.step(x, policy(x))])
    if not is_elementary(closed) or closed.n_instructions() > _LONGEST:
        return None
    linear = model.jacobian_at_rest(closed) / model.scale[:, None]
    decays = np.abs(linear - np.eye(model.n)).max(axis=0) > 1e-12
    if not decays.any() or jumping_by(closed(x), x)[decays].any():
        return None
    resting = ca.vertcat(*(model.rest[i] if decays[i] else x[i] for i in range(model.n)))
    box = Interval(
        *np.where(decays, model.rest + _NEAR * np.outer([-1, 1], model.scale), _open(model))
    )
    moved = _bounds(function([x], [ca.simplify(closed(resting) - resting)]), box)
    own = linear[np.ix_(decays, decays)]
    if np.any(moved) or not np.abs(np.linalg.eigvals(own)).max() < _SLOWEST:
        return None

    by_decaying = ca.jacobian(closed(x), x)[:, np.flatnonzero(decays).tolist()]
    ends = _bounds(function([x], [ca.vec(by_decaying.T)]), box).reshape(2, model.n, -1)
    low, high = ends * model.scale[decays] / model.scale[:, None]
    if not np.isfinite([low, high]).all():
        return None
    root = linalg.cholesky(linalg.solve_discrete_lyapunov(own.T, np.eye(len(own))))
    inverse, middle, spread = (
        np.linalg.inv(root),
        (low + high)[decays] / 2,
        (high - low)[decays] / 2,
    )
    gain = _norm(root @ middle @ inverse) + _norm(np.abs(root) @ spread @ np.abs(inverse))
    if not gain < _SLOWEST:
        return None
    travel = _norm(np.maximum(-low, high)) * _norm(inverse) / (1 - gain)
    growth = max(travel, 2 * _norm(inverse)) * _norm(root) * np.sqrt(len(own))
    return np.where(decays, _TRAVEL / (growth * model.magnification) * model.scale, np.inf)


def _open(model: WholePlant) -> Array:
    """A state at rest is within its bounds, or beyond them by rounding."""
    return np.asarray(
        np.clip(model.box + _NEAR * np.outer([-1, 1], model.scale), -ANYWHERE, ANYWHERE)
    )


def _bounds(values: Function, box: Interval) -> Array:
    return as_numbers(enclose(values, box))


def _norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2))
