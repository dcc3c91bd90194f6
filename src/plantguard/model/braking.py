"""How a fleet's robot comes to rest: whether it does, how soon, and from what speed."""

import numpy as np

from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.symbolic.functions import RowEvaluator, function

LONGEST_HORIZON = 500
_SAMPLES, _HALVINGS = 256, 40
STILL = 1e-13  # A step that the kernel takes for rest.


class Braking:
    """Found by sampling the corners of the robot's bounds. The kernel checks each plan anyway.

    Attributes:
        speeds: The states that keep it moving.
        steps: How many it takes to stop from the fastest state. None if there is no fastest.
        stops: Whether it stops at all.
    """

    def __init__(
        self, robot: PlantModel, speeds: Mask, own: int | None = None, slow: Array | None = None
    ) -> None:
        """The states from `own` on that are no speeds stay at rest. With `slow`, a robot has
        stopped once its speeds are that near to rest."""
        self._robot, self.speeds, self._slow = robot, speeds, slow
        x, u = robot.dynamics.sx_in()
        self._braked = RowEvaluator(function([x], [robot.dynamics(x, robot.brake(x))]))
        self._driven = RowEvaluator(robot.dynamics)
        rng, centre = np.random.default_rng(0), robot.equilibrium[0]
        self._near = np.clip(centre + rng.uniform(-1, 1, (_SAMPLES, robot.n)), *robot.state_bounds)
        self._near[:, own or robot.n :] = centre[own or robot.n :]
        self._sides = rng.random(self._near.shape) < 0.5
        choices = np.array([*robot.input_bounds, robot.equilibrium[1]])
        self._inputs = np.choose(rng.integers(3, size=(_SAMPLES, u.numel())), choices)
        bounded = np.isfinite(robot.state_bounds[0]) & np.isfinite(robot.state_bounds[1])
        self._extremes = np.where(bounded, robot.state_bounds, centre + np.array([[-1], [1]]))

        steps = self._steps(self._corners(1))
        self.stops = (
            steps < LONGEST_HORIZON or self._steps(self._corners(1e-3)) <= LONGEST_HORIZON / 10
            if self.speeds.any()
            else not steps
        )
        self.steps = steps if bounded[self.speeds].all() else None

    def speed_bounds(self, steps: int) -> Array | None:
        """Bounds on the state from which `steps` suffice to stop, if its own bounds do not."""
        if self.steps is not None and self.steps <= steps:
            return None
        good, bad = 0.0, 1.0 if self.steps else 1e4
        for _ in range(_HALVINGS):
            share = (good + bad) / 2
            stops = self._steps(self._corners(share), steps + 1) <= steps
            good, bad = (share, bad) if stops else (good, share)
        centre = self._robot.equilibrium[0]
        open_sides = [[-np.inf], [np.inf]]
        return np.where(self.speeds, centre + good * (self._extremes - centre), open_sides)

    def farthest(self, steps: int) -> tuple[float, float]:
        """The most that it travels in `steps`: if it brakes at once, and after one free step."""
        position, bounds = self._robot.position, self.speed_bounds(steps - 1)
        start = self._corners(1) if bounds is None else np.clip(self._corners(1e4), *bounds)
        start = np.where(self.speeds, np.clip(start, *self._robot.state_bounds), self._near)
        found = []
        for x in (self._braked(start)[0].copy(), self._driven(start, self._inputs)[0].copy()):
            travel = np.linalg.norm((x - start)[:, position], axis=1)
            for _ in range(steps - 1):
                x, before = self._braked(x)[0].copy(), x
                travel += np.linalg.norm((x - before)[:, position], axis=1)
            found.append(float(travel.max()))
        return found[0], found[1]

    def fastest(self) -> Array:
        """Some states at the corners of its bounds."""
        return self._corners(1)

    def _corners(self, share: float) -> Array:
        centre = self._robot.equilibrium[0]
        fastest = centre + share * (np.where(self._sides, *self._extremes) - centre)
        return np.where(self.speeds, fastest, self._near)

    def _steps(self, states: Array, most: int = LONGEST_HORIZON) -> int:
        for steps in range(most):
            following = self._braked(states)[0].copy()
            if np.abs(following - states).max() <= STILL:
                return steps
            off = np.abs(states - self._robot.equilibrium[0])
            if self._slow is not None and np.all((off <= self._slow)[:, self.speeds]):
                return steps
            states = following
        return most
