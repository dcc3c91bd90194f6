"""True systems for the stateful test, written apart from the product, and their filters."""

import casadi as ca
import numpy as np
from reference_machines import SLIP, WIND
from reference_plants import INF, pendulum
from robot_worlds import bases, drones, robots
from scipy.linalg import expm
from world import World

import plantguard as pg

ROUNDING = 1e-11


def declared(parameters):
    return {
        "parameters": {name: values[0] for name, values in parameters.items()},
        "parameter_bounds": {name: values[1:] for name, values in parameters.items()},
    }


def within(*most):
    return lambda x, p: np.min(np.array(most) - np.abs(x))


def cart(errors, max_change=INF, lowest=-1):
    """It has a speed limit that may change."""
    speed = {"speed": (2.0, 0.3, 2.0)}

    def step(x, u, p=None):
        return [x[0] + 0.05 * x[1], x[1] + 0.05 * u[0]]

    def build(uncertainty):
        plant = pg.Plant(
            *(step, 0.05, ([lowest, -2], [1, 2]), ([-3], [3]), lambda x, p: [p["speed"] - x[1]]),
            max_input_rate=max_change / 0.05,
            **declared(speed),
        )
        return pg.SafetyFilter(plant, 16, uncertainty=uncertainty)

    def room(x, p):
        return min(1 - x[0], x[0] - lowest, 2 + x[1], p["speed"] - x[1])

    return World(build, step, room, [1.1, 2.1], ([-3], [3]), errors, speed, max_change=max_change)


def lift():
    """Its resting input depends on its load."""
    mass, errors = {"m": (1.0, 0.8, 1.6)}, {"disturbance": [0, 1e-3], "noise": 1e-3, "delay": 3}

    def step(x, u, p):
        return [x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] / p["m"] - 9.81)]

    def build(uncertainty):
        bounds = ([-1, -2], [1, 2]), ([0], [30])
        plant = pg.Plant(step, 0.05, *bounds, **declared(mass))
        return pg.SafetyFilter(plant, 12, uncertainty=uncertainty)

    parts = build, step, within(1, 2), [1.05, 2], ([0], [30]), errors, mass
    return World(*parts, rest=lambda p: 9.81 * p["m"])


def spring():
    """An ODE whose stiffness may change a great deal."""
    stiffness, top = {"k": (1.0, 1.0, 900.0)}, np.array([0.1, 3])

    def step(x, u, p):
        return expm(0.05 * np.array([[0, 1, 0], [-p["k"], -0.5, 1], [0, 0, 0]]))[:2] @ [*x, *u]

    def build(uncertainty):
        plant = pg.Plant.from_ode(
            lambda x, u, p: [x[1], u[0] - p["k"] * x[0] - 0.5 * x[1]],
            *(0.05, (-top, top), ([-100], [100])),
            **declared(stiffness),
        )
        return pg.SafetyFilter(plant, 8, uncertainty=uncertainty)

    errors = {"disturbance": 2e-4 * top, "noise": 1e-4 * top}
    return World(
        build, step, within(*top), [0.11, 3], ([-100], [100]), errors, stiffness, is_ode=True
    )


def upright(errors):
    def build(uncertainty):
        def step(x, u):
            rate = x[1] + 0.05 * (15 * ca.sin(x[0]) + 3 * u[0])
            return [x[0] + 0.05 * rate, rate]

        plant = pg.Plant(step, 0.05, ([-0.3, -2], [0.3, 2]), ([-2], [2]))
        return pg.SafetyFilter(plant, 12, uncertainty=uncertainty)

    return World(
        build, lambda x, u, p: pendulum(x, u), within(0.3, 2), [0.32, 1], ([-2], [2]), errors
    )


def loaded():
    """Its true mass is at one end of the error that is allowed for."""
    errors = {"disturbance": [0, 1e-3], "noise": 1e-3, "parameters": {"m": 0.1}, "dropouts": 2}

    def step(x, u, p):
        push = (u[0] - 0.3 * x[1]) / p["m"]
        return [x[0] + 0.05 * x[1] + 0.00125 * push, x[1] + 0.05 * push]

    def build(uncertainty):
        plant = pg.Plant(
            step, 0.05, ([-1, -2], [1, 2]), ([-3], [3]), **declared({"m": (1.0, 0.9, 1.1)})
        )
        return pg.SafetyFilter(plant, 16, uncertainty=uncertainty)

    def truth(x, u, p):
        return step(x, u, {"m": 1.0999})

    return World(build, truth, within(1, 2), [1.1, 2.1], ([-3], [3]), errors)


