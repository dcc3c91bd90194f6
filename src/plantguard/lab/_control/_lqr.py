"""Linear feedback towards a steady state."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from plantguard.design.lqr import lqr
from plantguard.design.scales import scales
from plantguard.errors import OptionError
from plantguard.lab._system import System, find_states, fitted, linearised, parts
from plantguard.model.fleet import Fleet
from plantguard.reading.arrays import clip, read_array
from plantguard.trusted.arrays import Array

Reference = Callable[[float], ArrayLike]
States = Sequence[int | str] | None

EFFORT = 0.15  # A full input costs as much as this share of a tracked state's range.
_UNTRACKED = 0.2  # The weight of the other states.


def tracked_states(system: System, states: States) -> list[int]:
    """By default a fleet's reference is for the position, and a plant's for every state."""
    robot = parts(system).robot
    if states is not None:
        return find_states("states", states, robot)
    return robot.position if isinstance(system, Fleet) else list(range(robot.n))


class Design:
    """An LQR on the linearisation at the equilibrium, for one plant or one robot.

    Attributes:
        state_weights, input_weights: Their squares are the diagonals of Q and R.
        gain, root: The feedback is `gain @ error`, and the cost to go `|root @ error|^2`. Both
            are zero if `stabilises` is false.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, system: System, states: States, q: ArrayLike | None = None, r: ArrayLike | None = None
    ) -> None:
        self._plant = plant = parts(system).robot
        self.tracked, sizes = tracked_states(system, states), scales(plant)
        shares = np.full(plant.n, _UNTRACKED)
        shares[self.tracked] = 1
        if isinstance(system, Fleet):
            sizes.states[plant.position] = 1
        self.state_weights = _roots("q", q, shares / sizes.states)
        self.input_weights = _roots("r", r, EFFORT / sizes.inputs)

        # In units of the natural sizes, so that the choice of units does not matter.
        a, b = linearised(plant)
        a, b = a * sizes.states / sizes.states[:, None], b * sizes.inputs / sizes.states[:, None]
        on_states = np.diag((self.state_weights * sizes.states) ** 2)
        on_inputs = np.diag((self.input_weights * sizes.inputs) ** 2)
        try:
            cost, gain = lqr(a, b, on_states, on_inputs)
            root = np.linalg.cholesky(cost).T
            # SciPy may return a huge cost, and not raise, if a state cannot be steered.
            self.stabilises = bool(np.abs(np.linalg.eigvals(a + b @ gain)).max() < 1 - 1e-9)
        except (np.linalg.LinAlgError, ValueError):
            self.stabilises = False
        if not self.stabilises:
            gain, root = np.zeros(b.T.shape), np.zeros(a.shape)
        self.gain = sizes.inputs[:, None] * gain / sizes.states
        self.root = root / sizes.states

        # Of all steady states, the nearest to the equilibrium among those nearest to the target.
        steady = linalg.null_space(np.hstack([a - np.eye(len(a)), b]), rcond=1e-10)
        nearest = steady @ np.linalg.pinv(steady[self.tracked], rcond=1e-8)
        self._towards = np.concatenate(sizes[:2])[:, None] * nearest / sizes.states[self.tracked]

    def steady(self, target: Array) -> Array:
        """The state, and then the input, at which the tracked states rest nearest to `target`."""
        rest = np.concatenate(self._plant.equilibrium)
        return np.asarray(rest + (target - rest[self.tracked]) @ self._towards.T)


class LQR:
    """Linear feedback around the steady state that is nearest to the reference, clipped.

    It knows no limit on the state, and no other robot. Call it as `controller(t, x)`.

    Args:
        reference: `t -> values` for `states`, in a fleet with one row per robot. Without one, the
            equilibrium.
        states: By index or name. By default a fleet's position, or all of a plant's states.
        q: The diagonal of Q, of shape `(n,)`. By default from the ranges of the states.
        r: The diagonal of R, of shape `(m,)`. By default from the ranges of the inputs.
    """

    def __init__(
        self,
        system: System,
        reference: Reference | None = None,
        *,
        states: States = None,
        q: ArrayLike | None = None,
        r: ArrayLike | None = None,
    ) -> None:
        self._robot, self._rest, self._shape = parts(system)
        self._design = design = Design(system, states, q, r)
        if not design.stabilises:
            raise OptionError(
                "No linear feedback stabilises this plant at its equilibrium, as for a wheeled "
                "robot. Use the tracking MPC."
            )
        self._shapes = (*self._shape[:-1], len(design.tracked))
        home = np.broadcast_to(self._robot.equilibrium[0][design.tracked], self._shapes)
        self._reference = reference or (lambda t: home)

    @np.errstate(all="ignore")
    def __call__(self, t: float, x: ArrayLike) -> Array:
        target = read_array("reference(t)", self._reference(t), self._shapes, OptionError)
        goal, hold = np.split(self._design.steady(target), [self._robot.n], axis=-1)
        u = hold + (read_array("x", x, self._shape) - goal) @ self._design.gain.T
        known = np.isfinite(u).all(axis=-1, keepdims=True)
        return np.where(known, clip(u, *self._robot.input_bounds), self._rest)


def _roots(name: str, given: ArrayLike | None, default: Array) -> Array:
    if given is None:
        return default
    weights = fitted(name, given, default.shape)
    if not np.all(np.isfinite(weights) & (weights > 0)):
        raise OptionError(f"{name} must be finite and above zero, got {weights}.")
    return np.sqrt(weights)
