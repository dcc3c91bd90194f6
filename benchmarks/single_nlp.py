"""The predictive filter for one plant, as one nonlinear program for IPOPT or fatrop."""

import casadi as ca
import numpy as np

import plantguard as pg
from plantguard.design.reach import well_scaled_model
from plantguard.design.terminal.choice import choose_terminal
from plantguard.model.plant import plant_model

OPTIONS = {
    "ipopt": {
        "ipopt": {
            "print_level": 0,
            "sb": "yes",
            "tol": 1e-6,
            "max_iter": 200,
            "warm_start_init_point": "yes",
            "mu_init": 1e-4,
        }
    },
    "fatrop": {
        "structure_detection": "auto",
        "fatrop": {"print_level": 0, "tol": 1e-6, "max_iter": 200, "mu_init": 1e-4},
    },
}


class SingleNLP:
    """Multiple shooting on the filter's own model, limits and terminal set.

    Each solve starts from the last solution, shifted by one step. When one fails, that shifted
    solution is applied, as the filter would apply its backup. `effort` weighs a cost on the later
    inputs. Without one, many plans are optimal, and a solver may circle among them.
    """

    def __init__(
        self, plant: pg.Plant, horizon: int, terminal: str, solver: str, effort: float = 0
    ) -> None:
        with np.errstate(all="ignore"):
            model = well_scaled_model(plant_model(plant))
            ending = choose_terminal(model, terminal)
        n, m = model.n, model.m
        states = [ca.SX.sym(f"x{k}", n) for k in range(horizon + 1)]
        inputs = [ca.SX.sym(f"u{k}", m) for k in range(horizon)]
        start, command = ca.SX.sym("start", n), ca.SX.sym("command", m)

        # Variables and constraints run stage by stage, which is how fatrop finds the structure.
        variables, rows, equality = [], [], []

        def require(values: ca.SX, *, equal: bool) -> None:
            rows.append(values)
            equality.extend([equal] * values.numel())

        for k, (x, u) in enumerate(zip(states, inputs, strict=False)):
            variables += [x, u]
            require(states[k + 1] - model.step(x, u), equal=True)
            require(model.slack(x) if k else x - start, equal=not k)
            require(ca.vertcat(u - model.lower, model.upper - u), equal=False)
        variables.append(states[-1])
        room, z = ending.shape.parts(states[-1])
        require(1 - ca.sumsqr(z) / room[0] ** 2, equal=False)
        if room.numel() > 1:  # Smoothed, because a norm has no derivative at zero.
            norm = ca.sqrt(ca.sumsqr(z) + 1e-8)
            require(room[1:] - ending.shape.slopes[1:] * norm, equal=False)
        require(model.slack(states[-1]), equal=False)

        later = sum(ca.sumsqr((u - model.rest_input) / model.input_scale) for u in inputs[1:])
        problem = {
            "x": ca.vertcat(*variables),
            "p": ca.vertcat(start, command),
            "f": ca.sumsqr((inputs[0] - command) / model.input_scale) + effort * later,
            "g": ca.vertcat(*rows),
        }
        options = {"print_time": False, "equality": equality, **OPTIONS[solver]}
        self._solver = ca.nlpsol("single", solver, problem, options)
        self._upper = ca.DM(np.where(equality, 0, np.inf))
        self._model, self._policy = model, ending.policy
        self._guess = np.r_[np.tile(np.r_[model.rest, model.rest_input], horizon), model.rest]
        self._multipliers = ca.DM.zeros(len(equality))
        self.failures = 0

    def __call__(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        n, m = self._model.n, self._model.m
        result = self._solver(
            x0=self._guess, lam_g0=self._multipliers, p=np.r_[x, u], lbg=0, ubg=self._upper
        )
        if self._solver.stats()["success"]:
            self._guess, self._multipliers = result["x"].full().ravel(), result["lam_g"]
        else:
            self.failures += 1
        plan, end = self._guess, self._guess[-n:]
        last = self._policy(end)
        tail = ca.vertcat(last, self._model.step(end, last)).full().ravel()
        self._guess = np.r_[plan[n + m :], tail]
        return plan[n : n + m]