def rotor():
    """It turns freely and is out of balance. Only its speed is limited."""
    errors = {"disturbance": [0, 2e-3], "noise": 1e-3, "dropouts": 2}

    def step(x, u, p=None):
        return [x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] - np.sin(x[0]))]

    def build(uncertainty):
        plant = pg.Plant(
            lambda x, u: step(x, u), 0.05, ([-INF, -2], [INF, 2]), ([-4], [4]), angles=[0]
        )
        return pg.SafetyFilter(plant, 16, uncertainty=uncertainty)

    return World(build, step, within(INF, 2), [10, 2.1], ([-4], [4]), errors)


def windy(errors, **others):
    """A cart in a wind that drifts. The speed limit creeps too."""
    drifts = {"wind": (0.2, -0.5, 1.0), "speed": (2.0, 1.5, 2.0)}
    errors = {"drift": {"wind": (-0.4, 0.2), "speed": 0.1}} | errors

    def step(x, u, p):
        return [x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] + p["wind"] - 0.1 * x[1] * p["wind"])]

    def build(uncertainty):
        bounds = ([-1, -2], [1, 2]), ([-3], [3]), lambda x, p: [p["speed"] - x[1]]
        plant = pg.Plant(step, 0.05, *bounds, **declared(drifts), **others)
        return pg.SafetyFilter(plant, 16, uncertainty=uncertainty)

    def room(x, p):
        return min(within(1, 2)(x, p), p["speed"] - x[1])

    levels = tuple(*others.get("input_levels", [()]))
    return World(build, step, room, [1.1, 2.1], ([-3], [3]), errors, drifts=drifts, levels=levels)


def oven():
    """It heats, cools or is off. It has a dead time, an unknown loss and a curved sensor."""
    drifts = {"loss": (0.0, -0.1, 0.1)}
    errors = {"disturbance": [1e-3, 2e-4], "noise": [3e-3], "delay": 2, "dropouts": 1}
    errors |= {"drift": {"loss": 0.05}, "parameters": {"loss": INF}}

    def step(x, u, p):
        return [x[0] + 0.03 * (2 * u[0] - x[0] - p["loss"]), x[1] + 0.2 * (x[0] - x[1])]

    def read(x, u):
        return [x[1] + 0.1 * x[1] ** 2 + 0.02 * u[0]]

    def build(uncertainty):
        plant = pg.Plant(
            *(step, 0.05, ([-2.5, -2.5], [2.5, 2.5]), ([-1], [1])),
            input_levels=[[-1, 0, 1]],
            outputs=read,
            output_bounds=([-1], [1.2]),
            **declared(drifts),
        )
        return pg.SafetyFilter(plant, 16, uncertainty=uncertainty)

    def room(x, p):
        return min(within(2.5, 2.5)(x, p), 1.2 - read(x, p["acted"])[0], read(x, p["acted"])[0] + 1)

    return World(
        build,
        step,
        room,
        [1.2, 1.2],
        ([-1], [1]),
        errors,
        drifts=drifts,
        levels=(-1, 0, 1),
        read=read,
    )


def basin(**more):
    """A pump that barely keeps up. Its plans end in a box that switching keeps."""
    drifts = {"demand": (0.5, 0.1, 0.95)}
    errors = {
        "disturbance": 1e-3,
        "noise": 0.01,
        "parameters": {"demand": INF},
        "drift": {"demand": INF},
    } | more

    def step(x, u, p):
        if more:
            return [x[0] + 0.04 * (u[0] - p["demand"])]
        return [x[0] + 0.2 * ((1 - 0.1 * x[0]) * u[0] - p["demand"])]

    def build(uncertainty):
        plant = pg.Plant(step, 0.05, (-1, 1), (0, 1), input_levels=[[0, 1]], **declared(drifts))
        return pg.SafetyFilter(plant, uncertainty=uncertainty)

    return World(build, step, within(1), [1.1], ([0], [1]), errors, drifts=drifts, levels=(0, 1))


