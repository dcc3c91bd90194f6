import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import ModelError
from plantguard.model.interrupts import interruptible
from plantguard.model.plant import Plant, plant_model, with_model
from plantguard.model.shape import Shape
from plantguard.plants._clearance import along_links, clearances, on_links, origins, read_obstacles
from plantguard.plants._urdf import Chain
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
    spheres: Mapping[str, ArrayLike] | None = None,
    max_speed: ArrayLike | None = None,
    max_accel: ArrayLike = 10.0,
    max_torque: ArrayLike | None = None,
    home: ArrayLike | None = None,
) -> Plant:
    """A robot arm from its URDF, with the joints from the root to the link `tip`.

    State: the joints' positions in rad or m, and then their speeds unless those are the input.
    Input: each joint's velocity, acceleration or torque, as `command` says. Lengths are in m, in
    the frame of the root, with z up. It needs the extra `arm`.

    Args:
        urdf: The file, or its text.
        dt: By default 0.02 s, and 0.01 s for torque.
        floor: The height that the spheres stay above, or None.
        obstacles: Each is a ball `[x, y, z, radius]`, or a box as its lower and upper corner.
        radius: The spheres cover all within this of the line through the links' origins.
        spheres: In their place: by link, rows `[x, y, z, radius]` in that link's frame.
        max_speed: For all joints or for each, where that is below the URDF's limit.
        max_torque: The same.
        max_accel: The bound on the input, when that is the acceleration.
        home: Roughly a pose that is clear of everything. One is searched for by default.
    """
    if not isinstance(command, str) or (mode := fold(command)) not in _COMMANDS:
        raise ModelError(f"command must be one of {', '.join(_COMMANDS)}, got {command!r}.")
    if floor is not None and not np.isfinite(
        floor := read_array("floor", floor, (1,), ModelError)[0]
    ):
        raise ModelError("floor must be finite. For no floor, pass None.")
    dt = _COMMANDS[mode] if dt is None else read_number("dt", dt)
    things, chain = read_obstacles(obstacles), Chain(urdf, tip)
    n, q = len(chain.joints), ca.SX.sym("q", len(chain.joints))
    speeds = _limit("max_speed", max_speed, chain.speeds, chain)
    if spheres is None:
        balls = along_links(chain, q, read_number("radius", radius))
    else:
        balls = on_links(chain, q, spheres)
    gaps = {
        name: function([q], [gap])
        for name, gap in clearances(chain, q, balls, floor, things).items()
    }
    pose = [None] * n if home is None else read_array("home", home, (n,), ModelError).tolist()
    moves = mode != "velocity"
    shared: dict[str, Any] = {
        "state_bounds": np.hstack([chain.ranges, [-speeds, speeds]]) if moves else chain.ranges,
        "constraints": lambda x: {name: gap(x[:n]) for name, gap in gaps.items()},
        "equilibrium": (pose + [0] * n * moves, None),
        "state_names": chain.joints + [f"{name}_speed" for name in chain.joints] * moves,
        "angles": np.flatnonzero(np.isinf(chain.ranges[0])).tolist(),
    }
    if mode == "velocity":
        plant = Plant(lambda x, u: x + dt * u, dt, input_bounds=(-speeds, speeds), **shared)
    elif mode == "acceleration":
        most = _limit("max_accel", max_accel, np.full(n, math.inf), chain)
        torques = _limit("max_torque", max_torque, chain.efforts)
        plant = Plant(
            lambda x, u: x + dt * ca.vertcat(x[n:] + dt / 2 * u, u),
            dt,
            input_bounds=(-most, most),
            input_constraints=lambda x, u: _spare_torques(chain, torques, x, u),
            **shared,
        )
    else:
        torques = _limit("max_torque", max_torque, chain.efforts, chain)
        plant = Plant.from_ode(_rates(chain), dt, input_bounds=(-torques, torques), **shared)
    return with_model(plant, replace(plant_model(plant), shape=_shape(chain, plant, floor, things)))


def _limit(name: str, given: ArrayLike | None, own: Array, needed: Chain | None = None) -> Array:
    """The lower of the two. It must be finite if the chain is given."""
    values = real_array(math.inf if given is None else given)
    if values is None or values.shape not in ((), own.shape) or not np.all(values > 0):
        raise ModelError(
            f"{name} must be above zero: one number, or one for each of {len(own)} joints."
        )
    least = np.minimum(own, values)
    for joint in np.flatnonzero(np.isinf(least)) if needed else ():
        assert needed
        raise ModelError(f"{name} is needed, because the URDF has none for {needed.joints[joint]}.")
    return np.asarray(least)


def _inertia(chain: Chain, q: Symbol) -> Symbol:
    return ca.reshape(chain.inertia(q), q.numel(), q.numel())


def _spare_torques(chain: Chain, most: Array, x: Symbol, u: Symbol) -> dict[str, Symbol]:
    q, speeds = ca.vertsplit_n(x, 2)
    torques = _inertia(chain, q) @ u + chain.bias(q, speeds)
    return {
        f"the torque on {chain.joints[j]}": most[j] - ca.fabs(torques[j])
        for j in np.flatnonzero(np.isfinite(most)).tolist()
    }


def _rates(chain: Chain) -> Any:
    somewhere = np.clip(0.3, *chain.ranges)
    sizes = np.diag(_inertia(chain, ca.DM(somewhere)).full())
    for joint in np.flatnonzero(~(sizes > 0)):
        raise ModelError(
            f"urdf: no link that {chain.joints[joint]} moves has an <inertial>, which a torque "
            "needs. Command velocity or acceleration."
        )

    def rates(x: Symbol, u: Symbol) -> list[Symbol]:
        q, speeds = ca.vertsplit_n(x, 2)
        # Of CasADi's solvers, this takes the steps that are by far the easiest to bound.
        upper = ca.triu(_inertia(chain, q))
        return [speeds, ca.ldl_solve(u - chain.bias(q, speeds), *ca.ldl(ca.triu2symm(upper)))]

    return rates


def _shape(chain: Chain, plant: Plant, floor: float | None, things: list[Array]) -> Shape:
    x = ca.SX.sym("x", len(plant.state_bounds[0]))
    outline = function([x], [ca.vertcat(*reversed(origins(chain, x[: len(chain.joints)])))])
    points = outline(plant_model(plant).equilibrium[0]).full().reshape(-1, 3)
    reach = 0.85 * np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
    view = np.array([[-reach, -reach, -reach if floor is None else floor], [reach] * 3])
    boxes = np.reshape([each for each in things if each.ndim == 2], (-1, 2, 3))
    return Shape(
        outline, view, boxes, np.reshape([each for each in things if each.ndim == 1], (-1, 4))
    )
