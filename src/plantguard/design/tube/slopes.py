"""How far a model is from linear: the range of its Jacobian over a box of states and inputs.

All is in scaled errors from the equilibrium, the moving states first and then the inputs.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel, bent_by
from plantguard.model.arrays import Array
from plantguard.model.kernel import RowKernel, function

_SAMPLES = 2000
_SAFETY = 1.1
_OPEN = 1.25  # How far a box reaches where the plant has no bound.
_HALVINGS = 20


class Slopes(NamedTuple):
    """In the box, a change `z` moves the next state by `centre @ z`, give or take `spread @ |y|`.

    Attributes:
        mix: `y` is `z` with its inputs multiplied by this orthogonal matrix. It separates, say,
            two rotors' sum, on which the slopes depend, from their difference.
        wide: The spread by the states alone when the inputs take their whole range.
    """

    centre: Array
    spread: Array
    wide: Array
    mix: Array


class SlopeSampler:
    """Samples the Jacobian.

    Attributes:
        linear: Whether the dynamics are affine, so that nothing needs sampling.
        curved: What the dynamics are not affine in.
        limits: The plant's own bounds, as two rows.
        whole: `limits`, closed wherever they are open and `curved`.
    """

    def __init__(self, model: ScaledModel) -> None:
        n = self._n = model.moving
        self.origin = np.concatenate([model.rest[:n], model.rest_input])
        self.scale = np.concatenate([model.scale[:n], model.input_scale])
        z = ca.SX.sym("z", len(self.origin))
        point = self.origin + self.scale * z
        state = ca.vertcat(point[:n], model.rest[n:])
        following = model.step(state, point[n:])[:n] / self.scale[:n]
        jacobian = function([z], [ca.jacobian(following, z).T])
        self._step, self._jacobian = RowKernel(function([z], [following])), RowKernel(jacobian)
        self.curved = bent_by(following, z)
        self.linear = not self.curved.any()

        own = np.hstack([model.box[:, :n], [model.lower, model.upper]])
        self.limits = (own - self.origin) / self.scale
        self.limits[:, model.plant.n : n - len(model.rated)] = [[-np.inf], [np.inf]]
        self._closed = np.nan_to_num(self.limits, neginf=-_OPEN, posinf=_OPEN)
        self._turning = [i for i in model.plant.angles.indices if np.isinf(own[0, i])]
        self._closed[:, self._turning] = np.outer([-np.pi, np.pi], 1 / self.scale[self._turning])
        self.whole = np.where(self.curved, self._closed, self.limits)

        # Extremes tend to lie at a corner or at the equilibrium, so many coordinates do too.
        rng = np.random.default_rng(0)
        shares = rng.uniform(-1, 1, (2, 1 if self.linear else _SAMPLES, len(self.origin)))
        snapped = rng.choice([-1, 0, 1], shares.shape, p=[0.4, 0.2, 0.4])
        self._shares = np.where(rng.random(shares.shape) < 0.6, snapped, shares)

    def unlimited(self, box: Array) -> list[int]:
        """The angles of which `box` holds a whole turn."""
        return [i for i in self._turning if box[0, i] == self.whole[0, i]]

    def over(self, box: Array) -> Slopes | None:
        """None if the Jacobian is not finite there."""
        wider = np.hstack([box[:, : self._n], self.whole[:, self._n :]])
        within, beyond = (
            self._jacobian(self._points(b, self._shares[0]))[0].copy() for b in (box, wider)
        )
        if not np.isfinite([within, beyond]).all():
            return None
        n = self._n
        within, beyond = (
            jacobians.reshape(len(jacobians), n, -1) for jacobians in (within, beyond)
        )
        centre = (within.min(axis=0) + within.max(axis=0)) / 2
        deviations = within - centre
        by_inputs = deviations[:, :, n:].reshape(len(within) * n, -1)
        mix = np.linalg.eigh(by_inputs.T @ by_inputs)[1].T
        deviations[:, :, n:] = (by_inputs @ mix.T).reshape(len(within), n, -1)
        spread, wide = (_SAFETY * np.abs(d).max(axis=0) for d in (deviations, beyond - centre))
        return Slopes(centre, spread, np.maximum(spread, wide)[:, :n], mix)

    def counterexample(self, box: Array, slopes: Slopes) -> Array | None:
        """A point at which the step function itself changes faster than `slopes` allow.

        Fresh pairs of points are halved towards their worse half, which also finds a jump.
        """
        first = self._points(box, self._shares[1])
        second = np.roll(first, 1, axis=0)

        def excess(a: Array, b: Array) -> Array:
            change = self._step(a)[0].copy() - self._step(b)[0]
            unexplained = np.abs(change - (a - b) @ slopes.centre.T)
            states, inputs = np.hsplit(a - b, [self._n])
            allowed = np.abs(np.hstack([states, inputs @ slopes.mix.T])) @ slopes.spread.T
            return np.asarray((unexplained - allowed).max(axis=1))

        for _ in range(_HALVINGS):
            middle = (first + second) / 2
            left, right = excess(first, middle), excess(middle, second)
            if not np.all((worst := np.maximum(left, right)) < 1e-9):
                return np.asarray(self.origin + self.scale * middle[np.argmax(worst)])
            keep = (left > right)[:, None]
            first, second = np.where(keep, first, middle), np.where(keep, middle, second)
        return None

    def _points(self, box: Array, shares: Array) -> Array:
        lower, upper = np.where(np.isfinite(box), box, self._closed)
        return np.asarray(np.where(shares < 0, -shares * lower, shares * upper))
