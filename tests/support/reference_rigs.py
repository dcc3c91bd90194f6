"""Three real plants with the errors that they have, each with an ordinary task."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np
from reference_errors import drive_uncertain, random_corners
from reference_plants import INF, rk4

import plantguard as pg


class Rig(NamedTuple):
    """`rates` takes the module to compute with. `watched` are the states whose range matters."""

    rates: Callable
    dt: float
    state_bounds: tuple
    input_bounds: tuple
    equilibrium: tuple
    disturbance: np.ndarray
    noise: np.ndarray
    task: Callable
    watched: list
    substeps: int = 1
    max_input_rate: list | None = None

    def plant(self):
        return pg.Plant.from_ode(
            *(lambda x, u: self.rates(ca, x, u), self.dt, self.state_bounds, self.input_bounds),
            equilibrium=self.equilibrium,
            substeps=self.substeps,
            max_input_rate=self.max_input_rate,
        )

    def step(self, x, u, *more):
        part = rk4(lambda x, u: self.rates(np, x, u, *more), self.dt / self.substeps)
        for _ in range(self.substeps):
            x = part(x, u)
        return x


MASS, INERTIA, ARM = 0.03, np.array([1.43e-5, 1.43e-5, 2.89e-5]), 0.043 / np.sqrt(2)
ROTORS = np.diag([1, ARM, ARM, 7.8 / 230]) @ np.array(
    [[1, 1, 1, 1], [1, -1, -1, 1], [-1, -1, 1, 1], [1, -1, 1, -1]]
)


def crazyflie(m, x, u):
    """Position, velocity, roll, pitch, yaw and the body's rates, under four thrusts."""
    wrench, spin = ROTORS @ u, [x[9], x[10], x[11]]
    across, along = -m.sin(x[6]), m.cos(x[6]) * m.sin(x[7])
    up = [
        along * m.cos(x[8]) - across * m.sin(x[8]),
        along * m.sin(x[8]) + across * m.cos(x[8]),
        m.cos(x[6]) * m.cos(x[7]),
    ]
    turning = (spin[1] * m.sin(x[6]) + spin[2] * m.cos(x[6])) / m.cos(x[7])
    gyroscopic = [(INERTIA[i - 2] - INERTIA[i - 1]) * spin[i - 2] * spin[i - 1] for i in range(3)]
    return [
        *(x[3 + i] for i in range(3)),
        *(wrench[0] / MASS * up[i] - 9.81 * (i == 2) for i in range(3)),
        spin[0] + turning * m.sin(x[7]),
        spin[1] * m.cos(x[6]) - spin[2] * m.sin(x[6]),
        turning,
        *((wrench[1 + i] + gyroscopic[i]) / INERTIA[i] for i in range(3)),
    ]


def fly_a_circle(t, x):
    wanted = 1.2 * min(t / 3, 1) * np.exp(1j * t)
    sideways = 4 * (wanted - complex(*x[:2])) + 3.5 * (1j * wanted - complex(*x[3:5]))
    upwards = 9.81 + 4 * (0.4 * np.sin(t / 2) - x[2]) - 3.5 * x[5]
    attitude = np.array([-sideways.imag, sideways.real, 0]) / 9.81
    torques = INERTIA * (100 * (attitude - x[6:9]) - 18 * x[9:])
    thrust = MASS * upwards / np.prod(np.cos(x[6:8]))
    return np.clip(np.linalg.solve(ROTORS, [thrust, *torques]), 0, 0.14375)


MASSES = {"cart": 10.472, "pole": 5.0186}


def pole_on_a_cart(m, x, u, masses=MASSES):
    """MuJoCo's InvertedPendulum: position, angle, and their rates."""
    whole, lever = masses["cart"] + masses["pole"], 0.3 * masses["pole"]
    coupling, inertia = lever * m.cos(x[1]), 0.12761 * masses["pole"]
    push = 100 * u[0] - x[2] + lever * x[3] ** 2 * m.sin(x[1])
    twist = 9.81 * lever * m.sin(x[1]) - x[3]
    acceleration = (push - coupling * twist / inertia) / (whole - coupling**2 / inertia)
    return [x[2], x[3], acceleration, (twist - coupling * acceleration) / inertia]


def sway(t, x):
    return np.clip([0.69 * (x[0] - 0.6 * np.sin(t)) + x[1:] @ [5.6, 0.83, 1.1]], -3, 3)


def car(m, x, u):
    """Offset in the lane, heading and speed, under an acceleration and a steering angle."""
    return [x[2] * m.sin(x[1]), x[2] / 2.579 * m.tan(u[1]), u[0]]


def weave(t, x):
    sideways = 4 * (0.4 * np.sin(t) - x[0]) - 3.5 * x[1] * x[2]
    return np.array([np.clip(20 + 5 * np.sin(0.4 * t) - x[2], -6, 3), sideways * 2.579 / x[2] ** 2])


ROOM = np.array([2, 2, 1, 3, 3, 3, 0.6, 0.6, np.pi, 8, 8, 4])
RIGS = {
    "quadrotor": Rig(
        *(crazyflie, 0.02, (-ROOM, ROOM), ([0] * 4, [0.14375] * 4)),
        equilibrium=([0] * 12, [MASS * 9.81 / 4] * 4),
        disturbance=np.repeat([4e-5, 4e-3, 2e-4, 0.02], 3),
        noise=np.repeat([2e-3, 0.02, 5e-3, 0.02], 3),
        task=fly_a_circle,
        watched=[6, 7],
    ),
    "pendulum": Rig(
        *(pole_on_a_cart, 0.04, ([-0.95, -0.2, -INF, -INF], [0.95, 0.2, INF, INF]), ([-3], [3])),
        equilibrium=([0] * 4, [0]),
        disturbance=np.array([1e-5, 1e-4, 4e-4, 4e-3]),
        noise=np.zeros(4),
        task=sway,
        watched=[0, 1],
        substeps=2,
    ),
    "lane": Rig(
        *(car, 0.05, ([-0.9, -0.5, 10], [0.9, 0.5, 30]), ([-6, -0.5], [3, 0.5])),
        equilibrium=([0, 0, 20], [0, 0]),
        disturbance=np.array([2e-4, 2e-4, 0.01]),
        noise=np.array([0.02, 2e-3, 0.05]),
        task=weave,
        watched=[0, 2],
        max_input_rate=[INF, 0.4],
    ),
}


def reached(rig, path):
    """The least share of a watched range."""
    return (np.ptp(path, axis=0) / np.ptp(rig.state_bounds, axis=0))[rig.watched].min()


def drive_rig(rig, guard, command, steps, share=1):
    """With this share of the errors, at random corners."""
    pushes, noises = (random_corners(seed, len(rig.noise)) for seed in (0, 1))
    guard.reset()
    return drive_uncertain(
        *(guard, rig.equilibrium[0], command, steps, rig.step),
        rest=rig.equilibrium[1],
        disturb=lambda x, u: share * rig.disturbance * pushes(),
        sense=lambda x: share * rig.noise * noises(),
    )
