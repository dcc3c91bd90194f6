"""The paper's multi-robot filter, written plainly as one nonlinear program, for IPOPT or fatrop."""

import copy
from itertools import combinations

import casadi as ca
import numpy as np
from single_nlp import OPTIONS as SINGLE

# With the looser tolerance, fatrop ends beyond a limit, and then finds no way out.
OPTIONS = copy.deepcopy(SINGLE)
OPTIONS["fatrop"]["fatrop"]["tol"] = 1e-8


class FleetNLP:
    """Minimises the first input's distance from the command.

    Each solve starts from the last. When one fails, the robots stop, and the next starts from rest.
    """

    def __init__(self, robots: int = 20, horizon: int = 3, solver: str = "ipopt") -> None:
        dt, separation, wall, limit = 0.02, 0.2, 1.8, 2.0
        states = [ca.SX.sym(f"x{k}", 3, robots) for k in range(horizon + 1)]
        inputs = [ca.SX.sym(f"u{k}", 2, robots) for k in range(horizon)]
        start, command = ca.SX.sym("start", 3, robots), ca.SX.sym("command", 2, robots)

        def apart(x: ca.SX) -> ca.SX:
            pairs = combinations(range(robots), 2)
            return ca.vertcat(*(ca.sumsqr(x[:2, i] - x[:2, j]) - separation**2 for i, j in pairs))

        # Variables and constraints run stage by stage, which is how fatrop finds the structure.
        variables, rows = [], []
        for k, (x, u, following) in enumerate(zip(states, inputs, states[1:], strict=False)):
            rates = ca.vertcat(u[0, :] * ca.cos(x[2, :]), u[0, :] * ca.sin(x[2, :]), u[1, :])
            variables += [x, u]
            rows.append((ca.vec(following - x - dt * rates), True))
            rows.append((apart(x), False) if k else (ca.vec(x - start), True))
        # After the last step the speed is zero, which holds any admissible state for ever.
        rows.append((apart(states[-1]), False))
        equality = [equal for values, equal in rows for _ in range(values.numel())]
        problem = {
            "x": ca.veccat(*variables, states[-1]),
            "p": ca.veccat(start, command),
            "f": ca.sumsqr(inputs[0] - command),
            "g": ca.vertcat(*(values for values, _ in rows)),
        }
        options = {"print_time": False, "equality": equality, **OPTIONS[solver]}
        self._solver = ca.nlpsol("fleet", solver, problem, options)
        stage = np.append(np.full(2 * robots, limit), np.tile([wall, wall, np.inf], robots))
        upper = np.append(np.full(3 * robots, np.inf), np.tile(stage, horizon))
        self._bounds = {
            "lbx": ca.DM(-upper),
            "ubx": ca.DM(upper),
            "lbg": 0,
            "ubg": ca.DM(np.where(equality, 0, np.inf)),
        }
        self._horizon = horizon
        self._guess, self._multipliers = None, {}
        self.failures = 0

    def __call__(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        if self._guess is None:
            self._guess = np.append(x, np.tile(np.append(np.zeros(u.size), x), self._horizon))
            self._multipliers = {}
        given = np.r_[x.ravel(), u.ravel()]
        result = self._solver(x0=self._guess, p=given, **self._multipliers, **self._bounds)
        if not self._solver.stats()["success"]:
            self.failures, self._guess = self.failures + 1, None
            return np.zeros(u.shape)
        self._guess = result["x"]
        self._multipliers = {"lam_x0": result["lam_x"], "lam_g0": result["lam_g"]}
        return self._guess[x.size : x.size + u.size].full().reshape(u.shape)
