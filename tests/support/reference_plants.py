"""The ready-made plants again, in NumPy and apart from the product, with sensible controllers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import plantguard as pg

INF = np.inf


class Reference(NamedTuple):
    step: Callable
    lower: list
    upper: list
    controller: Callable
    """`(k, x) -> u`. It moves the plant about, well within its limits."""


def rk4(rates, dt):
    def step(x, u):
        slopes = [np.array(rates(x, u))]
        for fraction in (0.5, 0.5, 1):
            slopes.append(np.array(rates(x + fraction * dt * slopes[-1], u)))
        return x + dt * np.average(slopes, axis=0, weights=[1, 2, 2, 1])

    return step


def pendulum(x, u):
    rate = x[1] + 0.05 * (15 * np.sin(x[0]) + 3 * u[0])
    return np.array([x[0] + 0.05 * rate, rate])


def cart_pole(x, u):
    _, speed, angle, rate = x
    mass = [[1.1, 0.05 * np.cos(angle)], [np.cos(angle), 2 / 3]]
    forces = [u[0] + 0.05 * rate**2 * np.sin(angle), 9.8 * np.sin(angle)]
    acceleration, spin = np.linalg.solve(mass, forces)
    return x + 0.02 * np.array([speed, acceleration, rate, spin])


def quadrotor(x, u):
    lift, spin = sum(u) / 0.027, (u[0] - u[1]) * 0.0397 / 2**0.5 / 1.4e-5
    return [*x[3:], lift * np.sin(x[2]), lift * np.cos(x[2]) - 9.81, spin]


def fly(k, x):
    tilt = (2 * (0.5 * np.sin(k / 50) - x[0]) - 3 * x[3]) / 9.81
    lift = 0.027 * (9.81 + 4 * (1 + 0.5 * np.sin(k / 70) - x[1]) - 4 * x[4])
    twist = 5e-4 * (200 * (tilt - x[2]) - 25 * x[5])
    return [(lift + twist) / 2, (lift - twist) / 2]


def drone(x, u):
    turn, inertia = Rotation.from_euler("xyz", x[6:9]), np.array([1.43e-5, 1.43e-5, 2.89e-5])
    sideways = 0.043 / 2**0.5 * np.array([u[0] - u[1] - u[2] + u[3], u[2] + u[3] - u[0] - u[1]])
    torque = [*sideways, 0.0339 * (u[0] - u[1] + u[2] - u[3])] - np.cross(x[9:], inertia * x[9:])
    (sin, _), (cos, level) = np.sin(x[6:8]), np.cos(x[6:8])
    to_body = [[1, 0, -np.sin(x[7])], [0, cos, sin * level], [0, -sin, cos * level]]
    lift = turn.apply([0, 0, sum(u) / 0.03]) - [0, 0, 9.81]
    return [*x[3:6], *lift, *np.linalg.solve(to_body, x[9:]), *torque / inertia]


def circle(k, x):
    wanted = [0, 0, 1] + min(k / 150, 1) * np.array([np.cos(k / 50), np.sin(k / 50), 0])
    push = 4 * (wanted - x[:3]) - 3.5 * x[3:6]
    roll, pitch, yaw = 100 * ([-push[1] / 9.81, push[0] / 9.81, 0] - x[6:9]) - 18 * x[9:]
    twists = np.array([[1, -1, -1, 1], [-1, -1, 1, 1], [1, -1, 1, -1]]).T @ [roll, pitch, 2 * yaw]
    return 0.03 * (9.81 + push[2]) / 4 + 1.2e-4 * twists


def bicycle(x, u):
    slip = np.arctan2(1.423 * np.sin(u[1]), 2.579 * np.cos(u[1]))
    return [x[2] * np.sin(x[1] + slip), x[2] * np.cos(slip) * np.tan(u[1]) / 2.579, u[0]]


def tanks(x, u):
    q = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(1962 * x)
    first, second = 3.33 * u[0], 3.35 * u[1]
    return [
        (q[2] - q[0] + 0.7 * first) / 28,
        (q[3] - q[1] + 0.6 * second) / 32,
        (0.4 * second - q[2]) / 28,
        (0.3 * first - q[3]) / 32,
    ]


def reactor(x, u):
    rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
    return np.array([1 - x[0] - rate, 350 - x[1] + (5e4 * rate + 500 * (u[0] - x[1])) / 239]) / 60


TILT = np.radians(12)
PLANTS = {
    "pendulum": Reference(
        pendulum,
        [-0.3, -8],
        [0.3, 8],
        lambda k, x: [-5 * x[0] + 5 * (0.2 * np.sin(k / 20) - x[0]) - 2 * x[1]],
    ),
    "cart_pole": Reference(
        cart_pole,
        [-2.4, -INF, -TILT, -INF],
        [2.4, INF, TILT, INF],
        lambda k, x: [1.0 * (x[0] - 1.8 * np.sin(k / 100)) + 2.3 * x[1] + 32 * x[2] + 8 * x[3]],
    ),
    "planar_quadrotor": Reference(
        rk4(quadrotor, 0.02), [-1, 0, -0.5, -INF, -INF, -INF], [1, 2, 0.5, INF, INF, INF], fly
    ),
    "quadrotor": Reference(
        rk4(drone, 0.02),
        [-2, -2, 0, -3, -3, -3, -0.6, -0.6, -INF, -8, -8, -4],
        [2, 2, 2, 3, 3, 3, 0.6, 0.6, INF, 8, 8, 4],
        circle,
    ),
    "bicycle": Reference(
        rk4(bicycle, 0.05),
        [-0.9, -0.5, 5],
        [0.9, 0.5, 25],
        lambda k, x: [2 * np.cos(k / 60), 0.05 * (0.6 * np.sin(k / 30) - x[0]) - 0.6 * x[1]],
    ),
    "quadruple_tank": Reference(
        rk4(tanks, 3),
        [0.5] * 4,
        [20] * 4,
        lambda k, x: 3 + 0.4 * (12.5 + 3 * np.sin(k / 40) - x[:2]),
    ),
    "stirred_reactor": Reference(
        rk4(reactor, 1.5),
        [0, 330],
        [1, 370],
        lambda k, x: [300 + 5 * (350 + 6 * np.sin(k / 60) - x[1])],
    ),
}


def cart(**changes):
    """The double integrator."""
    model = {
        "step": lambda x, u: [x[0] + 0.02 * x[1], x[1] + 0.02 * u[0]],
        "dt": 0.02,
        "state_bounds": ([-1, -2], [1, 2]),
        "input_bounds": ([-3], [3]),
    }
    return pg.Plant(**{**model, **changes})


def cart_step(x, u):
    x, u = np.asarray(x, float), np.asarray(u, float)
    return x + 0.02 * np.stack([x[..., 1], u[..., 0]], axis=-1)


def cart_is_viable(position, speed):
    """Exactly: whether full braking keeps it within its limits."""
    while abs(position) <= 1 + 1e-12 and abs(speed) <= 2:
        if speed == 0:
            return True
        position, speed = position + 0.02 * speed, np.sign(speed) * max(abs(speed) - 0.06, 0)
    return False


def hostile(seed, lower, upper, junk=()):
    """`(k, x) -> u`: corners held for a while, noise, chatter, huge values and `junk`."""
    rng = np.random.default_rng(seed)
    lower, upper = np.asarray(lower, float), np.asarray(upper, float)

    def commands():
        while True:
            side, mode = rng.random(len(lower)) < 0.5, rng.random()
            for k in range(rng.integers(1, 120)):
                if len(junk) and rng.random() < 0.03:
                    yield junk[rng.integers(len(junk))]
                elif mode < 0.5:
                    yield np.where(side, lower, upper)
                elif mode < 0.75:
                    yield rng.uniform(lower, upper)
                elif mode < 0.9:
                    yield np.where(side ^ (k // 3 % 2 == 0), lower, upper)
                else:
                    yield np.where(side, -1e308, 1e308)

    stream = commands()
    return lambda k, x: next(stream)
