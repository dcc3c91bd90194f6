"""The plant that each kind of command makes of an arm."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import ModelError
from plantguard.model.interrupts import interruptible
from plantguard.model.plant import Plant, plant_model, with_model
from plantguard.plants._arm.chain import Chain, finite
from plantguard.plants._arm.dynamics import Dynamics
from plantguard.plants._arm.geometry import Geometry, listed
from plantguard.plants._arm.limits import Limits, read_limits
from plantguard.plants._arm.urdf import Urdf
from plantguard.reading.arrays import read_array, read_number, real_array
from plantguard.reading.text import fold
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Symbol, function

_COMMANDS = {"velocity": 0.02, "acceleration": 0.02, "torque": 0.01}


@interruptible()
def arm(
    urdf: str | PathLike[str],
    tip: str,
    command: str = "acceleration",
    dt: float | None = None,
    *,
    floor: float | None = 0.0,
    obstacles: Sequence[ArrayLike] = (),
    radius: float = 0.05,
    spheres: str | Mapping[str, ArrayLike] | None = None,
    avoid_self_collision: bool = False,
    max_speed: ArrayLike | None = None,
    max_accel: ArrayLike = 10.0,
    max_torque: ArrayLike | None = None,
    home: ArrayLike | None = None,
) -> Plant:
    """A robot arm from its URDF, with the joints from the root to the link `tip`.

    State: the joints' positions in rad or m, and then their speeds unless those are the input.
    Input: each joint's velocity, acceleration or torque, as `command` says. Lengths are in m, in
    the frame of the root, with z up. A warning names whatever in the file is not enforced.

    Args:
        urdf: The file, or its text.
        dt: By default 0.02 s, and 0.01 s for torque.
        floor: The height that the spheres stay above, or None.
        obstacles: Each is a ball `[x, y, z, radius]`, or a box as its lower and upper corner.
        radius: The spheres cover all within this of the lines between the links' origins.
        spheres: In their place: `"collision"` for spheres around the URDF's collision shapes, which
            needs the extra `arm`. Or by link, rows `[x, y, z, radius]` in that link's frame.
        avoid_self_collision: Also keep the links apart, unless a joint connects them.
        max_speed: For all joints or for each, where that is below the URDF's limit.
        max_accel: The same, when the input is the acceleration.
        max_torque: The same, unless the input is the velocity.
        home: Roughly a pose that is clear of everything. One is searched for by default.
    """
    if not isinstance(command, str) or (mode := fold(command)) not in _COMMANDS:
        raise ModelError(f"command must be one of {', '.join(_COMMANDS)}, got {command!r}.")
    dt = _COMMANDS[mode] if dt is None else read_number("dt", dt)
    chain = Chain(Urdf(urdf), tip)
    own, n, moves = read_limits(chain), len(chain.joints), mode != "velocity"
    limits = own._replace(
        speeds=_least("max_speed", max_speed, own.speeds, chain.joints),
        accelerations=_least("max_accel", max_accel, own.accelerations, chain.joints)
        if mode == "acceleration"
        else own.accelerations,
        efforts=_least("max_torque", max_torque, own.efforts, chain.joints * (mode == "torque")),
    )
    geometry = Geometry(chain, own.ranges, floor, obstacles, radius, spheres, avoid_self_collision)
    pose = [None] * n if home is None else read_array("home", home, (n,), ModelError).tolist()
    speeds = np.array([-limits.speeds, limits.speeds])
    shared: dict[str, Any] = {
        "dt": dt,
        "state_bounds": np.hstack([own.ranges, speeds]) if moves else own.ranges,
        "constraints": lambda x: _named([chain.q], geometry.gaps)(x[:n]),
        "equilibrium": (pose + [0] * n * moves, None),
        "state_names": chain.joints + [f"{name}_speed" for name in chain.joints] * moves,
        "angles": np.flatnonzero(_are_angles(chain, own)).tolist(),
    }
    build = {"velocity": _by_velocity, "acceleration": _by_acceleration, "torque": _by_torque}
    plant, unchecked = build[mode](chain, limits, shared)
    unread = [f"{each}, which is unknown" for each in sorted(chain.urdf.robot.unread)]
    for each in own.unchecked + unchecked + geometry.unchecked + unread[:20]:
        logging.getLogger("plantguard").warning("plantguard: the arm leaves out %s.", each)
    model = plant_model(plant)
    shape, files = geometry.shape(model.equilibrium[0]), (*chain.urdf.files, *geometry.files)
    return with_model(plant, replace(model, shape=shape, files=files))


def _least(name: str, given: ArrayLike | None, own: Array, needed: list[str]) -> Array:
    """The lower of the two. It must be finite if the joints' names are given."""
    values = real_array(math.inf if given is None else given)
    if values is None or values.shape not in ((), own.shape) or not np.all(values > 0):
        raise ModelError(
            f"{name} must be above zero: one number, or one for each of {len(own)} joints."
        )
    least = np.minimum(own, values)
    for joint in np.flatnonzero(np.isinf(least)) if needed else ():
        raise ModelError(f"{name} is needed, because the URDF has none for {needed[joint]}.")
    return np.asarray(least)


