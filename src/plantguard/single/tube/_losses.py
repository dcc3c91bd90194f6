"""How much of each of a plant's `constraints` a tube takes."""

import casadi as ca
import numpy as np

from plantguard._arrays import Array, Mask
from plantguard._kernel import RowKernel, function, value_at
from plantguard.single._model import Model, is_affine

_SAMPLES, _CORNERS, _HALVINGS = 3000, 16, 50
_SAFETY = 1.1


class Losses:
    """A linear constraint loses the tube's width along it. The others are sampled on their edges.

    Attributes:
        room: Each constraint's value at the equilibrium.
        straight: Which are linear.
        directions: Their slopes by the scaled states, and zeros for the others.
        steepness: For the others, the largest slopes on their edges.
    """

    def __init__(self, model: Model) -> None:
        (x, _), n = model.symbols(), model.moving
        values = model.plant._constraints(x[: model.plant._n], x[n:, :])
        self._scale, self._n = model.scale, n
        self._values = RowKernel(function([x], [ca.vertcat(values, 1)]))
        self.room = value_at(function([x], [values]), model.rest)
        self.straight = np.array([is_affine(row, x) for row in ca.vertsplit(values)], dtype=bool)
        self.directions = (model.slope(function([x], [values])) * self.straight[:, None])[:, :n]
        self.steepness = np.zeros_like(self.directions)
        self._edges: dict[int, tuple[Array, Array]] = {}
        for row in np.flatnonzero(~self.straight).tolist():
            edge = self._edge(np.clip(model.scatter(_SAMPLES), *model.box), row)
            if len(edge):
                gradient = function([x], [ca.gradient(values[row], x) * model.scale])
                slopes = np.nan_to_num(RowKernel(gradient)(edge)[0], posinf=0, neginf=0)[:, :n]
                self._edges[row], self.steepness[row] = (edge, slopes), np.abs(slopes).max(axis=0)

    def sampled(self, widths: Array) -> Array:
        """The most that each nonlinear constraint reads within `widths` of breaking."""
        losses, rng = np.zeros(len(self.room)), np.random.default_rng(0)
        for row, (edge, slopes) in self._edges.items():
            corners = rng.choice([-1.0, 1.0], (_CORNERS, *slopes.shape))
            corners[0] = np.where(slopes, np.sign(slopes), corners[0])
            corners[1] = corners[0] * rng.random(slopes.shape)
            for corner in corners:
                points = edge.copy()
                points[:, : self._n] += corner * widths * self._scale[: self._n]
                losses[row] = np.fmax.reduce(self._values(points)[0][:, row], initial=losses[row])
        return _SAFETY * losses

    def _edge(self, points: Array, row: int) -> Array:
        """States that only just break one constraint."""

        def holds(states: Array) -> Mask:
            return self._values(states)[0][:, [row]] >= 0

        inside = holds(points).ravel()
        if inside.all() or not inside.any():
            return points[:0]
        good, bad = (np.resize(points[side], points.shape) for side in (inside, ~inside))
        for _ in range(_HALVINGS):
            middle = (good + bad) / 2
            held = holds(middle)
            good, bad = np.where(held, middle, good), np.where(held, bad, middle)
        return bad