def follower():
    """A car behind another, which ends its plans at a standstill."""
    drifts = {"lead": (4.0, 0.0, 8.0)}
    errors = {
        "noise": [0.1, 0.05],
        "delay": 2,
        "dropouts": 2,
        "parameters": {"lead": 0.2},
        "drift": {"lead": (-6, 3)},
    }

    def step(x, u, p):
        return [x[0] + 0.1 * (p["lead"] - x[1]), ca.fmax(x[1] + 0.1 * u[0], 0)]

    def build(uncertainty):
        plant = pg.Plant(step, 0.1, ([2, 0], [INF, 8]), ([-8], [3]), **declared(drifts))
        return pg.SafetyFilter(plant, uncertainty=uncertainty)

    return World(
        *(build, step, lambda x, p: min(x[0] - 2, x[1], 8 - x[1]), [8, 4.2], ([-8], [3]), errors),
        drifts=drifts,
        placed=lambda x: np.abs(x + np.array([9, 4])),
        dt=0.1,
    )


def slow_loop():
    """Its tube has no feedback."""
    errors = {"disturbance": 2e-4, "noise": 2e-3, "delay": (18, 24), "dropouts": 2}

    def step(x, u, p=None):
        return [0.95 * x[0] + 0.1 * u[0], 0.8 * x[1] + 0.2 * x[0]]

    def build(uncertainty):
        return pg.SafetyFilter(
            pg.Plant(step, 0.05, ([-1.5, -1], [1.5, 1]), ([-1], [1])), 16, uncertainty=uncertainty
        )

    return World(build, step, within(1.5, 1), [1.6, 1.1], ([-1], [1]), errors)


PUSHED = {"disturbance": [0, 2e-3], "noise": [2e-3, 4e-3]}
SLIPPING = {"disturbance": [0, 0, 1e-3], "noise": [2e-3, 2e-3, 0.01], "slip": [0.03, 0.03, 0.05]}
WORLDS = {
    "exact cart": lambda: cart({}, max_change=1.5),
    "exact cart with no lower bound": lambda: cart({"dropouts": 2}, lowest=-1e20),
    "exact pendulum": lambda: upright({}),
    "delayed cart": lambda: cart(PUSHED | {"delay": 2, "dropouts": 2}),
    "cart with no speed sensor": lambda: cart(PUSHED | {"noise": [2e-3, INF], "dropouts": 2}),
    "pendulum": lambda: upright({"disturbance": [0, 2e-3], "noise": 1e-3, "dropouts": 3}),
    "cart with a rate limit": lambda: cart(PUSHED | {"dropouts": 2}, max_change=1.5),
    "loaded cart": loaded,
    "rotor": rotor,
    "cart in a measured wind": lambda: windy(
        PUSHED | {"parameters": {"wind": 0.02}, "delay": 2, "dropouts": 2}
    ),
    "cart in an unknown wind": lambda: windy(PUSHED | {"parameters": {"wind": INF, "speed": 0.01}}),
    "cart with five forces": lambda: windy(
        PUSHED | {"noise": [2e-4, INF]}, input_levels=[[-3, -1, 0, 1, 3]]
    ),
    "cart with a delay that varies": lambda: cart(PUSHED | {"delay": (0, 2), "dropouts": 1}),
    "oven": oven,
    "basin": basin,
    "basin with a delay that varies": lambda: basin(delay=(1, 3), dropouts=2),
    "follower": follower,
    "slow loop": slow_loop,
    "lift": lift,
    "spring": spring,
    "fleet with inertia": lambda: robots({}, pg.SafetyFilter, has_inertia=True, has_person=True),
    "delayed fleet": lambda: robots(SLIPPING | {"delay": 2}, pg.SafetyFilter, has_person=True),
    "on board with inertia": lambda: robots({}, pg.OnboardFilter, has_inertia=True),
    "delayed on board": lambda: robots(SLIPPING | {"delay": 2}, pg.OnboardFilter),
    "drones in wind": lambda: drones(WIND | {"delay": 2, "dropouts": 2}, pg.SafetyFilter, 20),
    "drones on board": lambda: drones(WIND | {"delay": 1, "dropouts": 1}, pg.OnboardFilter),
    "bases with footprints": lambda: bases(SLIP | {"delay": 1}, pg.SafetyFilter),
    "bases on board": lambda: bases(SLIP | {"delay": 1}, pg.OnboardFilter),
}
EXPORTED = ("delayed cart", "lift", "oven", "fleet with inertia", "delayed on board")
MACHINES = (
    "drones in wind",
    "drones on board",
    "bases with footprints",
    "bases on board",
)
