"""The paper's multi-robot filter, written plainly as one nonlinear program for IPOPT."""

from itertools import combinations

import casadi as ca
import numpy as np


class FleetNLP:
    """Minimises the first input's distance from the command. Each solve starts from the last."""

    def __init__(self, robots: int = 20, horizon: int = 3) -> None:
        dt, separation, wall, limit = 0.02, 0.2, 1.8, 2.0
        states = [ca.SX.sym(f"x{k}", 3, robots) for k in range(horizon + 1)]
        inputs = [ca.SX.sym(f"u{k}", 2, robots) for k in range(horizon)]
        start, command = ca.SX.sym("start", 3, robots), ca.SX.sym("command", 2, robots)

        equal, apart = [ca.vec(states[0] - start)], []
        for x, u, following in zip(states, inputs, states[1:], strict=False):
            rates = ca.vertcat(u[0, :] * ca.cos(x[2, :]), u[0, :] * ca.sin(x[2, :]), u[1, :])
            equal.append(ca.vec(following - x - dt * rates))
            for i, j in combinations(range(robots), 2):
                apart.append(ca.sumsqr(following[:2, i] - following[:2, j]) - separation**2)
        equalities, pairs = ca.vertcat(*equal), ca.vertcat(*apart)

        # After the last step the speed is zero, which holds any admissible state for ever.
        problem = {
            "x": ca.veccat(*inputs, *states),
            "p": ca.veccat(start, command),
            "f": ca.sumsqr(inputs[0] - command),
            "g": ca.vertcat(equalities, pairs),
        }
        options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
        self._solver = ca.nlpsol("fleet", "ipopt", problem, options)
        upper = np.concatenate(
            [
                np.full(2 * robots * horizon, limit),
                np.full(3 * robots, np.inf),
                np.tile([wall, wall, np.inf], robots * horizon),
            ]
        )
        self._bounds = {
            "lbx": ca.DM(-upper),
            "ubx": ca.DM(upper),
            "lbg": 0,
            "ubg": ca.DM(np.r_[np.zeros(equalities.numel()), np.full(pairs.numel(), np.inf)]),
        }
        self._horizon = horizon
        self._guess = None
        self.failures = 0

    def __call__(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        if self._guess is None:
            resting = np.zeros(u.size * self._horizon)
            self._guess = np.r_[resting, np.tile(x.ravel(), self._horizon + 1)]
        result = self._solver(x0=self._guess, p=np.r_[x.ravel(), u.ravel()], **self._bounds)
        self.failures += not self._solver.stats()["success"]
        self._guess = result["x"]
        return self._guess[: u.size].full().reshape(u.shape)
