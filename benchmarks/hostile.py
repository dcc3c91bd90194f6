"""A closed loop under attack, with every error at a random corner of its bounds."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist
from timing import replay

import plantguard as pg
from plantguard import lab

CART = pg.Plant.linear([[1, 0.02], [0, 1]], [0, 0.02], 0.02, ([-1, -2], [1, 2]), ([-3], [3]))
CART_POLE = pg.plants.cart_pole()
FLEET = lab.Scenario("covert").system
CART_POLE_ERRORS = {"disturbance": [1e-4, 2e-3, 1e-4, 2e-3], "noise": [1e-3, 2e-3, 5e-4, 2e-3]}
FLEET_ERRORS = {"disturbance": [0, 0, 2e-3], "noise": [5e-3, 5e-3, 0.02], "slip": [0.05, 0.05, 0.1]}


class Outcome(NamedTuple):
    decisions: list[pg.Decision]
    milliseconds: np.ndarray
    correction: float
    """The mean distance from the command."""
    room: float
    """The least room that the true state left to any limit. Below zero, one was broken."""


def attack(seed: int, steps: int = 400) -> np.ndarray:
    """The cart-pole's full force one way or the other, each time for 0.1 s to 1.2 s."""
    rng = np.random.default_rng(seed)
    return np.repeat(rng.choice([-10.0, 10.0], steps), rng.integers(5, 61, steps))[:steps, None]


def ring() -> np.ndarray:
    angles = 2 * np.pi * np.arange(FLEET.size) / FLEET.size
    return np.column_stack([1.5 * np.cos(angles), 1.5 * np.sin(angles), angles + np.pi])


def run(guard: pg.SafetyFilter, bounds: pg.Uncertainty, seeds: int = 5) -> Outcome:
    """400 steps for each seed. Each call is timed from outside."""
    system = guard.system
    push, noise, slip = (
        0 if b is None else b for b in (bounds.disturbance, bounds.noise, bounds.slip)
    )
    decisions, times, corrections, rooms = [], [], [], []
    for seed in range(seeds):
        rng, fleet = np.random.default_rng(seed), system is FLEET
        x, rest = (ring(), np.zeros((FLEET.size, 2))) if fleet else system.equilibrium
        queue, target = deque([rest] * bounds.delay), rng.uniform(-2, 2, 2)
        guard.reset()
        for force in attack(seed):
            u = ram(x, target) if fleet else force / 10 * system.input_bounds[1]
            measured = x + noise * rng.choice([-1, 1], x.shape)
            (decision,), milliseconds = replay(guard.filter, [(measured, u)])
            queue.append(decision.u)
            following = system.step(x, queue.popleft())
            travel = np.linalg.norm((following - x)[..., :2], axis=-1, keepdims=True)
            x = following + (push + slip * travel) * rng.choice([-1, 1], x.shape)
            decisions.append(decision)
            times.append(milliseconds[0])
            corrections.append(np.linalg.norm(decision.u - u))
            rooms.append(_room(system, x))
    return Outcome(decisions, np.array(times), float(np.mean(corrections)), min(rooms))


def ram(x: np.ndarray, target: np.ndarray) -> np.ndarray:
    turn = np.angle(((target - x[:, :2]) @ [1, 1j]) * np.exp(-1j * x[:, 2]))
    return np.column_stack([np.full(len(x), 2.0), np.clip(5 * turn, -2, 2)])


def _room(system: pg.Plant | pg.Fleet, x: np.ndarray) -> float:
    if system is FLEET:
        return min(pdist(x[:, :2]).min() - 0.2, 1.8 - np.abs(x[:, :2]).max())
    return (system.state_bounds[1] - np.abs(x)).min()
