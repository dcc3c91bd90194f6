"""A vehicle's heading: an angle that turns its dynamics at rest, and changes nothing else.

A feedback that suits one heading pushes the wrong way at the opposite one. In the vehicle's own
frame, it suits them all.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, Symbol, sparse, value_at

_TOLERANCE = 1e-7


class Heading(NamedTuple):
    """A turn by `a` takes the scaled error `e` to `exp(a * spin) @ e`."""

    state: int
    spin: Array

    def turned(self, error: Symbol, angle: Symbol) -> Symbol:
        once, twice = (sparse(matrix) @ error for matrix in (self.spin, self.spin @ self.spin))
        return error + ca.sin(angle) * once + (1 - ca.cos(angle)) * twice


def find_heading(model: ScaledModel, states: Array, hold: Function) -> Heading | None:
    """Among the equilibria along `states`, which `hold` holds."""
    span, eye = states @ states.T, np.eye(model.n)
    for state in np.flatnonzero(np.isclose(np.diag(span), 1)).tolist():
        places = (model.rest + angle * eye[state] for angle in (np.pi / 2, 2.0, 2 * np.pi))
        quarter, other, whole = (model.jacobian_at(x, value_at(hold, x)) for x in places)
        if _takes(eye, model, quarter) or not _takes(eye, model, whole):
            continue
        turn = _similarity(model, quarter)
        spin = (turn - np.linalg.pinv(turn)) / 2
        spin[np.abs(spin) < _TOLERANCE] = 0
        heading = Heading(state, spin)
        stays = np.allclose(span @ spin @ states, spin @ states, atol=_TOLERANCE)
        if stays and _takes(heading.turned(ca.DM(eye), 2.0).full(), model, other):
            return heading
    return None


def _takes(turn: Array, model: ScaledModel, jacobian: Array) -> bool:
    """Whether `turn` takes the linearisation at the equilibrium to this `[A B]`."""
    a, b = np.hsplit(jacobian, [model.n])
    return np.allclose(
        turn @ np.hstack([model.a, model.b]), np.hstack([a @ turn, b]), 0, _TOLERANCE
    )


def _similarity(model: ScaledModel, jacobian: Array) -> Array:
    """The matrix that comes nearest to doing so, and otherwise to the identity."""
    (a, b), eye = np.hsplit(np.nan_to_num(jacobian), [model.n]), np.eye(model.n)
    matrix = np.vstack([np.kron(eye, model.a.T) - np.kron(a, eye), np.kron(eye, model.b.T)])
    change = np.linalg.lstsq(matrix, np.append(a - model.a, b - model.b), rcond=1e-12)[0]
    return np.asarray(eye + change.reshape(eye.shape))
