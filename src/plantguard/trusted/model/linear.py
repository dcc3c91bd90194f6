"""Robots whose step is linear."""

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.model.plant import Model
from plantguard.trusted.symbolic.functions import Function, function, sparse
from plantguard.trusted.symbolic.slopes import has_jumps


def matrices_of(robot: Model) -> tuple[Array, Array] | None:
    """A and B, or None unless the robot is linear and moves alike wherever it is."""
    x, u = robot.dynamics.sx_in()
    both = ca.jacobian(robot.dynamics(x, u), ca.vertcat(x, u))
    if ca.symvar(both) or has_jumps(robot.dynamics):
        return None
    a, b = np.hsplit(ca.evalf(both).full(), [robot.n])
    return None if (a - np.eye(robot.n))[:, robot.position].any() else (a, b)


def linear_step(robot: Model, a: Array, b: Array) -> Function:
    """Its `parametric` again, with each state and each input once in a row's change."""
    (x, u, p), (centre, rest) = robot.parametric.sx_in(), robot.equilibrium
    moved = sparse(a - np.eye(robot.n)) @ (x - centre) + sparse(b) @ (u - rest)
    return function([x, u, p], [x + moved])
