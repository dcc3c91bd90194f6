"""A Crazyflie with 12 states, commanded by the thrust of each rotor in newtons."""

import casadi as ca
import numpy as np

import plantguard as pg

MASS, GRAVITY, MOST_THRUST = 0.03, 9.81, 0.14375
INERTIA = np.array([1.43e-5, 1.43e-5, 2.89e-5])
LEVER, DRAG = 0.043 / np.sqrt(2), 7.8e-10 / 2.3e-8  # Torque for each newton of thrust.
TORQUES = np.diag([LEVER, LEVER, DRAG]) @ [[1, -1, -1, 1], [-1, -1, 1, 1], [1, -1, 1, -1]]
# Position, velocity, roll, pitch and yaw, and the body's rates.
LIMITS = np.array([2, 2, 1, 3, 3, 3, 0.6, 0.6, np.pi, 8, 8, 4])


def rates(x: ca.SX, thrusts: ca.SX) -> ca.SX:
    velocity, (roll, pitch, yaw), spin = x[3:6], ca.vertsplit(x[6:9]), x[9:]
    forward, left = ca.cos(roll) * ca.sin(pitch), -ca.sin(roll)
    up = ca.vertcat(
        ca.cos(yaw) * forward - ca.sin(yaw) * left,
        ca.sin(yaw) * forward + ca.cos(yaw) * left,
        ca.cos(roll) * ca.cos(pitch),
    )
    yawing = (ca.sin(roll) * spin[1] + ca.cos(roll) * spin[2]) / ca.cos(pitch)
    return ca.vertcat(
        velocity,
        ca.sum1(thrusts) / MASS * up - [0, 0, GRAVITY],
        spin[0] + ca.sin(pitch) * yawing,
        ca.cos(roll) * spin[1] - ca.sin(roll) * spin[2],
        yawing,
        (TORQUES @ thrusts - ca.cross(spin, INERTIA * spin)) / INERTIA,
    )


def plant() -> pg.Plant:
    hover = np.zeros(12), np.full(4, MASS * GRAVITY / 4)
    return pg.Plant.from_ode(
        rates, 0.02, (-LIMITS, LIMITS), ([0] * 4, [MOST_THRUST] * 4), equilibrium=hover
    )


def attack(seed: int, steps: int = 400) -> np.ndarray:
    """Each rotor off or at full thrust, in a pattern that is held for 0.1 s to 1.2 s."""
    rng = np.random.default_rng(seed)
    patterns = rng.choice([0, MOST_THRUST], (steps, 4))
    return np.repeat(patterns, rng.integers(5, 61, steps), axis=0)[:steps]
