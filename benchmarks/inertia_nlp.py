"""The filter for dynamic unicycles, written plainly as one nonlinear program for IPOPT."""

from itertools import combinations

import casadi as ca
import numpy as np


class InertiaNLP:
    """Every input of every robot is free, and all end at rest. Limits hold at the samples."""

    def __init__(self, robots: int, horizon: int) -> None:
        dt, separation, wall = 0.02, 0.2, 1.8
        states = [ca.SX.sym(f"x{k}", 4, robots) for k in range(horizon + 1)]
        inputs = [ca.SX.sym(f"u{k}", 2, robots) for k in range(horizon)]
        command = ca.SX.sym("command", 2, robots)
        equal, apart = [], []
        for x, u, following in zip(states, inputs, states[1:], strict=False):
            speed, heading = x[3, :], x[2, :]
            rates = ca.vertcat(speed * ca.cos(heading), speed * ca.sin(heading), u[1, :], u[0, :])
            equal.append(ca.vec(following - x - dt * rates))
        for x in states[2:]:  # No input can move a robot sooner.
            for i, j in combinations(range(robots), 2):
                apart.append(ca.sumsqr(x[:2, i] - x[:2, j]) - separation**2)
        equalities, pairs = ca.vertcat(*equal), ca.vertcat(*apart)
        problem = {
            "x": ca.veccat(*inputs, *states[1:]),
            "p": ca.veccat(states[0], command),
            "f": ca.sumsqr(inputs[0] - command),
            "g": ca.vertcat(equalities, pairs),
        }
        options = {"print_level": 0, "sb": "yes", "max_iter": 300}
        self._solver = ca.nlpsol("fleet", "ipopt", problem, {"print_time": False, "ipopt": options})
        limits = np.tile([wall, wall, np.inf, 2], (horizon, robots, 1))
        limits[-1, :, 3] = 0
        upper = np.concatenate([np.tile([4, 2], robots * horizon), limits.ravel()])
        most = np.r_[np.zeros(equalities.numel()), np.full(pairs.numel(), np.inf)]
        self._bounds = {"lbx": -upper, "ubx": upper, "lbg": 0, "ubg": most}

    def __call__(self, x: np.ndarray, u: np.ndarray, plan) -> np.ndarray | None:
        """Started from `plan`, which is feasible. None if it fails."""
        guess = np.r_[plan.inputs.ravel(), plan.states[1:].ravel()]
        result = self._solver(x0=guess, p=np.r_[x.ravel(), u.ravel()], **self._bounds)
        solved = self._solver.stats()["success"]
        return result["x"][: u.size].full().reshape(u.shape) if solved else None
