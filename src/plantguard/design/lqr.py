"""The linear-quadratic regulator, in discrete time."""

import numpy as np
from scipy import linalg

from plantguard.trusted.arrays import Array


def lqr(a: Array, b: Array, q: Array, r: Array) -> tuple[Array, Array]:
    """The least sum of `x'Qx + u'Ru` along `x+ = Ax + Bu` is `x'Px`, by `u = Kx`. Gives P and K.

    Raises:
        ValueError: If there is none. NumPy's `LinAlgError` is one.
    """
    cost = linalg.solve_discrete_are(a, b, q, r)
    return cost, -np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a)