def _are_angles(chain: Chain, limits: Limits) -> list[bool]:
    return [np.isinf(ends).all() and chain.is_periodic(i) for i, ends in enumerate(limits.ranges.T)]


def _named(symbols: list[Symbol], values: dict[str, Symbol]) -> Callable[..., dict[str, Symbol]]:
    """The `values` as a function of those symbols."""
    whole = function(symbols, [ca.vertcat(ca.SX(0, 1), *values.values())])
    return lambda *given: dict(zip(values, whole(*given).nonzeros(), strict=True))


def _within(chain: Chain, what: str, most: Array, values: Symbol) -> dict[str, Symbol]:
    return {
        f"the {what} {chain.joints[j]}": most[j] - ca.fabs(values[j])
        for j in np.flatnonzero(np.isfinite(most)).tolist()
    }


def _unchecked(chain: Chain, what: str, limits: Array, why: str) -> list[str]:
    names = [chain.joints[j] for j in np.flatnonzero(np.isfinite(limits))]
    return [f"the {what} limit of {listed(names)}, {why}"] * bool(names)


def _by_velocity(chain: Chain, limits: Limits, shared: dict[str, Any]) -> tuple[Plant, list[str]]:
    plant = Plant(
        lambda x, u: x + shared["dt"] * u,
        input_bounds=(-limits.speeds, limits.speeds),
        max_input_rate=limits.accelerations,
        **shared,
    )
    why = "which needs command='acceleration'"
    return plant, [
        *_unchecked(chain, "torque", limits.efforts, why),
        *_unchecked(chain, "jerk", limits.jerks, why),
    ]


def _by_acceleration(
    chain: Chain, limits: Limits, shared: dict[str, Any]
) -> tuple[Plant, list[str]]:
    n, dt = len(chain.joints), shared["dt"]
    speeds, pushes = ca.SX.sym("v", n), ca.SX.sym("a", n)
    spare, unchecked = dict[str, Symbol](), list[str]()
    if np.isfinite(limits.efforts).any():
        dynamics = Dynamics(chain)
        torques = dynamics.torques(speeds, pushes)
        is_known = np.array([not torques[j].is_zero() for j in range(n)])
        spare = _within(chain, "torque on", np.where(is_known, limits.efforts, math.inf), torques)
        unknown = np.where(is_known, math.inf, limits.efforts)
        unchecked = _unchecked(chain, "torque", unknown, "which moves no link with an <inertial>")
        unchecked += _left_out_of(dynamics)
    plant = Plant(
        lambda x, u: x + dt * ca.vertcat(x[n:] + dt / 2 * u, u),
        input_bounds=(-limits.accelerations, limits.accelerations),
        input_constraints=lambda x, u: _named([chain.q, speeds, pushes], spare)(x[:n], x[n:], u),
        max_input_rate=limits.jerks,
        **shared,
    )
    return plant, unchecked


def _by_torque(chain: Chain, limits: Limits, shared: dict[str, Any]) -> tuple[Plant, list[str]]:
    n, dynamics = len(chain.joints), Dynamics(chain)
    speeds, torques, inertia = ca.SX.sym("v", n), ca.SX.sym("u", n), dynamics.mass_matrix()
    # Of CasADi's solvers, this takes the steps that are by far the easiest to bound.
    factors = ca.ldl(inertia)
    lower, upper = finite(limits.ranges)
    somewhere = lower + (upper - lower) * np.linspace(0.37, 0.61, n)
    pivots = chain.evaluated(factors[0], somewhere[None])[0]
    for joint in np.flatnonzero(~(pivots > 1e-13 * np.nanmax(pivots))):
        raise ModelError(
            f"urdf: {chain.joints[factors[2][joint]]} moves no link with an <inertial> that "
            "resists it, which a torque needs. Add a mass and an inertia, or command velocity or "
            "acceleration."
        )
    pushes = ca.ldl_solve(torques - dynamics.torques(speeds, np.zeros(n)), *factors)
    symbols = [chain.q, speeds, torques]
    rates = function(symbols, [ca.vertcat(speeds, pushes)])
    spare = _named(symbols, _within(chain, "acceleration of", limits.accelerations, pushes))
    plant = Plant.from_ode(
        lambda x, u: rates(x[:n], x[n:], u),
        input_bounds=(-limits.efforts, limits.efforts),
        input_constraints=lambda x, u: spare(x[:n], x[n:], u),
        **shared,
    )
    unchecked = _unchecked(chain, "jerk", limits.jerks, "which needs command='acceleration'")
    return plant, unchecked + _left_out_of(dynamics)


def _left_out_of(dynamics: Dynamics) -> list[str]:
    found = {
        "the inertia of {}, which the URDF does not give": dynamics.guessed,
        "the friction and damping of {}": dynamics.damped,
    }
    return [text.format(listed(names)) for text, names in found.items() if names]
