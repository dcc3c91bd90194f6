"""What keeps a robot moving, and a brake for one whose user gave none."""

import casadi as ca
import numpy as np

from plantguard.errors import ModelError
from plantguard.model.braking import Braking
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.symbolic.functions import (
    Function,
    function,
    jacobian_at,
    seen_by,
    sparse,
    value_at,
)

_NUDGE, _NEGLIGIBLE = 0.01, 1e-9


def has_brake(robot: PlantModel) -> bool:
    return bool(seen_by(robot.brake).any())


def speeds_of(robot: PlantModel) -> Mask:
    """The states that its brake reads or, with none, that make it move on from rest."""
    if has_brake(robot):
        return seen_by(robot.brake)
    centre, rest = robot.equilibrium
    nudged = centre + _NUDGE * np.eye(robot.n)
    moves = np.array([np.abs(value_at(robot.dynamics, x, rest) - x).max() for x in nudged])
    return np.asarray(~(moves <= _NEGLIGIBLE) & ~np.isin(range(robot.n), robot.position))


def decays(robot: PlantModel, speeds: Mask) -> bool:
    """Whether, to first order, the resting input alone slows it."""
    x, (centre, rest) = robot.dynamics.sx_in(0), robot.equilibrium
    a = jacobian_at(function([x], [robot.dynamics(x, rest)]), centre, np.ones(robot.n))
    return bool(speeds.any() and np.abs(np.linalg.eigvals(a[speeds][:, speeds])).max() < 1 - 1e-6)


def derived_brake(
    robot: PlantModel, speeds: Mask, change: Array, *, is_gentle: bool = False
) -> Function | None:
    """The deadbeat feedback on speeds that are linear in the input, or else None.

    Where the input may only `change` so much in a step, it eases off in time. A gentle brake never
    asks for more than that, and leaves the rest to speeds that decay.
    """
    (x, u), (centre, rest) = robot.dynamics.sx_in(), robot.equilibrium
    chosen = np.flatnonzero(speeds).tolist()
    if not chosen:
        return function([x], [ca.SX(rest)])
    both = ca.jacobian(robot.dynamics(x, u)[chosen], ca.vertcat(x, u))
    if ca.symvar(both):
        return None
    a, b = np.hsplit(ca.evalf(both).full(), [robot.n])
    a, scale = a[:, speeds], np.ptp(robot.input_bounds, axis=0)
    reach, power = b * scale, a
    while np.linalg.matrix_rank(reach) < len(chosen):
        if reach.shape[1] >= len(chosen) * robot.m:
            return None
        reach, power = np.hstack([power @ b * scale, reach]), a @ power
    gain = -scale[:, None] * (np.linalg.pinv(reach) @ power)[: robot.m]
    gain[np.abs(gain) < 1e-14 * np.abs(gain).max()] = 0
    wanted = ca.densify(sparse(gain) @ (x[chosen] - centre[speeds]))
    for j in np.flatnonzero(np.isfinite(change)).tolist():
        # From this much, an input that falls at nearly its full rate adds up to what is wanted.
        most = ca.fmax(ca.sqrt(1.2 * change[j] * ca.fabs(wanted[j]) + 1e-100), change[j] / 2)
        most = change[j] / 2 if is_gentle else most
        wanted[j] = ca.fmin(ca.fmax(wanted[j], -most), most)
    return function([x], [rest + wanted])


def require_a_way_to_rest(robot: PlantModel, speeds: Mask) -> None:
    if has_brake(robot):
        if not Braking(robot, speeds).stops:
            raise ModelError(
                "robot: its brake does not bring it exactly to rest. For a speed v, ask for the "
                "acceleration -v / dt, which is clipped to the input bounds. Or leave brake out."
            )
        return
    is_linear = speeds.any() and derived_brake(robot, speeds, robot.max_change) is not None
    if not (
        is_linear or decays(robot, speeds) or (not speeds.any() and Braking(robot, speeds).stops)
    ):
        raise ModelError(
            "robot must stop at once or have a brake, because its resting input does not slow it, "
            "and its speeds are not linear in its inputs. Give the Plant a brake=lambda x: u, as "
            "plants.dynamic_unicycle() has."
        )
