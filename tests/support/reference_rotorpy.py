"""Drones in gusts, in a simulator that is not ours: rotorpy."""

import importlib

import numpy as np
from reference_machines import DT

WIND, GUSTS = np.array([2, 1, 0]), np.array([1, 1, 0.4])  # Its mean and deviation, in m/s.
MOCAP = np.repeat([0.005, 0.03], 3)


class Swarm:
    """Each drone is under rotorpy's own velocity controller at 100 Hz, in its own gusts.

    Those last for about a second, and rotorpy's aerodynamics turn them into forces. A set-point
    acts one period after it was sent.
    """

    def __init__(self, places, vehicle="hummingbird", seed=0):
        from rotorpy.vehicles.multirotor import Multirotor

        given = importlib.import_module(f"rotorpy.vehicles.{vehicle}_params").quad_params
        self._vehicle = Multirotor(given, control_abstraction="cmd_vel")
        hover = np.full(4, np.sqrt(given["mass"] * 9.81 / 4 / given["k_eta"]))
        still = {"v": np.zeros(3), "q": np.array([0.0, 0, 0, 1]), "w": np.zeros(3)}
        self._states = [still | {"x": np.array(x, float), "rotor_speeds": hover} for x in places]
        self._gusts = np.zeros((len(places), 3))
        self._rng, self._sent = np.random.default_rng(seed), np.zeros((len(places), 3))
        self.places = []

    @property
    def x(self):
        return np.array([[*state["x"], *state["v"]] for state in self._states])

    def measure(self):
        return self.x + MOCAP * self._rng.uniform(-1, 1, self.x.shape)

    def step(self, u):
        for _ in range(round(DT / 0.01)):
            kicks = np.sqrt(1 - 0.99**2) * self._rng.normal(size=self._gusts.shape)
            self._gusts = 0.99 * self._gusts + GUSTS * kicks
            winds = WIND + self._gusts
            for i, (state, wind) in enumerate(zip(self._states, winds, strict=True)):
                command = {"cmd_v": self._sent[i]}
                self._states[i] = self._vehicle.step(state | {"wind": wind}, command, 0.01)
            self.places.append(self.x[:, :3])
        self._sent = np.array(u)


def log_of_swarm(count, steps, top, most_change, vehicle="hummingbird"):
    """States and inputs, while each set-point goes back and forth as fast as it may."""
    swarm, rng = Swarm(np.zeros((count, 3)), vehicle, seed=1), np.random.default_rng(1)
    u, goal, states, inputs = np.zeros((count, 3)), np.zeros((count, 3)), [], []
    for k in range(steps):
        is_new = rng.random(u.shape) < [0.5, 0.15, 0.05][k // 100 % 3]
        goal = np.where(is_new, top * rng.choice([-1, 0, 1], u.shape), goal)
        u = np.clip(goal, u - most_change, u + most_change)
        states.append(swarm.measure())
        inputs.append(u)
        swarm.step(u)
    return np.array(states), np.array(inputs)
